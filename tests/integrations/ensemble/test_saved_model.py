"""A model of a user's table: it is the one that was scored, and it reads rows as the reader did."""

import io
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_predict

from optuna_mobo import MOBOWarning
from optuna_mobo.integrations.ensemble import EnsembleTask, read_table

PARAMS = {"n_trees": 4, "max_features": 2, "subsample": 0.8, "class_switching": 0.2}
RNG = np.random.default_rng(0)
N = 60
COLUMNS = {
    "Id": range(N),
    " Price ": ["$1,200.50", "300", "(45)", "-"],
    "children": ["0", "1", "2", "3+"],
    "plan": ["basic", "BASIC", "pro", "None", "?"],
    "code": ["01", "02", "x"],
    "member": ["TRUE", "FALSE"],
    "opened": ["31/01/2024", "01/02/2024", "02/01/2024", "-"],
    "status": ["won", "lost", "open"],
}
TABLE = pd.DataFrame({name: RNG.choice(cells, N) for name, cells in COLUMNS.items()})
TABLE["Id"] = range(N)


def tuned(path, *arguments, **options):
    with pytest.warns(MOBOWarning, match="identify|case|None|mostly numbers"):
        X, y = read_table(path, *arguments, **options)
    task = EnsembleTask(X, y)
    return task, pickle.loads(pickle.dumps(task.build_model(PARAMS))), X, y


@pytest.fixture
def path(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def test_the_model_has_the_reported_size_and_error(path):
    task, model, _, y = tuned(path, "status")
    assert list(y.unique()) != list(model.classes_) == sorted(set(y))
    assert model["ensemble"].n_nodes_ == task.objectives["nodes"](PARAMS)
    rows = pd.read_csv(path)
    folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0)
    predicted = cross_val_predict(model, rows, rows.status, cv=folds)
    assert np.mean(predicted != rows.status) == task.objectives["error"](PARAMS)
    shares = pd.DataFrame(model.predict_proba(rows), columns=model.classes_)
    assert all(
        shares[label][at] == shares.loc[at].max() for at, label in enumerate(model.predict(rows))
    )


@pytest.mark.filterwarnings("error")
def test_each_row_is_read_alone_as_it_was_in_the_table(path):
    """Alone, pandas takes 01 for a number, TRUE for True, and None for an empty cell."""
    task, model, X, _ = tuned(path, "status")
    header, *lines = path.read_text().splitlines()
    alone = [pd.read_csv(io.StringIO(f"{header}\n{line}")) for line in lines[:20]]
    np.testing.assert_equal(np.vstack([model[0].transform(row) for row in alone]), task._X[:20])
    for rows in (X, pd.read_csv(path), pd.read_csv(path, dtype=str).iloc[:, :0:-1]):
        np.testing.assert_equal(model[0].transform(rows), task._X)


def test_a_new_cell_that_cannot_be_read_is_named(path):
    model, rows = tuned(path, "status")[1], pd.read_csv(path)
    with pytest.raises(ValueError, match="row 0 has 'many' in column 'children'"):
        model.predict(rows.assign(children="many"))
    with pytest.warns(MOBOWarning, match="row 0 has 'gold' in column 'plan'"):
        model.predict(rows.assign(plan="gold"))
    with pytest.warns(MOBOWarning, match="row 0 has 'soon' in column 'opened'"):
        model.predict(rows.assign(opened="soon"))
    with pytest.raises(ValueError, match=r"lacks the columns \['code'\]"):
        model.predict(rows.drop(columns="code"))


def test_rows_without_a_header_may_lack_the_target(path):
    backwards = TABLE.iloc[:, ::-1]
    backwards.to_csv(path, index=False, header=False)
    task, model, X, _ = tuned(path, 1, header=False)
    unlabelled = io.StringIO(backwards.iloc[:, 1:].to_csv(index=False, header=False))
    for rows in (X, pd.read_csv(path, header=None), pd.read_csv(unlabelled, header=None)):
        np.testing.assert_equal(model[0].transform(rows), task._X)


def test_thousands_that_pandas_took_for_fractions_are_refused(path):
    path.write_text("pay;rate;y\n" + "1.200;0,5;a\n900;1,5;b\n" * 5)
    task = EnsembleTask(*read_table(path, "y"))
    model = task.build_model(PARAMS)
    with pytest.raises(ValueError, match=r"'pay'.*thousands='\.'"):
        model.predict(pd.read_csv(path, sep=";"))
    for options in ({"decimal": ",", "thousands": "."}, {"dtype": str}):
        np.testing.assert_equal(model[0].transform(pd.read_csv(path, sep=";", **options)), task._X)


def test_a_column_that_the_user_changed_is_taken_as_it_is_now(path):
    _, _, X, y = tuned(path, "status")
    changed = X.assign(plan=X.plan.cat.codes, opened=X.opened.dt.day, Id=1.5)
    encoded = EnsembleTask(changed, y).build_model(PARAMS)[0].transform(changed)
    np.testing.assert_equal(encoded[:, [2, 5, 6]], changed[["plan", "opened", "Id"]].to_numpy())


def test_a_pickle_names_only_public_classes_of_ours_and_loads_without_torch(path):
    pickled = pickle.dumps(tuned(path, "status")[1])
    texts = {text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)}
    assert {text for text in texts if text.startswith(("optuna_mobo", "pandas"))} == {
        "optuna_mobo.integrations.ensemble"
    }
    code = "import pickle, sys; pickle.load(sys.stdin.buffer); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], input=pickled, check=True)
