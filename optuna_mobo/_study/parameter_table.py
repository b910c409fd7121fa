"""What a study's trials asked for, as arrays."""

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
    present: Array  # (rows, parameters)
    codes: Array  # (rows, parameters)
    proposed: Array  # (rows, parameters)
    grids: Array  # (rows, parameters, 3); NaN if absent, or of an earlier type, scale or choices
    whole: Array  # (rows,), trials that surely asked for all that they were going to
    ended: Array  # (rows,)


def read_parameter_table(
    rows: Sequence[ParsedTrial], given: Mapping[str, BaseDistribution]
) -> ParameterTable:
    """``given`` are distributions that the objective is known to use now."""
    # Tidy studies repeat one set of distributions, so only the changes are looked into.
    sets: list[dict[str, BaseDistribution]] = []
    set_of = np.zeros(len(rows), int)
    for at, row in enumerate(rows):
        if not sets or row.distributions is not sets[-1]:
            sets.append(row.distributions)
        set_of[at] = len(sets) - 1
    whole = np.array([row.asked_for_all for row in rows], bool)
    latest = {name: d for each in [*sets, given] for name, d in each.items()}

    finished = [sets[index] for index in np.unique(set_of[whole])]
    constants = {
        name: value_of(d, 0)
        for name, d in sorted(latest.items())
        if d.single()
        and all(name in each for each in finished)
        and all(same_form(e := each.get(name, d), d) and grid_of(e) == grid_of(d) for each in sets)
    }
    space = SearchSpace(
        {name: latest[name] for name in sorted(latest.keys() - constants)}, constants
    )

    present = np.zeros((len(sets), len(space.distributions)), bool)
    grids = np.full((*present.shape, 3), np.nan)
    for column, (name, now) in enumerate(space.distributions.items()):
        for at, each in enumerate(sets):
            present[at, column] = name in each
            if name in each and same_form(each[name], now):
                grids[at, column] = grid_of(each[name])
    coded = np.array([row.codes(space) for row in rows]).reshape(len(rows), 2, present.shape[1])
    ended = np.array([row.status != Status.RUNNING for row in rows], bool)
    return ParameterTable(
        space, present[set_of], coded[:, 0], coded[:, 1], grids[set_of], whole, ended
    )
