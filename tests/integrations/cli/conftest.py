import shlex

import pytest

from optuna_mobo.integrations.cli import _outcome, main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, check its exit status, and return its output.

    The verdict and the figures take most of a short run, and are left out unless ``whole``.
    """
    monkeypatch.chdir(tmp_path)

    def run(command, status=0, whole=False):
        with monkeypatch.context() as patch:
            if not whole:
                patch.setattr(_outcome, "_verdict", lambda *arguments: "No verdict.")
                patch.setattr(_outcome, "_save_figures", lambda *arguments: None)
            try:
                exited = main(shlex.split(command))
            except SystemExit as stop:
                exited = stop.code
        output = capsys.readouterr()
        assert exited == status, output.err
        return output

    return run
