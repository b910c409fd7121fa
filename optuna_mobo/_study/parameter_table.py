"""The parameters that a study's trials suggested, as arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_mobo._study.parsed_trial import ParsedTrial
from optuna_mobo._study.search_space import SearchSpace, grid_of, same_form, value_of
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array


class ParameterTable(NamedTuple):
    """One row per trial, and one column per parameter of ``space``."""

    space: SearchSpace
    present: Array  # (rows, parameters), whether the trial suggested the parameter
    codes: Array  # (rows, parameters)
    proposed: Array  # (rows, parameters), the codes of the sampler's proposal
    grids: Array  # (rows, parameters, 3); NaN if absent, or of an earlier type, scale or choices
    suggested_all: Array  # (rows,), trials that surely suggested all their parameters
    ended: Array  # (rows,)


def read_parameter_table(
    rows: Sequence[ParsedTrial], current: Mapping[str, BaseDistribution]
) -> ParameterTable:
    """Return the trials' table. ``current`` has distributions that the objective surely uses now.

    Most studies repeat one set of distributions, so each run of equal sets is examined only once.
    """
    sets: list[dict[str, BaseDistribution]] = []
    set_of = np.zeros(len(rows), int)
    for index, row in enumerate(rows):
        if not sets or row.distributions is not sets[-1]:
            sets.append(row.distributions)
        set_of[index] = len(sets) - 1
    suggested_all = np.array([row.suggested_all for row in rows], bool)
    latest = {name: d for suggested in [*sets, current] for name, d in suggested.items()}
    finished = [sets[index] for index in np.unique(set_of[suggested_all])]

    def is_constant(name: str, now: BaseDistribution) -> bool:
        if not now.single() or not all(name in suggested for suggested in finished):
            return False
        earlier = (suggested[name] for suggested in sets if name in suggested)
        return all(same_form(d, now) and grid_of(d) == grid_of(now) for d in earlier)

    constants = {name: value_of(d, 0) for name, d in sorted(latest.items()) if is_constant(name, d)}
    varying = {name: latest[name] for name in sorted(latest.keys() - constants)}
    space = SearchSpace(varying, constants)

    present = np.zeros((len(sets), len(space.distributions)), bool)
    grids = np.full((*present.shape, 3), np.nan)
    for column, (name, now) in enumerate(space.distributions.items()):
        for index, suggested in enumerate(sets):
            present[index, column] = name in suggested
            if name in suggested and same_form(suggested[name], now):
                grids[index, column] = grid_of(suggested[name])
    coded = np.array([row.codes(space) for row in rows]).reshape(len(rows), 2, present.shape[1])
    ended = np.array([row.status != Status.RUNNING for row in rows], bool)
    present, grids = present[set_of], grids[set_of]
    return ParameterTable(space, present, coded[:, 0], coded[:, 1], grids, suggested_all, ended)
