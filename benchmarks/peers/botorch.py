"""BoTorch's qLogNEHVI as an Optuna sampler: real inputs, no constraints, one trial at a time.

Like every other method it gets no reference point, and infers one as BoTorch advises.
"""

from collections.abc import Sequence
from typing import Any

import optuna
import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from botorch.utils.sampling import manual_seed
from gpytorch.mlls import ExactMarginalLogLikelihood
from optuna.trial import FrozenTrial, TrialState
from torch import Tensor

from benchmarks.problems.base import Params, Space, from_unit_cube

# These are smaller than BoTorch's tutorials use, so that the experiments fit on two cores.
N_MONTE_CARLO = 32
N_RAW_SAMPLES = 256
N_RESTARTS = 4
MAX_ITERATIONS = 50


class NEHVISampler(optuna.samplers.RandomSampler):
    """Fits BoTorch's default model and maximises qLogNEHVI."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._seed = seed

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Space:
        return optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, Any]
    ) -> Params:
        if not search_space:
            return {}
        trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        rows = [
            [(t.params[name] - d.low) / (d.high - d.low) for name, d in search_space.items()]
            for t in trials
        ]
        x = torch.tensor(rows, dtype=torch.float64)
        y = -torch.tensor([t.values for t in trials], dtype=torch.float64)
        with manual_seed(1000 * self._seed + trial.number):
            model = SingleTaskGP(x, y, self._noise_variances(trials))
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            acquisition = qLogNoisyExpectedHypervolumeImprovement(
                model,
                infer_reference_point(y[is_non_dominated(y)]),
                x,
                sampler=SobolQMCNormalSampler(torch.Size([N_MONTE_CARLO])),
                prune_baseline=True,
            )
            best, _ = optimize_acqf(
                acquisition,
                bounds=torch.stack([torch.zeros_like(x[0]), torch.ones_like(x[0])]),
                q=1,
                num_restarts=N_RESTARTS,
                raw_samples=N_RAW_SAMPLES,
                options={"maxiter": MAX_ITERATIONS},
                retry_on_optimization_warning=False,
            )
        return from_unit_cube(search_space, best[0].tolist())

    def _noise_variances(self, trials: Sequence[FrozenTrial]) -> Tensor | None:
        """Return ``None``, so that the model fits the noise."""
        return None


class KnownNoiseNEHVISampler(NEHVISampler):
    """Takes the noise from each trial's user attribute ``standard_errors``, as Ax would."""

    def _noise_variances(self, trials: Sequence[FrozenTrial]) -> Tensor:
        errors = [trial.user_attrs["standard_errors"] for trial in trials]
        return torch.tensor(errors, dtype=torch.float64) ** 2
