"""``make bench`` runs with whatever data there are, and on nothing that is held out."""

import pytest

from benchmarks import cache, data
from benchmarks.__main__ import main
from benchmarks.experiments import quick
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.catalogue import HELD_OUT
from benchmarks.problems.wide import TUNING
from benchmarks.tables import jobs_of
from benchmarks.wide.kinds import by_kind


@pytest.mark.parametrize("row", quick.ROWS)
def test_no_row_has_a_held_out_problem(row):
    assert not {name.removesuffix(", error") for name in quick.ROWS[row].problems} & set(HELD_OUT)


def test_every_default_row_runs_without_a_folder_of_data(no_data):
    for row in quick.DEFAULT_ROWS:
        assert cache.missing(jobs_of(quick.table(WORKING_TREE, WORKING_TREE, False, [row])))
    assert data.available(TUNING) == by_kind(TUNING)["tabular benchmarks"]


def test_other_seeds_share_no_run_with_the_base(no_data):
    def count(other_seeds):
        table = quick.table(WORKING_TREE, WORKING_TREE, other_seeds, ["wide"])
        return sum(job.function.endswith(":run") for job in cache.missing(jobs_of(table)))

    assert (count(False), count(True)) == (7 * 4, 2 * 7 * 4)


def test_a_missing_folder_is_reported_with_where_to_get_its_data(no_data, monkeypatch, tmp_path):
    monkeypatch.setenv("YAHPO_DATA", str(tmp_path / "nowhere"))
    grids, surrogates = quick.skip_messages(quick.DEFAULT_ROWS)
    assert grids.startswith("Skipping 9 tasks: GRIDS_DATA is not set.")
    assert "docs/benchmarks/tuning.md" in grids
    assert surrogates.startswith(f"Skipping 32 tasks: {tmp_path / 'nowhere'} is not a folder.")
    assert "github.com/slds-lmu/yahpo_data" in surrogates


def test_a_folder_that_lacks_some_files_skips_only_their_tasks(grid):
    names = [grid("a,b-,c-", "1,2,3"), "grids/nas_macro"]
    assert data.available(names) == names[:1]
    (message,) = data.skip_messages(names)
    assert message.startswith("Skipping 1 task:")
    assert "lacks nas_macro.csv." in message


def test_the_command_prints_what_it_skips_and_the_selected_rows(no_data, monkeypatch, capsys):
    monkeypatch.setitem(
        quick.ROWS, "wide", quick.ROWS["wide"]._replace(problems=["grids/nas_macro"])
    )
    assert main(["compare", "--base", WORKING_TREE, "--rows", "wide"]) == 0
    printed = capsys.readouterr()
    assert "Skipping 1 task: GRIDS_DATA is not set." in printed.err
    assert "DTLZ2" not in printed.out
