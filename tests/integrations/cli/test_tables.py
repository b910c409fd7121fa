"""Which study a table's run belongs to."""

from pathlib import Path

import optuna
import pytest

from optuna_mobo.integrations.cli._storage import open_storage
from optuna_mobo.integrations.ensemble import EnsembleTask

COMMAND = "ensemble --data t.csv --sampler random --n-trials 1 --storage s.log"
NAME = "ensemble-t-quick-random"
HEADER = "amount,plan,opened,status\n"
ROWS = [
    f"{k * 37 % 11},{['pro', 'basic'][k % 2]},2024-01-{k + 10},{['open', 'closed'][k % 3 == 1]}\n"
    for k in range(18)
]
CLEAN = HEADER + "".join(ROWS)

# Each table, the fingerprint that release bd79692 gave it, and what a warning says of it now.
RELEASED = {
    "clean": (CLEAN, "65564ce48799", None),
    "row numbers": (
        "Id," + HEADER + "".join(f"{k},{row}" for k, row in enumerate(ROWS)),
        "1cb825d88be9",
        "identify a row",
    ),
    "a total": (CLEAN + "87,,,Total\n", "707fb7919b67", "sum up"),
    "case": (CLEAN.replace("basic", "BASIC", 1), "e8efed1e4962", "regard to case"),
    "a dash": (CLEAN.replace("2024-01-12", "-"), "5ed10f9b0c61", "no longer turn a column"),
    "bounds": (CLEAN.replace("\n10,", "\n10+,").replace("\n8,", "\n8+,"), "76a623df4920", "3+"),
}


def trials():
    summaries = optuna.get_all_study_summaries(open_storage("s.log", create=False))
    return {summary.study_name.removeprefix(NAME): summary.n_trials for summary in summaries}


def released_study(fingerprint):
    storage = open_storage("s.log", create=True)
    study = optuna.create_study(storage=storage, study_name=NAME, directions=["minimize"] * 2)
    settings = {"task": "ensemble", "preset": "quick", "seed": 0, "constraints": []}
    study.set_user_attr("optuna_mobo:task", settings | {"data": fingerprint})


def test_each_target_and_choice_of_columns_has_a_study_of_its_own(run):
    Path("t.csv").write_text(CLEAN)
    for options in ["status", "plan", "STATUS", "Plan", "status --drop opened", "plan"]:
        run(f"{COMMAND} --target {options}")
    assert trials() == {"": 2, "-plan": 3, "-status-drop-opened": 1}
    assert "other data" in run(f"{COMMAND} --target plan --study-name {NAME}", status=1).err


def test_changed_rows_are_not_mixed_into_a_study(run):
    Path("t.csv").write_text(CLEAN)
    run(f"{COMMAND} --target status")
    Path("t.csv").write_text(CLEAN + ROWS[0])
    assert "other data" in run(f"{COMMAND} --target status", status=1).err
    assert trials() == {"": 1}


def test_a_table_without_a_header_is_the_same_data(run):
    Path("t.csv").write_text("".join(ROWS))
    assert "--no-header" in run(f"{COMMAND} --target open", status=1).err
    for options in ["4", "-1", "2"]:
        run(f"{COMMAND} --no-header --target {options}")
    Path("t.csv").write_text(CLEAN)
    run(f"{COMMAND} --target status")
    assert trials() == {"": 3, "-column2": 1}


@pytest.mark.parametrize("kind", RELEASED)
def test_a_released_study_carries_on_with_the_data_it_began_with(run, monkeypatch, kind):
    table, fingerprint, warning = RELEASED[kind]
    Path("t.csv").write_text(table)
    released_study(fingerprint)
    nodes, used = EnsembleTask._nodes, []
    monkeypatch.setattr(
        EnsembleTask, "_nodes", lambda task, p: used.append(task._fingerprint()) or nodes(task, p)
    )
    err = run(f"{COMMAND} --target status").err
    assert (trials(), used) == ({"": 1}, [fingerprint])
    if warning is None:
        assert "warning" not in err
    else:
        assert warning in err.partition("An earlier version started this study")[2]
        run(f"{COMMAND} --target status --study-name new")
        assert used[1] != fingerprint


def test_another_target_leaves_a_released_study_alone(run):
    Path("t.csv").write_text(CLEAN)
    released_study(RELEASED["clean"][1])
    assert "gets its own" in run(f"{COMMAND} --target plan").err
    assert trials() == {"": 0, "-plan": 1}
