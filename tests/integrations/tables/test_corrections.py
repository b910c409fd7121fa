"""What the reader leaves out or puts right, and the look-alikes that it must leave alone."""

import uuid
import warnings

import numpy as np
import pandas as pd
import pytest

from optuna_mobo import MOBOWarning
from optuna_mobo.integrations.ensemble import read_table
from tests.studies import own_warnings

pytestmark = pytest.mark.filterwarnings("error")

N = 40
ROWS = np.arange(N)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "amount": RNG.choice(900, N, replace=False) + 100,
        "children": ROWS * 7 % 4,
        "plan": np.array(["basic", "pro plus", "team"])[ROWS % 3],
        "opened": pd.date_range("2024-01-01", periods=N, freq="5D").strftime("%Y-%m-%d"),
        "status": RNG.choice(["open", "closed"], N),
    }
).astype(object)
AMOUNT, CHILDREN = TABLE.amount.sum(), TABLE.children.sum()


@pytest.fixture
def read(tmp_path):
    def read(table=TABLE, target="status", **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read_table(str(tmp_path / "table.csv"), target, **options)

    return read


def assert_same(got, expected):
    pd.testing.assert_frame_equal(got[0], expected[0])
    pd.testing.assert_series_equal(got[1], expected[1])


def edited(column, cells, table=TABLE):
    return table.assign(**{column: [cells.get(at, cell) for at, cell in enumerate(table[column])]})


def test_features_are_typed_and_labels_are_as_the_file_spells_them(read):
    X, y = read()
    assert X.drop(columns="opened").to_dict("list") == TABLE.iloc[:, :3].to_dict("list")
    assert list(X.opened.dt.strftime("%Y-%m-%d")) == list(TABLE.opened)
    assert list(y) == list(TABLE.status)


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["1", "0"], [1, 0]),
        (["0.5", "2"], [0.5, 2.0]),
        (["True", "False"], [True, False]),
        (["01", "02"], ["01", "02"]),
        (["3+", "3"], ["3+", "3"]),
    ],
)
def test_a_label_is_a_number_only_if_that_keeps_its_spelling(read, written, labels):
    y = read(TABLE.assign(status=written * (N // 2)))[1].tolist()
    assert list(map(repr, y[:2])) == list(map(repr, labels))


IDENTIFIERS = {
    "from one": ("n", ROWS + 1),
    "counting down": ("n", 5000 - ROWS),
    "in tens": ("n", 10 * ROWS),
    "shuffled": ("n", RNG.permutation(N)),
    "filtered": ("n", np.sort(RNG.choice(2 * N, N, replace=False))),
    "joined files": ("n", np.r_[np.arange(28), np.arange(12)]),
    "prefixed": ("customer", [f"C-{row:04}" for row in ROWS]),
    "uuids": ("x", [uuid.UUID(int=int(row) * 7**40) for row in ROWS + 1]),
    "addresses": ("contact", [f"user{row}@example.org" for row in ROWS]),
    "named, at random": ("customerID", RNG.choice(10**6, N)),
    "named, with repeats": ("patient_id", RNG.choice(10**6, 30)[ROWS % 30]),
    "named, with a letter": ("Invoice No.", ["C7", *RNG.choice(10**6, N - 1)]),
    "a saved index": ("Unnamed: 0", RNG.choice(10**6, N)),
}


@pytest.mark.parametrize("kind", IDENTIFIERS)
def test_an_identifier_is_left_out_with_a_warning(read, kind):
    name, cells = IDENTIFIERS[kind]
    with pytest.warns(MOBOWarning, match=f"identify a row.*{name}.*--keep"):
        got = read(TABLE.assign(**{name: cells}))
    assert_same(got, read())


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("income", np.sort(RNG.choice(10**5, N, replace=False))),
        ("AMOUNT_PAID", RNG.choice(10**5, N)),
        ("number of visits", RNG.choice(1000, N)),
        ("body mass index", RNG.choice(1000, N)),
        ("age", np.sort(RNG.integers(20, 60, N))),
        ("store_id", ROWS % 5),
        ("dose", ROWS / 8),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_measurement_is_not_taken_for_an_identifier(read, name, cells):
    assert list(read(TABLE.assign(**{name: cells}))[0][name]) == list(cells)


def test_drop_and_keep_overrule_by_name_or_position(read):
    table = TABLE.assign(Id=ROWS)
    assert list(read(table, keep="id", drop=["Plan", 1])[0]) == ["children", "opened", "Id"]
    assert list(read(table, drop="-1,plan")[0]) == ["amount", "children", "opened"]
    assert "amount" not in read(edited("amount", {3: "much"}), drop="amount")[0]
    for options, message in [
        ({"drop": "plans"}, "'plans' is none of its columns"),
        ({"keep": 7}, "'7' is none of its columns"),
        ({"drop": "status"}, "is the target"),
        ({"drop": "plan", "keep": 3}, "is kept"),
        ({"drop": [1, 2, 3, 4, 6]}, "no column to predict"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(table, **options)


HEADER, *LINES = TABLE.to_csv(index=False).splitlines()
FIRST = TABLE.amount[:20].sum()
TOTALS = {
    "as a label": [*LINES, f"{AMOUNT},,,,Total"],
    "in a column of numbers": [*LINES, f"Grand total:,{CHILDREN},,,40"],
    "in German": [*LINES, f"{AMOUNT},{CHILDREN},Summe,-,-"],
    "on top": [f"{AMOUNT},{CHILDREN},,,TOTAL", *LINES],
    "without a word": [*LINES, f"{AMOUNT},{CHILDREN},,,40"],
    "with an average": [*LINES, f"{AMOUNT},,,,Total", f"{AMOUNT / N},,,,Average"],
    "with subtotals": [
        *LINES[:20],
        f"{FIRST},,,,North Total",
        *LINES[20:],
        f"{AMOUNT - FIRST},,,,South Total",
        f"{AMOUNT},,,,Grand Total",
    ],
}


@pytest.mark.parametrize("kind", TOTALS)
def test_a_total_is_left_out_with_a_warning(read, kind):
    with pytest.warns(MOBOWarning, match="sum up others are left out: line"):
        got = read("\n".join([HEADER, *TOTALS[kind]]))
    assert_same(got, read())


@pytest.mark.parametrize(
    "table",
    [
        edited("status", {N - 1: "total"}),
        edited("status", dict.fromkeys(range(30, N), "total"))[["amount", "status"]],
        edited("plan", {5: "average", N - 1: "average"}, edited("amount", {N - 1: None})),
        edited("plan", {N - 1: "Max Power"})[["amount", "plan"]].assign(status=ROWS % 2),
    ],
    ids=["a rare class", "the last class", "a grade", "a name"],
)
def test_a_word_alone_does_not_make_a_total(read, table):
    assert len(read(table)[0]) == N


def test_case_and_spacing_make_no_new_category_or_class(read):
    untidy = edited("plan", {0: "BASIC", 3: "Basic", 1: "Pro  Plus"})
    untidy = edited("status", {0: TABLE.status[0].upper()}, untidy)
    with pytest.warns(MOBOWarning, match="without regard to case") as caught:
        got = read(untidy)
    assert len(own_warnings(caught)) == 2
    assert_same(got, read())
    with pytest.warns(MOBOWarning, match="look alike"):
        X, y = read(untidy, keep=["plan", "status"])
    assert (X.plan.nunique(), y.nunique()) == (6, 3)


@pytest.mark.parametrize("column", ["opened", "amount"])
@pytest.mark.parametrize("cell", ["-", "\N{EM DASH}", "unknown", "#VALUE!", "0000-00-00"])
def test_a_placeholder_among_dates_or_numbers_is_an_empty_cell(read, column, cell):
    assert_same(read(edited(column, {4: cell})), read(edited(column, {4: None})))


def test_placeholders_without_a_number_among_them_are_categories(read):
    cells = ["none", "unknown"] * (N // 2)
    assert list(read(TABLE.assign(plan=cells))[0].plan) == cells


@pytest.mark.parametrize("cell", ["soon", "2024-13-45"])
def test_one_slip_does_not_turn_dates_into_categories(read, cell):
    with pytest.warns(MOBOWarning, match=f"not dates.*line 6 has '{cell}'"):
        got = read(edited("opened", {4: cell}))
    assert_same(got, read(edited("opened", {4: None})))


def test_dates_in_two_styles_are_one_column_of_dates(read):
    assert_same(read(edited("opened", {4: "21/01/2024"})), read())


@pytest.mark.parametrize("cell", ["3+", "3 +", ">=3", "≥ 3", "3 or more"])
def test_the_open_end_of_a_scale_is_its_number(read, cell):
    assert_same(read(TABLE.replace({"children": {3: cell}})), read())


def test_a_strict_bound_sorts_just_beyond_its_number(read):
    X, _ = read(edited("children", {0: "<1", 1: "1", 2: "3", 3: "> 3"}))
    below, one, three, above = X.children[:4].astype(np.float32)
    assert 0.99 < below < one < three < above < 3.01


@pytest.mark.parametrize("target", [5, "-1"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_without_a_header_the_target_is_a_position(read, separator, target):
    table = TABLE.assign(amount=TABLE.amount.astype(float) + 0.5)
    decimal = "." if separator == "," else ","
    text = table.to_csv(index=False, header=False, sep=separator, decimal=decimal)
    X, y = read(text, target, header=False)
    expected = read(table)
    assert_same((X.set_axis(expected[0].columns, axis=1), y.rename("status")), expected)


@pytest.mark.parametrize(
    ("text", "target", "header", "message"),
    [
        ("\n".join(LINES), TABLE.status[0], True, "line 1.*looks like data.*--no-header"),
        ("5.1,3.5,0\n4.9,3.0,1\n4.7,3.2,0\n", "0", True, "looks like data"),
        ("\n".join(LINES), "5", True, "--no-header"),
        ("\n".join(LINES), "status", False, "a position from 1 to 5"),
        ("\n".join(LINES), "0", False, "a position from 1 to 5"),
        ("\n".join([*LINES, "1,2,3,4,5,6"]), "5", False, "line 41 has 6 cells"),
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_first_row_of_data_is_never_eaten(read, text, target, header, message):
    with pytest.raises(ValueError, match=message):
        read(text, target, header=header)


MANY = pd.concat([TABLE] * 10)


@pytest.mark.parametrize(
    "prices",
    [
        np.arange(400) % 100 * 7.0,
        np.arange(400) % 12 + 0.99,
        [f"${1000 + 50 * (row % 30):,}" for row in range(400)],
        ["-", *(np.arange(399) % 60 + 18)],
    ],
    ids=["whole", "fractions", "money", "ages and a dash"],
)
def test_a_target_of_measurements_is_read_as_numbers_unless_it_is_kept(read, prices):
    table = MANY.assign(status=prices)
    stated = [float(str(price).strip("$").replace(",", "")) for price in prices if price != "-"]
    with warnings.catch_warnings(action="ignore"):
        assert read(table)[1].tolist() == stated
    assert read(table, keep="status")[1].nunique() == len(set(prices))


@pytest.mark.parametrize(
    "classes", [range(26), range(3, 10), [200, 301, 404, 500], np.arange(1, 11) / 2], ids=str
)
def test_numbered_classes_and_grades_are_classes(read, classes):
    assert set(read(MANY.assign(status=np.resize(classes, 400)))[1]) == set(classes)
