"""What differs on Windows. The platform's name is patched, so this only tests our own choices."""

import sys

from optuna_mobo.integrations.cli._console import command_line


def test_a_printed_command_has_the_quotes_of_the_platform(monkeypatch):
    arguments = ["dashboard", r"C:\My Studies\study.db"]
    assert command_line(arguments) == r"optuna-mobo dashboard 'C:\My Studies\study.db'"
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        command = command_line(arguments)
    assert command == r'optuna-mobo dashboard "C:\My Studies\study.db"'
