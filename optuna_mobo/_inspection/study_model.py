"""``fit_model``: a study's Gaussian processes, for users to look at and predict with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from optuna import Study
from torch import Tensor

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._study.history import History, read_study
from optuna_mobo._study_model.modeller import modeller_for
from optuna_mobo._tensors import Array, own_torch_state, to_numpy

if TYPE_CHECKING:
    from botorch.models import ModelListGP

_CHUNK = 2048


@dataclass(frozen=True)
class Prediction:
    """Predictions of the noiseless outputs in the user's units, one row per point.

    Attributes:
        values: The objectives' posterior medians, ``(points, objectives)``.
        stds: Half the width of their central 68% intervals: the standard deviation, unless the
            output is heavy-tailed and modelled on a logarithmic scale.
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

    def __init__(self, history: History, problem: Problem, objective_names: list[str]) -> None:
        self._history, self._problem = history, problem
        self.objective_names = objective_names
        self.constraint_names = list(history.constraint_names)

    @cached_property
    def models(self) -> "ModelListGP":
        """BoTorch models of the objectives, then the constraints.

        Their inputs come from :meth:`encode`. Their outputs are minimised, warped and
        standardised; :meth:`predict` undoes that.
        """
        from botorch.models import ModelListGP  # Slow to import.

        with own_torch_state():
            return ModelListGP(*self._problem.model.botorch_models()).eval()

    def encode(self, params: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> Tensor:
        """Parameter dicts as the models' inputs, ``(points, inputs)``."""
        rows = [params] if isinstance(params, Mapping) else list(params)
        return self._problem.model.tensor(self._history.points_at(rows))

    def predict(self, params: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> Prediction:
        """Predict every output at one parameter dict, or at several."""
        with own_torch_state():
            return self._predict(self.encode(params))

    def _predict(self, x: Tensor) -> Prediction:
        model, signs = self._problem.model, self._history.signs
        mean = model.posterior.mean(x)[0]
        variance = torch.cat([model.posterior.moments(part)[1][0] for part in x.split(_CHUNK)], -1)
        values, stds = (
            to_numpy(model.warp.raw(mean)).T,
            to_numpy(model.warp.raw_std(mean, variance)).T,
        )
        feasibility, k = to_numpy(model.log_feasibility(mean, variance).exp()), len(signs)
        objectives = np.maximum(values[:, :k], self._lowest) * signs
        return Prediction(objectives, stds[:, :k], values[:, k:], stds[:, k:], feasibility)

    @property
    def _lowest(self) -> Array:
        """A heavy-tailed objective that was never negative is a size or a time, and cannot be."""
        k = self._history.n_objectives
        heavy_tailed = self._problem.model.warm_start.warps[:k] > 0
        return np.where(heavy_tailed & ~(self._history.y[:, :k] < 0).any(axis=0), 0.0, -np.inf)


def fit_model(study: Study) -> StudyModel:
    """Fit Gaussian processes to any study, whichever sampler ran it.

    Partial evaluations count. If the study's sampler is from this package, its ``device``,
    ``kernel`` and ``deterministic_objective`` apply.

    Raises:
        ValueError: If some objective has no finite value yet, or no parameter varies.
    """
    if not isinstance(study, Study):
        raise TypeError(f"study must be an optuna.Study, not {type(study).__name__}.")
    if (history := read_study(study)) is None:
        raise ValueError(
            f"Study {study.study_name!r} has no trial with a parameter that can vary, so there "
            "is nothing to model. Run some trials first."
        )
    history = history.settled()
    if history.n_observed == 0:
        raise ValueError(
            f"Study {study.study_name!r} has no finite value of some objective, so there is "
            "nothing to model. Run more trials first."
        )
    modeller = modeller_for(study)
    with own_torch_state():
        problem = modeller.problem(study, history, modeller.region(history))
    names = study.metric_names or [f"values_{index}" for index in range(history.n_objectives)]
    return StudyModel(history, problem, list(names))
