"""The manual's tables are those of ``results.json``, and each has an experiment."""

import re

import pytest

from benchmarks import manual
from benchmarks.experiments import quick
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.catalogue import HELD_OUT


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_a_page_has_the_stored_figures(page):
    text = page.read_text(encoding="utf-8")
    assert text == manual.with_tables(text), "Run python -m benchmarks write."


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_experiment_is_stored_and_shown_once():
    pages = (page.read_text(encoding="utf-8") for page in manual.PAGES)
    shown = [name for page in pages for name in manual.MARKED_TABLE.findall(page)]
    assert sorted(shown) == sorted(manual.TABLES) == sorted(manual.stored())


@pytest.mark.parametrize("name", manual.TABLES)
def test_a_stored_table_has_its_experiments_labels(name):
    for row, stored in zip(manual.TABLES[name](), manual.stored()[name], strict=True):
        for cell, text in zip(row, stored, strict=True):
            assert cell == text if isinstance(cell, str) else text.lstrip("-")[0].isdigit()


def test_the_quick_benchmark_needs_no_data_and_sees_nothing_held_out(monkeypatch):
    monkeypatch.delenv("YAHPO_DATA", raising=False)
    monkeypatch.delenv("NMT_DATA", raising=False)
    for row in quick.table(WORKING_TREE, WORKING_TREE, other_seeds=False)[1:-2]:
        (runs,) = row[1].sources[0].needs
        assert len(runs.problems) >= 2
        assert not {name.split(",")[0] for name in runs.problems} & set(HELD_OUT)
        assert not any("lcbench" in name or "nmt" in name for name in runs.problems)
