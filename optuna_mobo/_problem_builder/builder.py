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
from optuna_mobo._domain.listed import ListedDomain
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
from optuna_mobo._problem_builder.source_models import MAX_MODEL_ROWS, SourceModel
from optuna_mobo._study import records
from optuna_mobo._study.candidates import CandidateList
from optuna_mobo._study.costs import Cost
from optuna_mobo._study.history import History
from optuna_mobo._study.known_constraints import KnownConstraints, known_violation, may_be_allowed
from optuna_mobo._study.observed import signs_of
from optuna_mobo._study.optuna_compat import unwrapped
from optuna_mobo._study.shortlists import recorded_candidates
from optuna_mobo._study.status import Status
from optuna_mobo._study.thinning import thin
from optuna_mobo._study.values import floors
from optuna_mobo._tensors import Array, is_out_of_memory, resolve_device

_NEW_ROW_SHARE_TO_RESTART = 0.12  # at which the fit also starts from the prior again; by hand
_MIN_ENTRIES_FOR_CUDA = 2 * 256**2  # of the covariance matrices: two outputs of 256 rows; by hand
_NOISELESS_FIT_ERROR = 2e-3  # in latent units, more than such a fit misses its data by; by hand
# With few trials, the most probable model often interpolates the noise. So inspection assumes more
# noise, above all for constraints. Chosen on the noise benchmark, with other seeds.
CAUTIOUS_NOISE_QUANTILES = 0.75, 0.995

T = TypeVar("T")


class LastFit(NamedTuple):
    """The hyperparameters of the last fit, from which the next one starts."""

    key: list[Any]  # the study, its inputs and its outputs
    theta: Array
    rows_at_restart: int


@dataclass
class ProblemBuilder:
    """Fits the models of a study. Its only state is the last fit and the warnings given."""

    device: str | None = None
    kernel: KernelFactory | None = None
    deterministic: bool = False
    known_constraints: KnownConstraints | None = None
    sources: list[SourceModel] = field(default_factory=list)
    cost: Cost | None = None
    reference_point: list[float | None] | None = None
    max_rows: int = MAX_MODEL_ROWS
    cautious: bool = False  # for inspection: allow for more noise, and stay where trials finish
    last_fit: LastFit | None = None
    _device_is_full: bool = False
    candidates: CandidateList | None = None
    has_whole_list: bool = True  # False if ``candidates`` has only the rows that trials recorded
    _warned: set[str] = field(default_factory=set)

    def options(self, history: History) -> Options:
        """Return the options for a fit to ``history``.

        The device is chosen at each fit, since a pickled sampler may move to another machine. With
        ``device=None`` a small model stays on the CPU: its suggestion spends most of its time in
        Python, which a GPU cannot shorten.
        """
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
        """Return ``compute()``, which fits with this builder, on the CPU if the GPU is full."""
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
        """Return where a suggestion may go, given the trials and the known constraints."""
        domain, x = history.domain, history.x
        region = Region(domain, KDTree(x[history.ended]), x[~history.ended])
        if self.candidates and not isinstance(domain, ListedDomain):  # No row can be modelled yet.
            return replace(region, forbidden=lambda x: np.ones(len(x)))
        if (known := self.known_constraints) is None:
            return region
        forbidden = known_violation(known, history.space, domain, fixed or {}, history.trials)
        return replace(region, forbidden=forbidden)

    def allows(self, params: dict[str, Any]) -> bool:
        """Return whether a finished trial's parameters are listed and meet known constraints."""
        if self.candidates and self.candidates.find(params) is None:
            return False
        return not self.known_constraints or may_be_allowed(self.known_constraints, params)

    def avoiding_failures(self, history: History, region: Region) -> Region:
        """Return ``region`` with a penalty added where trials are likely to fail."""
        sources = [model.source for model in self.sources]
        risk = failure_risk(history, sources, self.options(history), self.cautious)
        return replace(region, risky=lambda x: region.risky(x) + risk(x))

    def cost_predictor(self, history: History) -> PredictCost:
        """Return a function from points to their predicted costs, all equal if none is known."""
        model = cost_model(history, self.cost, self.options(history))
        return model.predict_cost if model else unit_cost

    def problem(self, study: Study, history: History, region: Region) -> Problem:
        """Return the fitted problem, in which stopped trials count through their forecasts."""
        history = with_forecasts(history)
        return self.with_cpu_fallback(lambda: self._problem(study, history, region))

    def _problem(self, study: Study, history: History, region: Region) -> Problem:
        y = thin(history.x, history.pooled.y, history.n_objectives, self.max_rows)
        model = self._fit(study, history, y)
        if self.cautious:
            is_objective = np.arange(model.n_outputs) < model.n_objectives
            model = model.with_noise_quantiles(np.where(is_objective, *CAUTIOUS_NOISE_QUANTILES))
        rows = ~np.isnan(y).all(axis=1) & ~history.having(Status.FAILED) & history.reachable
        rows &= history.ended | ~np.isnan(y[:, : history.n_objectives]).all(axis=1)
        log_feasibility = log_feasibility_of_observed(model, history.x[rows], y[rows])
        pending = history.awaited.any(axis=1)
        k, stopped = history.n_objectives, history.having(Status.STOPPED)[:, None]
        measured = np.where(stopped & (history.extra_noise > 0), np.nan, history.pooled.y)
        return Problem(
            model,
            self.avoiding_failures(history, region),
            history.x[rows],
            log_feasibility > math.log(0.5),
            floors(history.x, measured[:, :k]),
            history.x[pending],
            history.awaited[pending],
            self.cost_predictor(history),
            minimised(self.reference_point, history.signs),
        )

    def _fit(self, study: Study, history: History, y: Array) -> Surrogate:
        """Return the model of ``y``, warm-started from the last fit if its columns match."""
        x, k = history.x, history.n_objectives
        inputs, outputs = [*history.space.distributions, x.shape[1]], [k, *history.constraint_names]
        key = [study.study_name, *inputs, *outputs]
        last = self.last_fit if self.last_fit and self.last_fit.key == key else None
        warm, rows_at_restart = (last.theta, last.rows_at_restart) if last else (None, 0)
        effort, n_new = Effort.REFINE, abs(len(x) - rows_at_restart)
        if warm is None or n_new >= _NEW_ROW_SHARE_TO_RESTART * min(len(x), self.max_rows):
            effort, rows_at_restart = Effort.RESTART, len(x)
        options = self.options(history)._replace(tied_groups=history.domain.tied_groups)
        options = options._replace(prior_means=self._prior_means(history, options))
        noise = history.extra_noise, history.pooled.errors
        try:
            model = fit_surrogate(x, y, k, options, warm, effort, *noise)
        except NumericalError as error:
            if warm is None:
                raise
            model = fit_surrogate(x, y, k, options, warm, Effort.KEEP, *noise)
            self.warn_of_numerical_error(error, "the last good hyperparameters")
        self.last_fit = LastFit(key, model.mode.theta, rows_at_restart)
        return model

    def _prior_means(self, history: History, options: Options) -> list[PriorMean]:
        """Return a prior mean from each source study, and warn of those that cannot give one."""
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
    """Return the log probability ``(n,)`` that each observed trial meets all constraints.

    ``y`` ``(n, M)`` has all the measured outputs, NaN where one is missing. Each predicted mean is
    shifted slightly towards the side of the threshold on which the constraint was measured, so
    that a noiseless measurement right at the threshold is trusted.
    """
    if model.n_outputs == model.n_objectives:
        return np.zeros(len(x))
    predicted = model.predict(x)
    shift = _NOISELESS_FIT_ERROR * np.select([y > 0, y <= 0], [1.0, -1.0])
    return replace(predicted, latent_mean=predicted.latent_mean + shift).log_feasibility


