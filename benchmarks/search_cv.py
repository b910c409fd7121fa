"""Searches over a boosting model, for its score against its size, with equally many settings.

Each search cross-validates on two thirds of the rows. Its front is then fitted on those, and scored
on the rest.
"""

import time
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import moocore
import numpy as np
import optuna
import pandas as pd
from scipy.stats import loguniform, uniform
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import get_scorer
from sklearn.model_selection import RandomizedSearchCV, cross_validate, train_test_split

from benchmarks.problems.base import Array, Params, ask

N_SETTINGS = 30  # of each search. A limit on wall time would depend on the machine's load.
N_FOLDS = 3
N_IMAGES = 6000  # by hand
SPACE = {
    "max_iter": optuna.distributions.IntDistribution(10, 300, log=True),
    "learning_rate": optuna.distributions.FloatDistribution(0.01, 1.0, log=True),
    "max_leaf_nodes": optuna.distributions.IntDistribution(2, 64, log=True),
    "min_samples_leaf": optuna.distributions.IntDistribution(2, 100, log=True),
    "l2_regularization": optuna.distributions.FloatDistribution(1e-3, 100.0, log=True),
    "max_features": optuna.distributions.FloatDistribution(0.1, 1.0),
}


class Data(NamedTuple):
    X: Any
    y: Any
    metric: str  # Its best value is 1.


def german(path: Path) -> Data:
    table = pd.read_csv(path, sep=" ", header=None)
    return Data(pd.get_dummies(table.iloc[:, :-1]).to_numpy(float), table[20], "roc_auc")


def eights(path: Path) -> Data:
    """Return the task of finding MNIST's 8s, a tenth of its images, from 4 by 4 pixel means."""
    images, labels = import_module("optuna_mobo.integrations.mnist").load_mnist(path)
    blocks = images[:N_IMAGES].reshape(-1, 7, 4, 7, 4).mean(axis=(2, 4))
    return Data(blocks.reshape(-1, 49), labels[:N_IMAGES] == 8, "average_precision")


def bleu(path: Path) -> Data:
    table = pd.read_csv(path / "final.csv")
    return Data(pd.get_dummies(table.loc[:, :"lr"]).to_numpy(float), table["bleu"], "r2")


class Searched(NamedTuple):
    params: list[Params]
    values: Array  # 1 - score, and bytes; NaN for a setting that was dropped
    chosen: Params | None = None


class Result(NamedTuple):
    """A search's outcome. Values are pairs of 1 - score and the logarithm of the size."""

    tried: Array  # as cross-validated
    front: Array  # on the test rows, as are the next two
    chosen: Array | None
    default: Array
    cpu_seconds: float


def size(model: Any, X: Any = None, y: Any = None) -> float:
    return len(cloudpickle.dumps(model))


def pareto(model: Any, data: Data, seed: int) -> Searched:
    search = import_module("optuna_mobo.integrations.sklearn").ParetoSearchCV(
        model,
        SPACE,
        scoring=[data.metric, "model_size"],
        n_trials=N_SETTINGS,
        cv=N_FOLDS,
        refit=False,
        random_state=seed,
    )
    table = search.fit(data.X, data.y).cv_results_
    values = np.c_[1 - table[f"mean_test_{data.metric}"], table["mean_test_model_size"]]
    return Searched(table["params"], values, search.best_params_)


class _LogUniformInteger:
    """A log-uniform distribution of integers, which SciPy lacks."""

    def __init__(self, low: int, high: int) -> None:
        self._real = loguniform(low - 0.5, high + 0.5)

    def rvs(self, random_state: Any) -> int:
        return round(self._real.rvs(random_state=random_state))


def randomized(model: Any, data: Data, seed: int) -> Searched:
    space = {
        name: (_LogUniformInteger if dist.step else loguniform)(dist.low, dist.high)
        if dist.log
        else uniform(dist.low, dist.high - dist.low)
        for name, dist in SPACE.items()
    }
    scoring = {"score": data.metric, "size": size}
    search = RandomizedSearchCV(
        model, space, n_iter=N_SETTINGS, scoring=scoring, cv=N_FOLDS, refit=False, random_state=seed
    )
    table = search.fit(data.X, data.y).cv_results_
    return Searched(table["params"], np.c_[1 - table["mean_test_score"], table["mean_test_size"]])


def tpe(model: Any, data: Data, seed: int) -> Searched:
    def objective(trial: optuna.Trial) -> tuple[float, float]:
        params = {name: ask(trial, name, dist) for name, dist in SPACE.items()}
        scoring = {"score": data.metric, "size": size}
        candidate = clone(model).set_params(**params)
        folds = cross_validate(candidate, data.X, data.y, scoring=scoring, cv=N_FOLDS)
        return 1 - folds["test_score"].mean(), folds["test_size"].mean()

    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.optimize(objective, n_trials=N_SETTINGS)
    values = np.array([trial.values for trial in study.trials])
    return Searched([trial.params for trial in study.trials], values)


def run(search: str, dataset: str, path: str, seed: int) -> Result:
    X, y, metric = DATA[dataset](Path(path))
    X, X_test, y, y_test = train_test_split(X, y, test_size=1 / 3, random_state=0)
    boosting = HistGradientBoostingRegressor if metric == "r2" else HistGradientBoostingClassifier
    model = boosting(random_state=0)

    def tested(params: Params) -> Array:
        fitted = clone(model).set_params(**params).fit(X, y)
        return np.array([1 - get_scorer(metric)(fitted, X_test, y_test), np.log10(size(fitted))])

    default = tested({})
    import_module("optuna_mobo.integrations.sklearn")  # Imports are not timed.
    started = time.process_time()
    params, values, chosen = SEARCHES[search](model, Data(X, y, metric), seed)
    cpu_seconds = time.process_time() - started
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    front = [tested(params[row]) for row in complete[moocore.is_nondominated(values[complete])]]
    tried = np.c_[values[:, 0], np.log10(values[:, 1])]
    chosen = None if chosen is None else tested(chosen)
    return Result(tried, np.array(front), chosen, default, cpu_seconds)


DATA = {"german": german, "eights": eights, "bleu": bleu}
SEARCHES = {"pareto": pareto, "randomized": randomized, "tpe": tpe}
