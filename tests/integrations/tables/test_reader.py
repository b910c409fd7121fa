import csv
import gzip
import io
import unicodedata

import numpy as np
import pytest

from optuna_mobo import MOBOWarning
from optuna_mobo.integrations.ensemble import FeatureEncoder, read_table

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [
    ["age", "net income", "city", "Qualität"],
    ["34", "52000.5", "Zürich", "good"],
    ["51", "-1200", "Paris, FR", "bad"],
    ["28", "", "Évry", "good"],
    ["45", "0.125", "Zürich", "so so"],
    ["39", "4300", "", "bad"],
]
FEATURES = [[34, 52000.5, 0], [51, -1200, 1], [28, np.nan, 2], [45, 0.125, 0], [39, 4300, np.nan]]
LABELS = [0, 1, 0, 2, 1]


def saved(rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


CLEAN, SEMICOLONS = saved(), saved(delimiter=";")


@pytest.fixture
def read(tmp_path):
    def read(content, target="Qualität", **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        X, y = read_table(path, target, **options)
        return FeatureEncoder().fit_transform(X).tolist(), y.factorize()[0].tolist()

    return read


FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    },
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": saved(lineterminator="\r\n"),
    "CR": saved(lineterminator="\r"),
    "semicolons": SEMICOLONS,
    "tabs": saved(delimiter="\t"),
    "bars": saved(delimiter="|"),
    "spaces": saved(delimiter=" ", quoting=csv.QUOTE_ALL),
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "padded cells": SEMICOLONS.replace(";", " ; "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": saved([[cell.replace(".", ",") for cell in row] for row in ROWS]),
    "grouped": SEMICOLONS.replace(".", ",").replace("52000", "52.000").replace("1200", "1.200"),
    "money": SEMICOLONS.replace("52000.5", "$52,000.50").replace("-1200", "($1,200)"),
    "percent": CLEAN.replace("0.125", "12.5%"),
    "NA": CLEAN.replace(",,", ",#N/A,"),
    "a dash for no number": CLEAN.replace("28,,", "28,-,"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "a title": "Qualität report, 2024\n\n" + CLEAN,
    "a padded title that names the target": "Target;Qualität;;\n" + SEMICOLONS,
    "a repeated header": saved([*ROWS[:3], ROWS[0], *ROWS[3:]]),
    "another case": CLEAN.replace("Qualität", " QUALITÄT "),
    "the target first": saved([[row[-1], *row[:-1]] for row in ROWS]),
    "numeric labels": CLEAN.replace("good", "1.0", 1)
    .replace("good", "1")
    .replace("bad", "0")
    .replace("so so", "7"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, form):
    np.testing.assert_equal(read(FORMS[form]), (FEATURES, LABELS))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "words",
    [
        "payé Sète cœur",
        "Qualität groß mäßig",
        "categoría Logroño sí",
        "situação não avô",
        "qualità è più",
        "beløb Århus Næstved",
        "staða Þórshöfn Ísafjörður",
        "price_£ 5°C €5-9",
    ],
)
def test_a_small_western_table_keeps_its_spelling(tmp_path, words, encoding):
    target, *labels = words.split()
    text = saved([["x", target], *zip([1.5, 2.5], labels, strict=True)])
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert list(read_table(path, target)[1]) == labels


@pytest.mark.parametrize(
    ("page", "word"),
    [
        ("cp1250", "Třída"),
        ("cp1251", "Класс"),
        ("cp1253", "Τάξη"),
        ("cp932", "品質表"),
        ("cp936", "质量表"),
        ("cp949", "품질표"),
    ],
)
def test_the_code_page_is_one_that_spells_the_target(read, page, word):
    text = CLEAN.replace("Qualität", word).replace("Zürich", word[:2]).replace("Évry", word[1:])
    np.testing.assert_equal(read(text.encode(page), word), (FEATURES, LABELS))


def test_utf8_with_many_accents_is_not_taken_for_cp1252(tmp_path):
    text = "age,income,city,status\n" + "51,1119,Töölö,good\n50,7798,Rome,bad\n" * 3
    (path := tmp_path / "t.csv").write_bytes(text.encode())
    assert set(read_table(path, "status")[0].city) == {"Töölö", "Rome"}


def test_a_file_that_is_only_partly_utf8_is_reported(read):
    content = "x,y\n1,Évry\n".encode() + "5,Évry\n".encode("cp1252")
    with pytest.warns(MOBOWarning, match="'Ã‰vry' is misspelled"):
        read(content, "y")
    with pytest.raises(ValueError, match="line 3 is not valid utf-8"):
        read(content, "y", encoding="utf-8")


def test_a_guessed_code_page_is_reported_with_what_it_made_of_a_label(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("x,y\n1,да\n5,нет\n".encode("cp1251"))
    with pytest.warns(MOBOWarning, match="'äà' is misspelled.*--encoding"):
        read_table(path, "y")
    assert list(read_table(path, "y", encoding="cp1251")[1]) == ["да", "нет"]


@pytest.mark.parametrize("day", ["2024-01-{}", "{}/01/2024", "1/{}/2024", "{}.1.24", "{} Jan 2024"])
def test_dates_keep_their_order(read, day):
    X, _ = read(saved([["day", "y"], *([day.format(d), "a"] for d in (20, 10, 30))]), "y")
    assert np.diff(np.ravel(X)) == pytest.approx([-10 * 86400, 20 * 86400], rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "22,1,Rome,\n", "left out: line 7"),
        (CLEAN + "Source: a survey\n", "left out: line 7"),
        (saved([[k or "", *row] for k, row in enumerate(ROWS)]), "without a name"),
    ],
)
def test_what_is_left_out_is_reported(read, content, message):
    with pytest.warns(MOBOWarning, match=message):
        np.testing.assert_equal(read(content), (FEATURES, LABELS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("good", "Good.", 1), "look alike"),
        (CLEAN.replace("51", "fifty"), "line 3 has 'fifty' in column 'age'"),
        ("Qualität,a,b\nx,1,2\ny,3\n", "shorter than the header.*line 3"),
    ],
)
def test_a_doubtful_reading_is_reported(read, content, message):
    with pytest.warns(MOBOWarning, match=message):
        read(content)