class HasProblemBuilder:
    """Identifies this package's samplers to the layers that may not import them."""

    @cached_property
    def _builder(self) -> ProblemBuilder:
        raise NotImplementedError


def builder_of_sampler(study: Study) -> ProblemBuilder:
    """Return the builder of the study's sampler if that is one of ours, or else a default one."""
    sampler = unwrapped(study.sampler)[0]
    return sampler._builder if isinstance(sampler, HasProblemBuilder) else ProblemBuilder()


def cost_of(study: Study) -> Cost | None:
    """Return the ``cost`` argument of the study's sampler."""
    return builder_of_sampler(study).cost


def reference_of(study: Study) -> Array | None:
    """Return the user's reference point ``(K,)`` for minimised objectives, if there is one."""
    return minimised(_reference_point(study), signs_of(study))


def _reference_point(study: Study) -> list[float | None] | None:
    """Return the sampler's reference point, or else the one that the study last ran with."""
    point = builder_of_sampler(study).reference_point
    return point or records.read_reference_point(study.get_trials(deepcopy=False))


def minimised(point: list[float | None] | None, signs: Array) -> Array | None:
    """Return the reference point for minimised objectives, NaN where it is to be inferred."""
    if point is not None and len(point) != len(signs):
        raise ValueError(
            f"reference_point has {len(point)} values, but the study has {len(signs)} objectives. "
            "Give one value for each."
        )
    return None if point is None else np.array(point, float) * signs


def builder_for(study: Study) -> ProblemBuilder:
    """Return a builder for inspecting a study, with its sampler's settings and more rows.

    Source studies are left out, so that what is reported rests on the study's own trials.
    """
    builder = builder_of_sampler(study)
    if not builder.candidates and (rows := recorded_candidates(study.get_trials(deepcopy=False))):
        builder = replace(builder, candidates=rows, has_whole_list=False)
    return replace(
        builder,
        cost=None,
        reference_point=_reference_point(study),
        sources=[],
        max_rows=512,
        cautious=True,
        last_fit=None,
        _warned=set(),
    )
