"""From a study's history to the problem that an acquisition solves."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from optuna import Study
from scipy.spatial import KDTree

from optuna_mobo._acquisition.problem import PredictCost, Problem, unit_cost
from optuna_mobo._domain.region import Region
from optuna_mobo._errors import NumericalError, warn
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._models.kernels import KernelFactory
from optuna_mobo._models.optimise import Effort
from optuna_mobo._models.prior_means import PriorMean
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._problem_builder.cost_model import cost_model
from optuna_mobo._problem_builder.failures import failure_risk
from optuna_mobo._problem_builder.source_models import SourceModel
from optuna_mobo._study import records
from optuna_mobo._study.costs import Cost
from optuna_mobo._study.history import History
from optuna_mobo._study.known_constraints import KnownConstraints, known_violation
from optuna_mobo._study.observed import signs_of
from optuna_mobo._study.optuna_compat import unwrapped
from optuna_mobo._study.status import Status
from optuna_mobo._study.thinning import thin
from optuna_mobo._study.values import floors
from optuna_mobo._tensors import Array, is_out_of_memory, resolve_device

_RESTART_GROWTH = 0.12  # the share of new rows in a model at which its fit starts afresh
# Entries of the covariance matrices from which ``device=None`` means CUDA: two outputs of 256 rows.
# Below that, a suggestion on the CPU spends most of its time in Python, which a GPU cannot shorten.
_MIN_ENTRIES_FOR_CUDA = 2 * 256**2
_TRUST_MEASUREMENT = 2e-3  # latent units: more than a noiseless fit misses its data by


T = TypeVar("T")


class LastFit(NamedTuple):
    key: list[Any]  # the study, its inputs and its outputs
    theta: Array
    rows_at_restart: int


@dataclass
class ProblemBuilder:
    """Its only state is a cache: the last hyperparameters, and warnings given."""

    device: str | None = None
    kernel: KernelFactory | None = None
    deterministic: bool = False
    known_constraints: KnownConstraints | None = None
    sources: list[SourceModel] = field(default_factory=list)
    cost: Cost | None = None
    reference_point: list[float] | None = None
    max_rows: int = 256
    cautious: bool = False  # about where trials may fail
    last_fit: LastFit | None = None
    _device_is_full: bool = False
    _warned: set[str] = field(default_factory=set)

    def options(self, history: History) -> Options:
        """The device is settled at each fit, since a sampler may travel to another machine."""
        n_rows, n_outputs = history.y.shape
        is_small = n_outputs * min(n_rows, self.max_rows) ** 2 < _MIN_ENTRIES_FOR_CUDA
        on_cpu = self._device_is_full or (self.device is None and is_small)
        device = resolve_device("cpu" if on_cpu else self.device)
        return Options(device, self.kernel, self.deterministic)

    def warn_once(self, key: str, message: str) -> None:
        if key not in self._warned:
            self._warned.add(key)
            warn(message)

    def warn_of_numerical_error(self, cause: Exception, fallback: str) -> None:
        self.warn_once(str(cause), f"Numerical trouble: {cause}. Using {fallback}.")

    def with_cpu_fallback(self, compute: Callable[[], T]) -> T:
        """``compute()``, which fits with this builder; again on the CPU if the GPU is full."""
        if not self._device_is_full:
            try:
                return compute()
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
            self._device_is_full = True
            warn("The GPU is out of memory. Using the CPU from now on.")
        return compute()

    def region(self, history: History, fixed: Mapping[str, Any] | None = None) -> Region:
        domain, x = history.domain, history.x
        region = Region(domain, KDTree(x[history.ended]), x[~history.ended])
        if self.known_constraints is None:
            return region
        forbidden = known_violation(self.known_constraints, history.space, domain, fixed or {})
        return replace(region, forbidden=forbidden)

    def avoiding_failures(self, history: History, region: Region) -> Region:
        sources = [model.source for model in self.sources]
        risk = failure_risk(history, sources, self.options(history), self.cautious)
        return replace(region, risky=lambda x: region.risky(x) + risk(x))

    def cost_predictor(self, history: History) -> PredictCost:
        model = cost_model(history, self.cost, self.options(history))
        return model.predict_cost if model else unit_cost

    def problem(self, study: Study, history: History, region: Region) -> Problem:
        history = with_forecasts(history)
        return self.with_cpu_fallback(lambda: self._problem(study, history, region))

    def _problem(self, study: Study, history: History, region: Region) -> Problem:
        y = thin(history.x, history.y, history.n_objectives, self.max_rows)
        model = self._fit(study, history, y)
        rows = ~np.isnan(y).all(axis=1) & ~history.having(Status.FAILED) & history.reachable
        rows &= history.ended | ~np.isnan(y[:, : history.n_objectives]).all(axis=1)
        feasible = log_feasibility_of_observed(model, history.x[rows], history.y[rows]) > math.log(
            0.5
        )
        pending = history.awaited.any(axis=1)
        k, stopped = history.n_objectives, history.having(Status.STOPPED)[:, None]
        measured = np.where(stopped & (history.extra_noise > 0), np.nan, history.y)
        return Problem(
            model,
            self.avoiding_failures(history, region),
            history.x[rows],
            feasible,
            floors(history.x, measured[:, :k]),
            history.x[pending],
            history.awaited[pending],
            self.cost_predictor(history),
            minimised(self.reference_point, history.signs),
        )

    def _fit(self, study: Study, history: History, y: Array) -> Surrogate:
        x, k = history.x, history.n_objectives
        inputs, outputs = [*history.space.distributions, x.shape[1]], [k, *history.constraint_names]
        key = [study.study_name, *inputs, *outputs]
        last = self.last_fit if self.last_fit and self.last_fit.key == key else None
        warm, restarted = (last.theta, last.rows_at_restart) if last else (None, 0)
        effort = Effort.REFINE
        if warm is None or abs(len(x) - restarted) >= _RESTART_GROWTH * min(len(x), self.max_rows):
            effort, restarted = Effort.RESTART, len(x)
        options = self.options(history)._replace(tied_groups=history.domain.tied_groups)
        options = options._replace(prior_means=self._prior_means(history, options))
        try:
            model = fit_surrogate(x, y, k, options, warm, effort, history.extra_noise)
        except NumericalError as error:
            if warm is None:
                raise
            model = fit_surrogate(x, y, k, options, warm, Effort.KEEP, history.extra_noise)
            self.warn_of_numerical_error(error, "the last good hyperparameters")
        self.last_fit = LastFit(key, model.mode.theta, restarted)
        return model

    def _prior_means(self, history: History, options: Options) -> list[PriorMean]:
        prior_means = []
        for model in self.sources:
            if mean := model.prior_mean(history, options):
                prior_means.append(mean)
            else:
                name = model.source["name"]
                self.warn_once(
                    f"source {name}",
                    f"The source study {name!r} varied none of this study's parameters, "
                    f"{list(history.space.distributions)}, so the models cannot learn from it. "
                    "Parameters are matched by name.",
                )
        return prior_means


def log_feasibility_of_observed(model: Surrogate, x: Array, y: Array) -> Array:
    """The model's verdict, except that a noiseless measurement right at the limit is believed."""
    if model.n_outputs == model.n_objectives:
        return np.zeros(len(x))
    predicted = model.predict(x)
    nudge = _TRUST_MEASUREMENT * ((y > 0).astype(float) - (y <= 0))
    return replace(predicted, latent_mean=predicted.latent_mean + nudge).log_feasibility


