"""A sampler in its surroundings: other machines, other threads, small databases and `help()`."""

import inspect
import json
import os
import pickle
import pickletools
import pydoc
import subprocess
import sys
import uuid
import warnings
from importlib.metadata import version

import gpytorch
import numpy as np
import optuna
import pytest
import threadpoolctl
import torch
from optuna.distributions import FloatDistribution

import optuna_mobo
from optuna_mobo import MOBOWarning, QPOTSSampler, fit_model
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._problem_builder import builder
from optuna_mobo._study import limits, records
from tests.studies import bowls, new_study, own_warnings, points, run

SHARED = {"seed", "n_startup_trials", "independent_sampler", "deterministic_objective", "device"}
SHARED |= {"warn_independent_sampling", "constraints_func", "known_constraints", "kernel"}


def test_signature_and_help_show_every_keyword_with_its_default_and_meaning(kind):
    parameters, text = inspect.signature(kind).parameters, pydoc.plain(pydoc.render_doc(kind))
    assert parameters.keys() > SHARED
    assert {name: p.default for name, p in parameters.items()} == kind()._arguments
    assert all(f" {name}: " in kind.__doc__ for name in parameters)
    assert "n_startup_trials: int | None = None" in text
    assert "**" not in text.partition("Methods inherited")[0]


def test_the_version_is_the_installed_one():
    assert optuna_mobo.__version__ == version("optuna-mobo")


