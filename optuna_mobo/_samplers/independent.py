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

_MAX_DRAWS = 2000  # of rejection sampling; a guess
_N_LOOKAHEAD_DRAWS = 24  # of this parameter, and for each of those, of the later ones; a guess


class _GuessedParams(dict[str, Any]):
    """Parameters that guess a value for any name not suggested yet, and record what is read."""

    def __init__(self, params: Params, guess: Callable[[], Any]) -> None:
        super().__init__(params)
        self._guess, self.guessed, self.read = guess, False, set[str]()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        if name not in self:
            self.guessed, self[name] = True, self._guess()
        return super().__getitem__(name)


def allowed_value(
    constraints: KnownConstraints,
    study: Study,
    trial: FrozenTrial,
    others: Params,
    parameter: tuple[str, BaseDistribution],
    draw: Callable[[], Any],
    rng: Rng,
) -> Any:
    """Return a value from ``draw`` that meets the ``constraints``, given the ``others``.

    If the constraints read parameters that are still to be suggested, it is the value that is most
    often feasible with random guesses for those. If the earlier values leave no feasible one, the
    trial is pruned and a feasible point is enqueued.
    """
    name, distribution = parameter

    def violation(value: Any) -> tuple[float, _GuessedParams]:
        """Return the constraints' violation, and the parameters as the constraints left them."""
        params = _GuessedParams(others | {name: value}, lambda: random_value(distribution, rng))
        try:
            return excess(constraints, params), params
        except Exception:
            if params.guessed:  # The guess may be of the wrong type, or out of range.
                return 0.0, params
            raise

    def lookahead(value: Any) -> tuple[float, float]:
        """Return the share of guesses that violate the constraints, and the least violation."""
        violations = np.array([violation(value)[0] for _ in range(_N_LOOKAHEAD_DRAWS)])
        return (violations > 0).mean(), violations.min()

    values = []
    for _ in range(_MAX_DRAWS):
        values.append(draw())
        amount, params = violation(values[-1])
        if params.guessed:  # Leave the most room for parameters still to come.
            return min(values + [draw() for _ in range(_N_LOOKAHEAD_DRAWS)], key=lookahead)
        if amount == 0:
            return values[-1]
    if not params.read or params.read <= records.read_enqueued(trial).keys():
        # The violation may depend on later parameters, or only on values that the user enqueued.
        return min(values, key=lambda value: violation(value)[0])
    distributions = trial.distributions | {name: distribution}
    study.enqueue_trial(_allowed_point(constraints, distributions, others, rng))
    raise TrialPruned(
        f"No value of {name!r} meets known_constraints beside the values already suggested. "
        "The next trial takes a point that does."
    )


def _allowed_point(
    constraints: KnownConstraints,
    distributions: dict[str, BaseDistribution],
    others: Params,
    rng: Rng,
) -> Params:
    """Return feasible parameters: new values for ``distributions``, and the remaining others."""
    space = SearchSpace.of(distributions)
    domain, rest = Domain(space.axes), {n: v for n, v in others.items() if n not in distributions}
    no_points = np.empty((0, domain.n_columns))
    forbidden = known_violation(constraints, space, domain, rest)
    region = Region(domain, KDTree(no_points), no_points, forbidden)
    return rest | space.params(domain.decode(region.with_lowest_penalty(no_points, rng)[0]))
