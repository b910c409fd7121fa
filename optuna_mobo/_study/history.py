"""A study's trials as arrays, each output on its own rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from optuna_mobo._domain.axes import Categorical
from optuna_mobo._domain.domain import Domain
from optuna_mobo._study import observed, records
from optuna_mobo._study.parsed_trial import ParsedTrial
from optuna_mobo._study.replicates import Pooled, pool_replicates
from optuna_mobo._study.search_space import REMOVED_CHOICE, Params, SearchSpace
from optuna_mobo._study.status import Status
from optuna_mobo._study.structure import Structure
from optuna_mobo._tensors import Array


@dataclass(frozen=True)
class History:
    """One row per trial whose parameters are known, oldest first."""

    structure: Structure
    space: SearchSpace
    domain: Domain  # the structure's, narrowed by what the current trial has already suggested
    signs: Array  # (K,), +1 to minimise and -1 to maximise
    constraint_names: list[str]
    rows: list[ParsedTrial]
    status: Array  # (rows,)

    codes: Array  # (rows, parameters)
    grids: Array  # (rows, parameters, 3), the low, high and step that each has now
    x: Array  # (rows, d)
    recent: Array  # (rows,), surely run since the objective's parameters last changed
    reachable: Array  # (rows,), as far as is known, the objective could suggest these again

    y: Array  # (rows, M), raw and minimised; NaN where unobserved
    extra_noise: Array  # (rows, M), as a share of the output's variance; 0 if measured
    given_errors: Array  # (rows, M), from ``set_standard_errors``; NaN elsewhere
    is_outlier: Array  # (rows, M), values that a model has shown to be outliers
    awaited: Array  # (rows, M), values that a live worker is still computing

    @cached_property
    def trials(self) -> list[FrozenTrial]:
        return [row.trial for row in self.rows]

    @property
    def n_objectives(self) -> int:
        return len(self.signs)

    @property
    def n_observed(self) -> int:
        """The number of observations of the objective that has fewest."""
        return int((~np.isnan(self.y[:, : self.n_objectives])).sum(axis=0).min())

    def having(self, status: Status) -> Array:
        """Return a mask ``(rows,)`` of the trials with this status."""
        return self.status == status

    @property
    def ended(self) -> Array:
        return self.status < Status.RUNNING

    @property
    def broke_a_constraint(self) -> Array:
        return np.any(self.y[:, self.n_objectives :] > 0, axis=1)

    @property
    def measured(self) -> Array:
        """``y`` with NaN for forecasts, and for trials that an edit of the objective outdated."""
        inexact = self.extra_noise.any(axis=1) | self.having(Status.STOPPED)
        return np.where(inexact[:, None], np.nan, self.y)

    @cached_property
    def pooled(self) -> Pooled:
        """What models are fitted to: one value for each setting, without outliers."""
        is_measured = ~np.isnan(self.measured) & ~self.is_outlier
        y = np.where(self.is_outlier, np.nan, self.y)
        errors = np.where(is_measured, self.given_errors, np.nan)
        pooled = pool_replicates(self.x, y, errors, is_measured)
        return pooled._replace(is_outlier=pooled.is_outlier | self.is_outlier)

    @property
    def measured_means(self) -> Array:
        """``pooled.y`` with NaN wherever ``measured`` has it."""
        return np.where(np.isnan(self.measured), np.nan, self.pooled.y)

    def constraints_as_reported(self, values: Array) -> Array:
        """Return constraints' ``values`` ``(p, C)`` with ``with_zeros_made_feasible`` undone."""
        values = values.copy()
        modelled = self.y[:, self.n_objectives :].T
        for name, column, y in zip(self.constraint_names, values.T, modelled, strict=True):
            reported = np.array([row.measured.get(name, np.nan) for row in self.rows])
            if len(moved := y[(reported == 0) & (y < 0)]):
                lowest = moved[0] if (reported < 0).any() else -np.inf
                column[(lowest <= column) & (column < 0)] = 0.0
        return values

    @property
    def feasible(self) -> Array:
        """A mask of the complete trials that measured every objective and met every constraint."""
        has_objectives = ~np.isnan(self.measured[:, : self.n_objectives]).any(axis=1)
        is_met = np.array(observed.feasibility(self.trials)) == observed.Feasibility.MET
        return self.having(Status.COMPLETE) & has_objectives & is_met & ~self.broke_a_constraint

    @property
    def tried(self) -> Array:
        """A mask of the trials that measured an objective, and could surely be repeated."""
        usable = ~np.isnan(self.measured[:, : self.n_objectives]).all(axis=1)
        usable &= ~self.having(Status.FAILED)
        return usable & self.reachable & (self.recent | self.structure.is_certain(self.codes))

    def is_certain(self, x: Array) -> Array:
        """Return whether the objective would surely suggest exactly ``params_at(x)``."""
        return self.structure.is_certain(self.domain.decode_active(x))

    def params_at(self, x: Array) -> list[Params]:
        return [self.space.params(row) for row in self.domain.decode_active(x)]

    def points_at(self, rows: Sequence[Mapping[str, Any]]) -> Array:
        """Return users' parameter dicts as points, or raise ``ValueError`` if one is not valid."""
        space, domain, names = self.space, self.domain, list(self.space.distributions)
        codes, has_unknown_rule = space.table(rows), self.structure.has_unknown_rule
        for row, row_codes, active in zip(rows, codes, domain.is_active(codes), strict=True):
            if any(row == trial.params for trial in self.trials):
                continue
            if unknown := sorted(row.keys() - names - space.constants.keys()):
                raise ValueError(f"params has {unknown}, but the study has {names}.")
            for index, (name, allowed) in enumerate(space.distributions.items()):
                code, is_category = row_codes[index], isinstance(domain.axes[index], Categorical)
                needed = name in row or (active[index] and not has_unknown_rule(index))
                if (is_category and code == REMOVED_CHOICE) or (needed and np.isnan(code)):
                    raise ValueError(f"params needs a value of {name!r} from {allowed}, in {row}.")
        return domain.encode(codes)

    def mask(self, outputs: records.Outputs) -> Array:
        """Return a mask ``(M,)`` of ``outputs``."""
        return output_mask(outputs, self.n_objectives, self.constraint_names)


def output_mask(outputs: records.Outputs | None, k: int, names: list[str]) -> Array:
    """Return a mask over ``k`` objectives and the named constraints. ``None`` selects them all."""
    if outputs is None:
        return np.ones(k + len(names), bool)
    objectives = [index in outputs.objectives for index in range(k)]
    return np.array(objectives + [name in outputs.constraints for name in names])
