"""Everything computes on the chosen device."""

import ast
from pathlib import Path

import gpytorch
import optuna
import pytest
import torch
from optuna.distributions import FloatDistribution
from torch.overrides import TorchFunctionMode

import optuna_mobo
from optuna_mobo import PESMOSampler, QPOTSSampler, fit_model, recommend
from tests.studies import NEAR_THE_FRONT, bowls, bowls_at, miss, new_study, run, runs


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


def study_with_trials(n_trials, **options):
    """The trials are on a golden-ratio lattice, so that they do not depend on any seed."""
    study, space = new_study(QPOTSSampler, **options), dict.fromkeys("xy", FloatDistribution(0, 1))
    for index in range(n_trials):
        x, y = (index + 0.5) / n_trials, index * 0.618034 % 1
        values, params = bowls_at(x, y), {"x": x, "y": y}
        study.add_trial(optuna.create_trial(params=params, distributions=space, values=values))
    return study


@pytest.mark.parametrize(("n_trials", "looks_for_cuda"), [(100, False), (256, True)])
def test_cuda_is_started_only_for_large_work(n_trials, looks_for_cuda, monkeypatch):
    study, looks = study_with_trials(n_trials), []
    monkeypatch.setattr(torch.cuda, "is_available", lambda: looks.append(1))
    study.optimize(bowls, n_trials=1)
    assert bool(looks) == looks_for_cuda


class Waits(TorchFunctionMode):
    """Counts the calls that would wait for a GPU, even those on tensors that stay on the host."""

    count = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name = getattr(func, "__name__", "")
        self.count += name in (
            "cpu",
            "item",
            "tolist",
            "nonzero",
            "__bool__",
            "__float__",
            "__int__",
        )
        self.count += name == "equal" and args[0].shape == args[1].shape
        if name in ("__getitem__", "__setitem__"):
            index = args[1] if isinstance(args[1], tuple) else [args[1]]
            self.count += any(torch.is_tensor(i) and i.dtype == torch.bool for i in index)
        return func(*args, **(kwargs or {}))


def test_a_suggestion_waits_for_the_device_at_most_40_times_on_average():
    study = study_with_trials(50)
    study.optimize(bowls, n_trials=1)
    with Waits() as waits:
        study.optimize(bowls, n_trials=12)
    assert 12 <= waits.count <= 40 * 12


needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


@needs_cuda
def test_cuda_is_the_default_for_large_work():
    study = study_with_trials(256)
    assert fit_model(study).encode(study.trials[0].params).device.type == "cuda"


@needs_cuda
def test_a_search_on_cuda_finds_the_front(kind):
    studies = runs(kind, constrained_and_failing, 24, device="cuda")
    assert fit_model(studies[0]).encode(studies[0].trials[0].params).device.type == "cuda"
    assert miss(*studies) < NEAR_THE_FRONT
