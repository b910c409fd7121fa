"""Everything computes on the chosen device."""

import ast
from pathlib import Path

import gpytorch
import pytest
import torch

import optuna_mobo
from optuna_mobo import PESMOSampler, QPOTSSampler, fit_model, recommend
from tests.studies import bowls, miss, run


def constrained_and_failing(trial):
    values = bowls(trial)
    trial.set_constraint("right", 0.3 - trial.params["x"])
    return (float("inf"), 1.0) if trial.number in (1, 3) else values


@pytest.fixture
def meta_by_default():
    """A tensor made without a device now has no data, and fails when it meets a real one."""
    torch.set_default_device("meta")
    yield
    torch.set_default_device(None)


def test_no_tensor_strays_to_the_default_device(kind, meta_by_default):
    study = run(kind, constrained_and_failing, 9, device="cpu")
    assert recommend(study, observed_only=True)
    assert fit_model(study).models.models[0].train_targets.device.type == "cpu"


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (QPOTSSampler, {"paths": "nystrom", "batch_size": 2}),
        (QPOTSSampler, {"kernel": lambda d: gpytorch.kernels.RQKernel(ard_num_dims=d)}),
        (PESMOSampler, {"hyperparameters": "sampled"}),
    ],
)
def test_no_option_strays_to_the_default_device(kind, options, meta_by_default):
    assert run(kind, bowls, 7, device="cpu", **options).trials[-1].values


def test_only_the_helper_converts_to_numpy():
    found = [
        (path.name, node.attr)
        for path in Path(optuna_mobo.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in ("numpy", "cpu", "from_numpy")
    ]
    assert sorted(found) == [("_tensors.py", "cpu"), ("_tensors.py", "numpy")]


def test_no_tensor_is_converted_to_numpy_implicitly(kind, monkeypatch):
    """On the CPU `np.asarray(tensor)` works; on a GPU it would not."""
    monkeypatch.setattr(torch.Tensor, "__array__", lambda *_, **__: pytest.fail("implicit"))
    assert recommend(run(kind, constrained_and_failing, 9))


def test_a_device_without_float64_is_explained(monkeypatch):
    ones = torch.ones

    def like_apples_mps(*arguments, dtype, device):
        if dtype == torch.float64:
            raise TypeError("Cannot convert a MPS Tensor to float64 dtype")
        return ones(*arguments, dtype=dtype)

    monkeypatch.setattr(torch, "ones", like_apples_mps)
    with pytest.raises(ValueError, match=r"device='mps' has no float64.*device='cpu'"):
        QPOTSSampler(device="mps")


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_is_the_default_and_finds_the_front(kind):
    study = run(kind, constrained_and_failing, 20)
    assert fit_model(study).encode(study.trials[0].params).device.type == "cuda"
    assert miss(study) < 0.08
