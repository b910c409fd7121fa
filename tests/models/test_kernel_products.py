"""Large kernel products, in chunks and through KeOps, against one dense product."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import gpytorch
import numpy as np
import pytest

from optuna_mobo import QPOTSSampler, fit_model
from optuna_mobo._models import kernel_products
from tests.studies import bowls, run
from tests.surrogates import exact_posterior, known_surrogate, wavy_data


def test_chunked_predictions_agree_with_a_dense_gaussian_process():
    (x, y), at = wavy_data(gaps=False), np.random.default_rng(0).random((20_000, 3))
    model = known_surrogate(x, y, 2, 0.4, 0.01)
    mean, covariance = exact_posterior(x, y, at[::97], 0.4, 0.01)
    predicted = model.predict(at)
    np.testing.assert_allclose(model.median(at)[::97], mean, atol=1e-6)
    np.testing.assert_allclose(predicted.latent_mean[::97], mean, atol=1e-6)
    np.testing.assert_allclose(predicted.latent_std[::97, 0] ** 2, covariance.diagonal(), atol=1e-9)


def predict_reaches_keops():
    from pykeops.torch import LazyTensor

    model = fit_model(run(QPOTSSampler, bowls, 8))
    points = [{"x": x, "y": y} for x, y in np.random.default_rng(0).random((1000, 2))]
    spy = mock.patch.object(
        LazyTensor, "__matmul__", side_effect=LazyTensor.__matmul__, autospec=True
    )
    with spy as matmul:
        dense = model.predict(points).values
        assert not matmul.called
        kernel_products._MIN_KEOPS_ENTRIES = 2 * 8 * 1000
        np.testing.assert_allclose(model.predict(points).values, dense, atol=1e-6)
        assert matmul.called

    def kernel(d):
        return gpytorch.kernels.keops.MaternKernel(ard_num_dims=d)

    assert run(QPOTSSampler, bowls, 8, kernel=kernel).trials[-1].values


@pytest.mark.slow
def test_a_large_prediction_goes_through_keops_and_agrees_with_the_dense_one():
    keops = Path(sys.prefix) / "keops"
    if not keops.exists():
        pytest.skip("PyKeOps is not installed; `make test-slow` installs it")
    script = "from tests.models.test_kernel_products import predict_reaches_keops as check; check()"
    environment = os.environ | {"PYTHONPATH": str(keops)}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=root, env=environment)
