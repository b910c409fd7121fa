"""Honour ``known_constraints`` for a parameter that no joint proposal covers.

That is every parameter of a study's first trial: Optuna reveals them one at a time, and each
answer is final.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from optuna import Study, TrialPruned
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial
from scipy.spatial import KDTree

from optuna_mobo._domain.domain import Domain
from optuna_mobo._domain.region import Region
from optuna_mobo._study import records
from optuna_mobo._study.known_constraints import KnownConstraints, excess, known_violation
from optuna_mobo._study.search_space import Params, SearchSpace, random_value
from optuna_mobo._tensors import Rng

_MAX_DRAWS = 2000
_OPEN_DRAWS, _GUESSES = 24, 24


class _Guessing(dict[str, Any]):
    """Parameters that make up a value for any name that has not been asked for yet."""

    def __init__(self, params: Params, guess: Callable[[], Any]) -> None:
        super().__init__(params)
        self._guess, self.guessed, self.read = guess, False, set[str]()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        if name not in self:
            self.guessed, self[name] = True, self._guess()
        return super().__getitem__(name)


def allowed_value(
    known: KnownConstraints,
    study: Study,
    trial: FrozenTrial,
    others: Params,
    parameter: tuple[str, BaseDistribution],
    draw: Callable[[], Any],
    rng: Rng,
) -> Any:
    """A value from ``draw`` that ``known`` allows beside the ``others``."""
    name, distribution = parameter

    def judge(value: Any) -> tuple[float, _Guessing]:
        params = _Guessing(others | {name: value}, lambda: random_value(distribution, rng))
        try:
            return excess(known, params), params
        except Exception:
            if params.guessed:  # The guess may be of the wrong type, or out of range.
                return 0.0, params
            raise

    def promise(value: Any) -> tuple[float, float]:
        misses = np.array([judge(value)[0] for _ in range(_GUESSES)])
        return (misses > 0).mean(), misses.min()

    values = []
    for _ in range(_MAX_DRAWS):
        values.append(draw())
        amount, params = judge(values[-1])
        if params.guessed:  # Leave the most room for parameters still to come.
            return min(values + [draw() for _ in range(_OPEN_DRAWS)], key=promise)
        if amount == 0:
            return values[-1]
    if not params.read or params.read <= records.read_enqueued(trial).keys():
        # It may depend on parameters still to come, or only on ones that the user chose.
        return min(values, key=lambda value: judge(value)[0])
    study.enqueue_trial(
        _allowed_point(known, trial.distributions | {name: distribution}, others, rng)
    )
    raise TrialPruned(
        f"No value of {name!r} meets known_constraints beside the values already given out. "
        "The next trial takes a point that does."
    )


def _allowed_point(
    known: KnownConstraints, distributions: dict[str, BaseDistribution], others: Params, rng: Rng
) -> Params:
    space = SearchSpace.of(distributions)
    domain, rest = Domain(space.axes), {n: v for n, v in others.items() if n not in distributions}
    nothing = np.empty((0, domain.n_columns))
    region = Region(domain, KDTree(nothing), nothing, known_violation(known, space, domain, rest))
    return rest | space.params(domain.decode(region.with_lowest_penalty(nothing, rng)[0]))