def test_heavy_libraries_load_when_they_are_first_needed():
    script = """
import sys, optuna, optuna_mobo
def show(): print(*sorted({"torch", "botorch", "pymoo"} & sys.modules.keys()), sep="+")
show()
study = optuna.create_study(sampler=optuna_mobo.QPOTSSampler(n_startup_trials=2))
study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=3)
model = optuna_mobo.fit_model(study)
show()
model.models
show()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.splitlines() == ["", "torch", "botorch+torch"], result.stderr


def test_a_pickle_names_only_the_public_class(kind):
    operations = list(pickletools.genops(pickle.dumps(run(kind, bowls, 7).sampler, protocol=2)))
    named = {argument for code, argument, _ in operations if code.name == "GLOBAL"}
    assert named == {f"optuna_mobo {kind.__name__}"}


def test_a_pickle_from_a_later_release_is_refused():
    with pytest.raises(ValueError, match="Upgrade optuna-mobo"):
        QPOTSSampler().__setstate__({"format": 99})


def test_a_sampler_built_beside_a_gpu_runs_without_one(kind, monkeypatch):
    with monkeypatch.context() as elsewhere:
        for name in ("is_available", "_lazy_init"):
            elsewhere.setattr(torch.cuda, name, lambda: pytest.fail("CUDA was touched"))
        elsewhere.setattr(torch.cuda, "device_count", lambda: 1)
        packed = pickle.dumps(kind(seed=0, n_startup_trials=6))
        kind(device="cuda")
    study = optuna.create_study(directions=["minimize"] * 2, sampler=pickle.loads(packed))
    study.optimize(bowls, n_trials=7)
    np.testing.assert_array_equal(points(study.trials), points(run(kind, bowls, 7).trials))


def fill_the_gpu(monkeypatch, owner, name, error=torch.OutOfMemoryError):
    """`owner.name` runs out of memory until "cpu" is asked for. "cpu:0" stands in for a GPU."""
    asked, resolve, original = [None], builder.resolve_device, getattr(owner, name)

    def on_a_full_gpu(*arguments):
        if asked[-1] != "cpu":
            raise error
        return original(*arguments)

    monkeypatch.setattr(builder, "resolve_device", lambda d: asked.append(d) or resolve(d))
    monkeypatch.setattr(owner, name, on_a_full_gpu)


@pytest.mark.parametrize("step", ["fit_surrogate", "_choose"])
def test_a_full_gpu_costs_one_warning_and_no_trial(kind, step, monkeypatch):
    fill_the_gpu(monkeypatch, kind if step == "_choose" else builder, step)
    with pytest.warns(MOBOWarning, match="out of memory") as caught:
        study = run(kind, bowls, 8, device="cpu:0")
        fit_model(study)
    assert len(own_warnings(caught)) == 1
    assert all(trial.values for trial in study.trials)


@pytest.mark.parametrize(
    "message",
    [
        "CUDA error: out of memory\nCUDA kernel errors might be asynchronously reported",
        "CUDA driver error: out of memory",
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "CUDA error: CUBLAS_STATUS_NOT_INITIALIZED when calling `cublasCreate(handle)`",
        "cusolver error: CUSOLVER_STATUS_INTERNAL_ERROR, when calling `cusolverDnCreate(handle)`",
    ],
)
@pytest.mark.parametrize("step", ["fit_surrogate", "ones"])
def test_every_report_of_a_full_gpu_leads_to_the_cpu(message, step, monkeypatch):
    error, ones, tries = RuntimeError(message), torch.ones, []

    def full_at_first_touch(*arguments, **options):
        if "device" in options and not tries:
            tries.append(1)
            raise error
        return ones(*arguments, **options)

    study = run(QPOTSSampler, bowls, 6, device="cpu:0")
    if step == "ones":
        monkeypatch.setattr(torch, "ones", full_at_first_touch)
    else:
        fill_the_gpu(monkeypatch, builder, step, error)
    with pytest.warns(MOBOWarning, match="out of memory"):
        study.optimize(bowls, n_trials=1)
    assert study.trials[-1].values


def test_another_cuda_error_is_not_hidden(monkeypatch):
    fill_the_gpu(monkeypatch, builder, "fit_surrogate", RuntimeError("CUDA error: illegal access"))
    with pytest.raises(RuntimeError, match="illegal access"):
        run(QPOTSSampler, bowls, 7, device="cpu:0")


def test_a_gpu_that_fills_after_the_fit_does_not_stop_predict(monkeypatch):
    study, point = run(QPOTSSampler, bowls, 6, device="cpu:0"), {"x": 0.5, "y": 0.5}
    expected, model = fit_model(study).predict(point).values, fit_model(study)
    first = model._problem
    fill_the_gpu(monkeypatch, Predictor, "predict")
    with pytest.warns(MOBOWarning, match="out of memory"):
        np.testing.assert_allclose(model.predict(point).values, expected)
    assert model._problem is not first


def test_a_full_gpu_does_not_stop_fit_model(monkeypatch):
    study = run(QPOTSSampler, bowls, 6, device="cpu:0")
    fill_the_gpu(monkeypatch, builder, "fit_surrogate")
    with pytest.warns(MOBOWarning, match="out of memory"):
        assert np.isfinite(fit_model(study).predict({"x": 0.5, "y": 0.5}).values).all()


def test_other_threads_see_no_change_even_during_a_fit():
    """The kernel looks, from inside the fit, at what an objective in another thread would see."""
    seen, blas = [], threadpoolctl.ThreadpoolController().select(user_api="blas")

    def look():
        threads = [library.num_threads for library in blas.lib_controllers]
        seen.append((hash(torch.get_rng_state().numpy().tobytes()), [*warnings.filters], threads))

    class Watching(gpytorch.kernels.RBFKernel):
        def __init__(self, d):
            super().__init__(ard_num_dims=d)
            layer = torch.nn.Linear(d, 1)
            self.lengthscale = 1 + torch.rand(d) + torch.rand_like(layer.bias) + layer.weight.abs()
            look()

        def forward(self, *arguments, **options):
            look()
            return super().forward(*arguments, **options)

    first = run(QPOTSSampler, bowls, 7, kernel=Watching)  # Imports may add filters of their own.
    torch.rand(1)
    with blas.limit(limits=2):
        seen.clear()
        look()
        second = run(QPOTSSampler, bowls, 7, kernel=Watching)
    assert len(seen) > 10
    assert all(state == seen[0] for state in seen)
    np.testing.assert_array_equal(points(first.trials), points(second.trials))


def test_a_record_of_any_size_is_stored_in_pieces_that_mysql_can_hold():
    study = new_study(QPOTSSampler)
    trial = study.ask()
    for scale in (1.0, 2.0):  # Quotes and Greek letters grow most when they are escaped.
        params = {'"λ' * 200 + str(i): scale * i for i in range(limits.LIMITS[limits.PARAMETERS])}
        records.write_proposal(study, trial, params)
        assert records.read_proposal(study.trials[0]) == params
    call = records.Evaluation("+".join(["a long name"] * 64), {0: 1.0}, {}, 1.0)
    records.write_evaluation(study, trial, call)
    assert records.read_evaluations(study.trials[0]) == [call]
    for key, value in study.trials[0].system_attrs.items():
        assert len(key) <= 512
        assert len(json.dumps(value).encode()) <= 65_535


def test_the_largest_batch_with_the_most_parameters_runs_on_mariadb():
    if not (url := os.environ.get("OPTUNA_MOBO_TEST_MYSQL")):
        pytest.skip("no MariaDB server: run `.ci/with-mariadb make test`")
    names = [f"encoder.layer_{i}.dropout" for i in range(limits.LIMITS[limits.PARAMETERS])]
    space, options = dict.fromkeys(names, FloatDistribution(0, 1)), {"batch_size": limits.BATCH}
    where = {"storage": url, "study_name": uuid.uuid4().hex}
    study = optuna.create_study(directions=["minimize"] * 2, **where)
    for row in np.random.default_rng(0).random((4, len(names))).tolist():
        params = dict(zip(names, row, strict=True))
        study.add_trial(optuna.create_trial(params=params, distributions=space, values=row[:2]))
    workers = [
        optuna.load_study(sampler=QPOTSSampler(seed=seed, n_startup_trials=4, **options), **where)
        for seed in range(2)
    ]
    asked = [worker.ask(space).params for worker in workers]
    batch = records.read_batch(study.trials[4])
    assert len(batch.points) == limits.BATCH
    assert asked == [pytest.approx(point) for point in batch.points[:2]]
