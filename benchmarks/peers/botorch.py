"""BoTorch's acquisitions as Optuna samplers: real inputs, no constraints, one trial at a time.

Like every other method they get no reference point; qLogNEHVI infers one as BoTorch advises.
"""

from collections.abc import Callable
from typing import Any

import optuna
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.multi_objective.joint_entropy_search import (
    qLowerBoundMultiObjectiveJointEntropySearch,
)
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.max_value_entropy_search import (
    qLowerBoundMultiObjectiveMaxValueEntropySearch,
)
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.acquisition.multi_objective.utils import compute_sample_box_decomposition
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import get_matheron_path_model
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from botorch.utils.sampling import draw_sobol_samples, manual_seed
from gpytorch.mlls import ExactMarginalLogLikelihood
from optuna.trial import FrozenTrial, TrialState
from torch import Tensor

from benchmarks.problems.base import Params, Space, from_unit_cube

N_MONTE_CARLO = 32
N_PARETO_SAMPLES = 4
N_PARETO_POINTS = 10
N_PARETO_CANDIDATES = 1024
N_RAW_SAMPLES = 256
N_RESTARTS = 4
MAX_ITERATIONS = 50

# Takes the model, inputs in the unit cube, and outputs to maximise.
Acquisition = Callable[[SingleTaskGP, Tensor, Tensor], AcquisitionFunction]


def nehvi(model: SingleTaskGP, x: Tensor, y: Tensor) -> AcquisitionFunction:
    reference = infer_reference_point(y[is_non_dominated(y)])
    return qLogNoisyExpectedHypervolumeImprovement(
        model, reference, x, sampler=_monte_carlo(), prune_baseline=True
    )


def nparego(model: SingleTaskGP, x: Tensor, y: Tensor) -> AcquisitionFunction:
    return qLogNParEGO(model, x, sampler=_monte_carlo(), prune_baseline=True)


def mes(model: SingleTaskGP, x: Tensor, y: Tensor) -> AcquisitionFunction:
    _, fronts = _pareto_samples(model, x)
    boxes = compute_sample_box_decomposition(fronts)
    return qLowerBoundMultiObjectiveMaxValueEntropySearch(model, boxes)


def jes(model: SingleTaskGP, x: Tensor, y: Tensor) -> AcquisitionFunction:
    sets, fronts = _pareto_samples(model, x)
    boxes = compute_sample_box_decomposition(fronts)
    return qLowerBoundMultiObjectiveJointEntropySearch(model, sets, fronts, boxes)


ACQUISITIONS: dict[str, Acquisition] = {f.__name__: f for f in (nehvi, nparego, mes, jes)}


class BoTorchSampler(optuna.samplers.RandomSampler):
    """Fits BoTorch's default model and maximises one acquisition of it."""

    def __init__(self, acquisition: str, seed: int) -> None:
        super().__init__(seed)
        self._acquisition = ACQUISITIONS[acquisition]
        self._seed = seed

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Space:
        return optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, Any]
    ) -> Params:
        trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        rows = [
            [(t.params[name] - d.low) / (d.high - d.low) for name, d in search_space.items()]
            for t in trials
        ]
        x = torch.tensor(rows, dtype=torch.float64)
        y = -torch.tensor([t.values for t in trials], dtype=torch.float64)
        with manual_seed(1000 * self._seed + trial.number):
            model = SingleTaskGP(x, y)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            best, _ = optimize_acqf(
                _without_nan(self._acquisition(model, x, y)),
                bounds=_unit_cube(x),
                q=1,
                num_restarts=N_RESTARTS,
                raw_samples=N_RAW_SAMPLES,
                options={"maxiter": MAX_ITERATIONS},
                retry_on_optimization_warning=False,
            )
        return from_unit_cube(search_space, best[0].tolist())


def _without_nan(acquisition: AcquisitionFunction) -> AcquisitionFunction:
    """MES and JES are not finite at some points, which would stop BoTorch's optimiser."""
    acquisition.register_forward_hook(lambda _, __, value: value.nan_to_num(0.0, 0.0, 0.0))
    return acquisition


def _monte_carlo() -> SobolQMCNormalSampler:
    return SobolQMCNormalSampler(torch.Size([N_MONTE_CARLO]))


def _unit_cube(x: Tensor) -> Tensor:
    return torch.stack([torch.zeros_like(x[0]), torch.ones_like(x[0])])


@torch.no_grad()
def _pareto_samples(model: SingleTaskGP, x: Tensor) -> tuple[Tensor, Tensor]:
    """Pareto sets and fronts of sample paths, by random search that includes the data.

    BoTorch's ``sample_optimal_points`` raises when a front has too few points. Here every sample
    is cut to the size of the smallest instead.
    """
    samples = []
    for _ in range(N_PARETO_SAMPLES):
        sobol = draw_sobol_samples(_unit_cube(x), n=N_PARETO_CANDIDATES, q=1).squeeze(1)
        candidates = torch.cat([sobol, x])
        values = get_matheron_path_model(model)(candidates)
        front = is_non_dominated(values).nonzero().squeeze(1)
        front = front[torch.randperm(len(front))]
        samples.append((candidates[front], values[front]))
    size = min(N_PARETO_POINTS, *(len(points) for points, _ in samples))
    sets = torch.stack([points[:size] for points, _ in samples])
    return sets, torch.stack([values[:size] for _, values in samples])
