"""The package's acquisitions on the cases of ``exact_entropy.py``, beside the exact answers."""

import numpy as np
import torch

from optuna_mobo._acquisition.adf import MESMOCPlusAcquisition
from optuna_mobo._acquisition.ep import expectation_propagation
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._acquisition.pesmo import PESMOAcquisition
from tests.acquisition import exact_entropy as exact
from tests.surrogates import known_surrogate, tensor


def model_and_fronts(case):
    setting, size = case.setting, max(map(len, case.sets))
    grid = setting.grid
    model = known_surrogate(grid[case.rows], case.y, 2, setting.lengthscale, setting.noise)
    return model, ParetoSamples(
        tensor([grid[np.resize(rows, size)] for rows in case.sets]),
        tensor([[np.resize(row, size) for row in front] for front in case.fronts]),
        torch.tensor([[i < len(rows) for i in range(size)] for rows in case.sets]),
    )


def acquisitions(case):
    """Return PESMO, MESMOC+ and MESMOC+log on the case's own Pareto samples."""
    model, fronts = model_and_fronts(case)
    conditioned = expectation_propagation(model, fronts, tensor(case.setting.grid[case.rows]))
    assert conditioned.converged.all()
    forms = (MESMOCPlusAcquisition(model, fronts, log_variance) for log_variance in (False, True))
    return PESMOAcquisition(model, fronts, conditioned), *forms


def comparisons(case):
    """Return, for each method, its terms and the exact ones."""
    pesmo, mesmoc, mesmoc_log = acquisitions(case)
    grid, rng = tensor(case.setting.grid), np.random.default_rng(0)
    batches = np.array([rng.choice(len(grid), 3, replace=False) for _ in range(20)])
    variance_form, log_form = exact.front_entropy(case)
    joint = torch.stack([pesmo.joint(grid[rows]) for rows in batches], dim=1)
    return {
        "PESMO": (pesmo(grid).numpy(), exact.set_information(case, np.arange(len(grid))[:, None])),
        "PPESMOC": (joint.numpy(), exact.set_information(case, batches)),
        "MESMOC+": (mesmoc(grid).numpy(), variance_form),
        "MESMOC+log": (mesmoc_log(grid).numpy(), log_form),
    }


def correlations(ours, truth):
    """Return the correlation of the sums, then of each black box's term; NaN for a flat one."""
    pairs = [(ours.sum(0), truth.sum(0)), *zip(ours, truth, strict=True)]
    return [np.corrcoef(*pair)[0, 1] if np.ptp(pair, axis=1).all() else np.nan for pair in pairs]


def peak_height(ours, truth):
    return ours.sum(0).max() / truth.sum(0).max()
