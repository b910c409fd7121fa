"""The task leaves the process, and the user's settings, as it found them."""

import json
import os
import random
import runpy
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
import torch

from optuna_mobo.integrations import _keras, _timing
from optuna_mobo.integrations.mnist import MNISTTask
from tests.integrations.mnist.test_mnist import IMAGES, LABELS, PARAMS, pytestmark  # noqa: F401


@pytest.fixture
def import_keras(tmp_path, monkeypatch):
    """Import a stand-in for Keras afresh. Returns the KERAS_BACKEND that it saw."""
    (tmp_path / "keras.py").write_text("import os\nseen = os.environ.get('KERAS_BACKEND')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "keras")
    monkeypatch.delenv("KERAS_BACKEND", raising=False)
    monkeypatch.setenv("KERAS_HOME", str(tmp_path))

    def import_keras(configured, installed):
        if configured:
            (tmp_path / "keras.json").write_text(json.dumps({"backend": configured}))
        monkeypatch.setattr("importlib.util.find_spec", lambda name: name in installed)
        before = dict(os.environ)
        seen = runpy.run_path(_keras.__file__)["keras"].seen
        assert dict(os.environ) == before
        return seen

    return import_keras


@pytest.mark.parametrize(
    ("configured", "installed", "imposed"),
    [
        (None, [], "torch"),
        ("tensorflow", [], "torch"),
        ("tensorflow", ["tensorflow"], None),
        ("jax", ["jax"], None),
    ],
)
def test_torch_only_stands_in_for_an_absent_default(import_keras, configured, installed, imposed):
    assert import_keras(configured, installed) == imposed


def test_the_variable_outranks_the_file(import_keras, monkeypatch):
    monkeypatch.setenv("KERAS_BACKEND", "numpy")
    assert import_keras("jax", ["numpy"]) == "numpy"


def test_a_chosen_backend_that_is_absent_is_named(import_keras):
    with pytest.raises(ImportError, match=r"keras\.json chooses the backend 'jax'"):
        import_keras("jax", [])


@pytest.fixture
def blas():
    """BLAS with two threads. While a thread that set the count lives, no other can change it."""

    def in_a_passing_thread(function):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()

    blas = _timing.ThreadpoolController().select(user_api="blas")
    limiter = in_a_passing_thread(lambda: blas.limit(limits=2))
    if {library["num_threads"] for library in blas.info()} != {2}:
        pytest.skip("this BLAS's thread count cannot be set")
    yield blas
    in_a_passing_thread(limiter.restore_original_limits)


def test_two_timings_at_once_leave_blas_its_threads(blas):
    """Each waits for the other where it can, so that the first to start is the first to end."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def early():
        first_in.set()
        second_in.wait(0.3)

    def late():
        second_in.set()
        first_out.wait(5)

    with ThreadPoolExecutor(2) as pool:
        before = blas.info()
        first = pool.submit(_timing.least_seconds, [early], 1)
        first.add_done_callback(lambda _: first_out.set())
        first_in.wait(5)
        pool.submit(_timing.least_seconds, [late], 1).result()
        assert blas.info() == before


def test_a_trial_changes_no_global_generator_filter_or_variable():
    def state():
        generators = random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002
        return generators, list(warnings.filters), dict(os.environ)

    task = MNISTTask(IMAGES, LABELS)
    task(optuna.trial.FixedTrial(PARAMS))  # Keras imports some of its parts on first use.
    before = state()
    task(optuna.trial.FixedTrial(PARAMS))
    np.testing.assert_equal(state(), before)
