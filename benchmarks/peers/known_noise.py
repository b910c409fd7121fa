"""BoTorch's qLogNEHVI on a model with the trials' known noise, as Ax would set it up."""

from typing import Any

import optuna
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.sampling import manual_seed
from gpytorch.mlls import ExactMarginalLogLikelihood
from optuna.trial import FrozenTrial, TrialState

from benchmarks.peers import botorch as peer
from benchmarks.problems.base import Params, from_unit_cube


class KnownNoiseNEHVI(peer.BoTorchSampler):
    """It reads each trial's user attribute ``standard_errors``. Inputs are in the unit cube."""

    def __init__(self, seed: int) -> None:
        super().__init__("nehvi", seed)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, Any]
    ) -> Params:
        if not search_space:
            return {}
        rows = [
            ([t.params[name] for name in search_space], t.values, t.user_attrs["standard_errors"])
            for t in study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        ]
        x, y, errors = (torch.tensor(part, dtype=torch.float64) for part in zip(*rows, strict=True))
        with manual_seed(1000 * self._seed + trial.number):
            model = SingleTaskGP(x, -y, errors**2)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            best, _ = optimize_acqf(
                peer.nehvi(model, x, -y),
                bounds=torch.stack([torch.zeros_like(x[0]), torch.ones_like(x[0])]),
                q=1,
                num_restarts=peer.N_RESTARTS,
                raw_samples=peer.N_RAW_SAMPLES,
                options={"maxiter": peer.MAX_ITERATIONS},
                retry_on_optimization_warning=False,
            )
        return from_unit_cube(search_space, best[0].tolist())
