"""What a study's trials asked for, as arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_mobo._study.space import Space, grid_of, same_form, value_of
from optuna_mobo._tensors import Array


class Asked(NamedTuple):
    """One row per trial, and one column per parameter of ``space``."""

    space: Space
    present: Array  # (rows, parameters)
    codes: Array  # (rows, parameters)
    grids: Array  # (rows, parameters, 3); NaN if absent, or of an earlier type, scale or choices
    whole: Array  # (rows,), trials that surely asked for all that they were going to


def read_asked(
    trials: Sequence[FrozenTrial], whole: Array, given: Mapping[str, BaseDistribution]
) -> Asked:
    """``given`` are distributions that the objective is known to use now."""
    # Tidy studies repeat one set of distributions, so only the changes are looked into.
    sets: list[dict[str, BaseDistribution]] = []
    set_of = np.zeros(len(trials), int)
    for row, trial in enumerate(trials):
        if not sets or trial.distributions != sets[-1]:
            sets.append(trial.distributions)
        set_of[row] = len(sets) - 1
    latest = {name: d for each in [*sets, given] for name, d in each.items()}

    finished = [sets[index] for index in np.unique(set_of[whole])]
    constants = {
        name: value_of(d, 0)
        for name, d in sorted(latest.items())
        if d.single()
        and all(name in each for each in finished)
        and all(same_form(e := each.get(name, d), d) and grid_of(e) == grid_of(d) for each in sets)
    }
    space = Space({name: latest[name] for name in sorted(latest.keys() - constants)}, constants)

    present = np.zeros((len(sets), len(space.distributions)), bool)
    grids = np.full((*present.shape, 3), np.nan)
    for column, (name, now) in enumerate(space.distributions.items()):
        for row, each in enumerate(sets):
            present[row, column] = name in each
            if name in each and same_form(each[name], now):
                grids[row, column] = grid_of(each[name])
    codes = space.table(trial.params for trial in trials)
    return Asked(space, present[set_of], codes, grids[set_of], whole)
