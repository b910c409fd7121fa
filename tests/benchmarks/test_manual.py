"""The manual's tables are those of ``results.json``, and each has an experiment."""

import re

import pytest

from benchmarks import manual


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
