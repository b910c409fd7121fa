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

N_RANDOM_CANDIDATES = 64  # among which to look for an allowed point; a guess
_MIN_STARTUP_TRIALS = 3  # however many workers there are; by hand


def n_startup_trials(history: History) -> int:
    """Return the default number of results to wait for before using the models.

    It is half the number of parameters, within limits, less the running trials, which will soon add
    their results.
    """
    n_parameters = max((len(trial.params) for trial in history.trials), default=0)
    n_trials = np.clip(n_parameters // 2, a_min=5, a_max=10)
    return int(max(_MIN_STARTUP_TRIALS, n_trials - history.having(Status.RUNNING).sum()))


def mid_range_value(distribution: BaseDistribution, rng: Rng) -> Any:
    """Return a random value near the middle of the range, or any value of a category.

    Before any cost is known, a trial at one end of the range might use up the whole budget.
    """
    if distribution.single() or type(axis := axis_of(distribution)) is Categorical:
        return random_value(distribution, rng)
    quantile = rng.uniform(low=0.45, high=0.55, size=1)
    return value_of(distribution, float(axis.decode(axis.from_uniform(quantile))[0]))


def cheap_and_novel(region: Region, predict_cost: PredictCost, rng: Rng) -> Array:
    """Return the random candidate with the largest distance from the trials per predicted cost."""
    x = region.with_lowest_penalty(region.domain.sample(N_RANDOM_CANDIDATES, rng), rng)
    return x[(region.novelty(x) / predict_cost(x)).argmax()]


def quasi_random(region: Region, seed: int, number: int, rng: Rng) -> Array:
    """Return point ``number`` of the seed's scrambled Sobol sequence.

    If the region penalises that point, a random one with the lowest penalty replaces it.
    """
    domain = region.domain
    sobol = qmc.Sobol(len(domain.axes), rng=np.random.default_rng(seed))
    # SciPy rejects fast_forward(0). A first draw of one point, a power of two, does not warn.
    point = domain.from_uniform((sobol.fast_forward(number) if number else sobol).random(1))
    if region.penalty(point)[0] == 0:
        return point[0]
    return region.with_lowest_penalty(domain.sample(N_RANDOM_CANDIDATES, rng), rng)[0]
