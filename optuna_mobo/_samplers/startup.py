"""Points chosen without a model."""

from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from scipy.stats import qmc

from optuna_mobo._acquisition.problem import PredictCost
from optuna_mobo._domain.axes import Categorical
from optuna_mobo._domain.region import Region
from optuna_mobo._study.history import History
from optuna_mobo._study.search_space import axis_of, random_value, value_of
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, Rng

_SPARES = 64
_USUAL_TRIALS, _FEWEST_TRIALS = (5, 10), 3
_MIDDLE = 0.45, 0.55


def n_startup_trials(history: History) -> int:
    """The results to wait for, unless the user has said. Running trials will soon add theirs."""
    n_parameters = max((len(trial.params) for trial in history.trials), default=0)
    n_trials = np.clip(n_parameters // 2, *_USUAL_TRIALS)
    return int(max(_FEWEST_TRIALS, n_trials - history.having(Status.RUNNING).sum()))


def moderate_value(kind: BaseDistribution, rng: Rng) -> Any:
    """From the middle of its range. Before any price is known, an end may cost the whole budget."""
    if kind.single() or type(axis := axis_of(kind)) is Categorical:
        return random_value(kind, rng)
    return value_of(kind, float(axis.decode(axis.from_uniform(rng.uniform(*_MIDDLE, 1)))[0]))


def cheap_and_novel(region: Region, predict_cost: PredictCost, rng: Rng) -> Array:
    """Of some random points, the farthest from the others for its price."""
    x = region.with_lowest_penalty(region.domain.sample(_SPARES, rng), rng)
    return x[(region.novelty(x) / predict_cost(x)).argmax()]


def quasi_random(region: Region, seed: int, number: int, rng: Rng) -> Array:
    """Point ``number`` of the seed's scrambled Sobol sequence, or a spare if that one won't do."""
    domain = region.domain
    sobol = qmc.Sobol(len(domain.axes), rng=np.random.default_rng(seed))
    # SciPy cannot skip nothing, and warns when a first draw is not a power of two; one is.
    point = domain.from_uniform((sobol.fast_forward(number) if number else sobol).random(1))
    if region.penalty(point)[0] == 0:
        return point[0]
    spares = region.with_lowest_penalty(domain.sample(_SPARES, rng), rng)
    return spares[0]
