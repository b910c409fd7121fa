import optuna
import pytest

from optuna_mobo._study.reports import read_reports


@pytest.fixture
def trial():
    return optuna.create_study(directions=["minimize"] * 3).ask()


@pytest.fixture
def doomed(trial):
    """`should_prune` says yes to it at every step but its last."""
    trial.set_constraint("size", 1.0)
    return trial


@pytest.fixture
def reported(trial):
    return lambda: read_reports(trial.study.trials[0], 3)
