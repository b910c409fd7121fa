"""``fit_model``: a study's Gaussian processes, for users to look at and predict with."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from optuna import Study
from torch import Tensor

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._inspection.outliers import without_isolated_outliers
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._inspection.text_tables import output_names
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._problem_builder.builder import ProblemBuilder, builder_for
from optuna_mobo._problem_builder.listed_search import within_list
from optuna_mobo._study.history import History
from optuna_mobo._study.observed import names_of
from optuna_mobo._study.reader import read_study
from optuna_mobo._tensors import Array, isolated_torch_state

if TYPE_CHECKING:
    from botorch.models import ModelListGP

T = TypeVar("T")


class _HasParams(Protocol):
    @property
    def params(self) -> Mapping[str, Any]: ...


Point: TypeAlias = Mapping[str, Any] | _HasParams


class NothingToModel(ValueError):
    """The study has no values yet, or no parameter that varies."""


@dataclass(frozen=True)
class Prediction:
    """Predictions of the noiseless outputs in the user's units, one row per point.

    Attributes:
        values: The objectives' posterior medians, ``(points, objectives)``. At a trial's point,
            the measurement itself, unless the output may be noisy.
        stds: The standard deviation, calibrated by cross-validation. Where the interval is skewed,
            twice this reaches its far end. Zero for a measurement that is known to be exact.
        constraints: The constraints' posterior medians, ``(points, constraints)``.
        constraint_stds: As ``stds``.
        feasibility: The probability that every constraint holds, ``(points,)``.
    """

    values: Array
    stds: Array
    constraints: Array
    constraint_stds: Array
    feasibility: Array


class StudyModel:
    """One Gaussian process per objective and constraint of a study. Made by :func:`fit_model`.

    Attributes:
        objective_names: The study's metric names, or ``values_0``, ``values_1``, ...
        constraint_names: In the order of the columns of ``Prediction.constraints``.
    """

    def __init__(
        self,
        history: History,
        problem: Problem,
        objective_names: list[str],
        options: object = None,  # Unused, but part of the released signature.
    ) -> None:
        self._history, self._problem = history, problem
        self._refit: tuple[ProblemBuilder, Callable[[], Problem]] | None = None
        self.objective_names = objective_names
        self.constraint_names = list(history.constraint_names)

    @cached_property
    def models(self) -> "ModelListGP":
        """BoTorch models of the objectives, then the constraints.

        Their inputs come from :meth:`encode`. Their outputs are minimised, warped and
        standardised; :meth:`predict` undoes that.
        """
        from botorch.models import ModelListGP  # Slow to import.

        with isolated_torch_state():
            return ModelListGP(*self._problem.model.botorch_models()).eval()

    def encode(self, params: Point | Iterable[Point]) -> Tensor:
        """Return the models' inputs ``(points, inputs)`` for points as :meth:`predict` takes."""
        return self._problem.model.tensor(self._history.points_at(_as_dicts(params)))

    def predict(self, params: Point | Iterable[Point]) -> Prediction:
        """Predict every output at a parameter dict, a trial or a recommended point, or several."""
        x, signs = self._history.points_at(_as_dicts(params)), self._history.signs
        _, _, values, stds, feasibility = self._run(lambda: self._predictor.predict(x))
        k = len(signs)
        objectives = values[:, :k] * signs + 0.0  # No negative zeros.
        return Prediction(objectives, stds[:, :k], values[:, k:], stds[:, k:], feasibility)

    def _run(self, compute: Callable[[], T]) -> T:
        """Return ``compute()``. If the GPU has filled since the fit, first refit on the CPU."""
        builder, fit = self._refit or (ProblemBuilder(), lambda: self._problem)

        def with_current_fit() -> T:
            if self._refit and self._problem.model.device != builder.options(self._history).device:
                self._problem = fit()
                for stale in "_predictor", "models":
                    vars(self).pop(stale, None)
            return compute()

        with isolated_torch_state():
            return builder.with_cpu_fallback(with_current_fit)

    @property
    def _output_names(self) -> list[str]:
        return output_names(self.objective_names, self.constraint_names)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._history, self._problem)


def _as_dicts(points: Any) -> list[Mapping[str, Any]]:
    """Return the parameter dict of one point, or of each of several, as a list."""
    is_single = isinstance(points, Mapping | str) or not isinstance(points, Iterable)
    dicts = [getattr(point, "params", point) for point in ([points] if is_single else points)]
    for params in dicts:
        if not isinstance(params, Mapping):
            raise TypeError(
                "params must be a dict of parameters, a trial or a recommended point, or several "
                f"of them, not {params!r}."
            )
    return dicts


def fit_model(study: Study) -> StudyModel:
    """Fit Gaussian processes to any study, whichever sampler ran it.

    Partial evaluations count. If the study's sampler is from this package, its ``device``,
    ``kernel`` and ``deterministic_objective`` apply.

    Raises:
        ValueError: If some objective has no finite value yet, or no parameter varies.
    """
    return with_model(study, lambda fitted: fitted)


def with_model(study: Study, use: Callable[[StudyModel], T]) -> T:
    """Fit the study's model and return ``use(model)``, on the CPU if the GPU is full."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be an optuna.Study, not {type(study).__name__}.")
    if (history := read_study(study)) is None:
        raise NothingToModel(
            f"Study {study.study_name!r} has no trial with a parameter that can vary, so there "
            "is nothing to model. Run some trials first."
        )
    history = with_forecasts(history)
    if history.n_observed == 0:
        raise NothingToModel(
            f"Study {study.study_name!r} has no finite value of some objective, so there is "
            "nothing to model. Run more trials first."
        )
    builder = builder_for(study)
    history = within_list(builder, history)

    # Searches stay where it is known which parameters the objective would suggest.
    is_certain = history.is_certain
    region = replace(builder.region(history), risky=lambda x: (~is_certain(x)).astype(float))
    with isolated_torch_state():
        # A copy of the builder keeps that fit from being the warm start of the next.
        history = without_isolated_outliers(
            history, lambda h: replace(builder).problem(study, h, region)
        )
        fit = partial(builder.problem, study, history, region)
        fitted = StudyModel(history, fit(), list(names_of(study)))
    fitted._refit = builder, fit
    return fitted._run(lambda: use(fitted))