class HasProblemBuilder:
    """Marks this package's samplers."""

    @cached_property
    def _builder(self) -> ProblemBuilder:
        raise NotImplementedError


def _samplers_builder(study: Study) -> ProblemBuilder:
    sampler = unwrapped(study.sampler)[0]
    return sampler._builder if isinstance(sampler, HasProblemBuilder) else ProblemBuilder()


def cost_of(study: Study) -> Cost | None:
    return _samplers_builder(study).cost


def reference_of(study: Study) -> Array | None:
    """The user's reference point, minimised."""
    return minimised(_reference_point(study), signs_of(study))


def _reference_point(study: Study) -> list[float] | None:
    """The sampler's, or else the one that the study last ran with."""
    point = _samplers_builder(study).reference_point
    return point or records.read_reference_point(study.get_trials(deepcopy=False))


def minimised(point: list[float] | None, signs: Array) -> Array | None:
    if point is not None and len(point) != len(signs):
        raise ValueError(
            f"reference_point has {len(point)} values, but the study has {len(signs)} objectives. "
            "Give one value for each."
        )
    return None if point is None else np.multiply(point, signs)


def builder_for(study: Study) -> ProblemBuilder:
    """For looking at a study: its sampler's settings if it is one of ours, and more rows.

    Its prior means are left out, so that what is reported rests on the study's own trials.
    """
    return replace(
        _samplers_builder(study),
        cost=None,
        reference_point=_reference_point(study),
        sources=[],
        max_rows=512,
        cautious=True,
        last_fit=None,
        _warned=set(),
    )
