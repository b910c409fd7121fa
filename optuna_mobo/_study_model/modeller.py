"""From a study's history to the problem that an acquisition solves."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from optuna import Study
from scipy.spatial import KDTree

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError, warn
from optuna_mobo._models.fitting import Effort, fit_surrogate
from optuna_mobo._models.surrogate import Options, Surrogate, WarmStart
from optuna_mobo._space.region import Region
from optuna_mobo._study.history import History
from optuna_mobo._study.known import KnownConstraints, known_violation
from optuna_mobo._study.thinning import thin
from optuna_mobo._study.values import floors
from optuna_mobo._study_model.failures import failure_risk
from optuna_mobo._tensors import Array, resolve_device, to_numpy

_RESTART_GROWTH = 0.12  # the share of new rows in a model at which its fit starts afresh
_TRUST_MEASUREMENT = 2e-3  # latent units: more than a noiseless fit misses its data by


@dataclass
class Modeller:
    """Its only state is a cache: the last hyperparameters, and which warnings it has given."""

    options: Options
    known_constraints: KnownConstraints | None = None
    max_rows: int = 256
    _last: tuple[Hashable, WarmStart] | None = None
    _rows_at_restart: int = 0
    _warned: set[str] = field(default_factory=set)

    def warn_once(self, cause: Exception, fallback: str) -> None:
        if str(cause) not in self._warned:
            self._warned.add(str(cause))
            warn(f"Numerical trouble: {cause}. Using {fallback}.")

    def region(self, history: History, fixed: Mapping[str, Any] | None = None) -> Region:
        domain, x = history.domain, history.x
        region = Region(domain, KDTree(x[~history.running]), x[history.running])
        if self.known_constraints is None:
            return region
        forbidden = known_violation(self.known_constraints, history.space, domain, fixed or {})
        return replace(region, forbidden=forbidden)

    def problem(self, study: Study, history: History, region: Region) -> Problem:
        y = thin(history.x, history.y, history.n_objectives, self.max_rows)
        model = self._fit(study, history, y)
        rows = ~np.isnan(y).all(axis=1) & ~history.lost & history.domain.contains(history.x)
        feasible = log_feasibility_of_tried(model, history.x[rows], history.y[rows]) > math.log(0.5)
        pending = history.awaited.any(axis=1)
        return Problem(
            model,
            replace(region, risky=failure_risk(history, self.options)),
            history.x[rows],
            feasible,
            floors(history.x, history.y[:, : history.n_objectives]),
            history.x[pending],
            history.awaited[pending],
        )

    def _fit(self, study: Study, history: History, y: Array) -> Surrogate:
        x, k = history.x, history.n_objectives
        key = (
            study.study_name,
            *history.space.distributions,
            x.shape[1],
            k,
            *history.constraint_names,
        )
        warm = self._last[1] if self._last and self._last[0] == key else None
        effort, new_rows = Effort.REFINE, abs(len(x) - self._rows_at_restart)
        if warm is None or new_rows >= _RESTART_GROWTH * min(len(x), self.max_rows):
            effort, self._rows_at_restart = Effort.RESTART, len(x)
        try:
            model = fit_surrogate(x, y, k, self.options, warm, effort)
        except NumericalError as error:
            if warm is None:
                raise
            model = fit_surrogate(x, y, k, self.options, warm, Effort.KEEP)
            self.warn_once(error, "the last good hyperparameters")
        self._last = key, model.warm_start
        return model


def log_feasibility_of_tried(model: Surrogate, x: Array, y: Array) -> Array:
    """The model's verdict, except that a noiseless measurement right at the limit is believed."""
    mean, variance = model.posterior.moments(model.tensor(x))
    nudge = _TRUST_MEASUREMENT * ((y.T > 0).astype(float) - (y.T <= 0))
    return to_numpy(model.log_feasibility(mean + model.tensor(nudge), variance)[0])


def modeller_for(study: Study) -> Modeller:
    """For looking at a study: its sampler's settings if it is one of ours, and more rows."""
    sampler = getattr(study.sampler, "_base_sampler", study.sampler)
    own = getattr(sampler, "_modeller", None) or Modeller(Options(resolve_device(None)))
    return Modeller(own.options, own.known_constraints, max_rows=512)