AMBIGUOUS = "size;Qualität\n1,234;a\n999;b\n"


def test_an_option_settles_an_ambiguous_number(read):
    assert read(AMBIGUOUS, decimal=".")[0] == [[1234], [999]]
    assert read(AMBIGUOUS, decimal=",")[0] == [[pytest.approx(1.234)], [999]]


def test_another_column_settles_an_ambiguous_number(read):
    assert read("a;b;y\n1.234;0,5;u\n", "y")[0] == [[1234, 0.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AMBIGUOUS, "line 2 has '1,234' in column 'size'.*--decimal"),
        (SEMICOLONS.replace("0.125", "0,125"), "not a number written like"),
        (saved(ROWS + ROWS[1:] + [["3O", "1", "", "bad"]]), "line 12 has '3O'"),
        (CLEAN.replace("0.125", "0,125"), "line 5 has 5 cells, but the header has 4"),
        (CLEAN.replace("Évry", '"Évry'), "line 4 has a stray or unclosed quote"),
        ("day,Qualität\n01/02/2024,a\n", "line 2.*day or the month"),
        (CLEAN.replace("Qualität", "grade"), "no column is named.*'net income', 'city', 'grade'"),
        (CLEAN.replace("city", "Qualität"), "matches the columns"),
        (saved(ROWS[:1]), "no row has a label"),
        (b"PK\x03\x04", "Save the table as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0), "Save the table as CSV"),
        ("", "no table"),
    ],
)
def test_an_unreadable_table_gets_a_message_that_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"table\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("content", [CLEAN, "city,grade\nRome,good\nOslo,bad\nBern,good\n"])
def test_a_label_is_not_mistaken_for_the_targets_name(read, content):
    with pytest.raises(ValueError, match="no column is named 'good'"):
        read(content, "good")


def test_the_target_may_be_named_after_one_of_its_labels(read):
    rows = "0,10,spam\n1,20,ham\n2,30,spam\n"
    assert read(f"0,1,spam\n{rows}", "spam")[1] == [0, 1, 0]
    with pytest.warns(MOBOWarning, match="without a name"):
        assert read(f",words,spam\n{rows}", "spam")[1] == [0, 1, 0]
