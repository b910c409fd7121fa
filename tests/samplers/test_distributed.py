"""Many workers on one study: processes on PostgreSQL and on a journal file, and Dask."""

import multiprocessing
import os
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from optuna_mobo import MESMOCPlusSampler, PPESMOCSampler, QPOTSSampler, optimize_decoupled
from optuna_mobo._samplers import batches
from optuna_mobo._study import records
from tests.decoupled import test_decoupled as decoupled
from tests.studies import (
    bowls,
    bowls_at,
    closest_pair,
    new_study,
    points,
    recommendation_error,
    run,
    square,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")


def open_storage(place):
    return place if "://" in place else optuna.storages.JournalStorage(JournalFileBackend(place))


@pytest.fixture(params=["journal", "postgres"])
def place(request, tmp_path):
    if request.param == "journal":
        return str(tmp_path / "journal.log")
    return postgres_url()


def postgres_url():
    if url := os.environ.get("OPTUNA_MOBO_TEST_POSTGRES"):
        return url
    return pytest.skip("no PostgreSQL server: run `.ci/with-postgres make test`")


def work(place, name, kind, n_trials, start, fatal_trial=None):
    count = iter(range(n_trials))

    def objective(trial):
        values = bowls(trial)
        if next(count) == fatal_trial:
            signal.raise_signal(signal.SIGKILL)
        return values

    sampler = kind(seed=0, n_startup_trials=6)
    study = optuna.load_study(study_name=name, storage=open_storage(place), sampler=sampler)
    start.wait(timeout=120)
    study.optimize(objective, n_trials=n_trials)


def run_workers(place, name, kind, n_trials, fatal_trials):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    start = context.Barrier(len(fatal_trials))
    workers = [
        context.Process(target=work, args=(place, name, kind, n_trials, start, fatal))
        for fatal in fatal_trials
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(timeout=300)
    return [worker.exitcode for worker in workers]


def shared_study(place, sampler):
    storage, directions = open_storage(place), ["minimize"] * 2
    return optuna.create_study(
        storage=storage, study_name=uuid.uuid4().hex, directions=directions, sampler=sampler
    )


def assert_sound(study, n_complete):
    complete = study.get_trials(states=[TrialState.COMPLETE])
    assert len(complete) == n_complete
    assert all(tuple(trial.values) == bowls_at(**trial.params) for trial in complete)
    assert closest_pair(study.trials) > 1e-5
    assert recommendation_error(study) < 0.08


@pytest.mark.slow
def test_four_processes_carry_on_when_one_is_killed(place):
    for kind in (QPOTSSampler, PPESMOCSampler):
        study = shared_study(place, kind())
        exits = run_workers(place, study.study_name, kind, 6, [None, None, None, 3])
        assert exits == [0, 0, 0, -signal.SIGKILL]
        assert len(study.get_trials(states=[TrialState.RUNNING])) == 1
        assert_sound(study, 3 * 6 + 3)


def test_four_processes_take_the_four_points_of_one_batch(tmp_path):
    place = str(tmp_path / "journal.log")
    study = shared_study(place, optuna.samplers.RandomSampler(0))
    study.optimize(bowls, n_trials=9)
    assert run_workers(place, study.study_name, PPESMOCSampler, 1, [None] * 4) == [0] * 4
    (batch,) = [b for t in study.trials if (b := records.read_batch(t)) and b.points]
    np.testing.assert_allclose(points(study.trials[9:]), [[p["x"], p["y"]] for p in batch.points])


def test_a_worker_that_dies_while_choosing_a_batch_is_not_waited_for_long(monkeypatch):
    monkeypatch.setattr(batches, "_MAX_WAIT_SECONDS", 0.2)
    study = run(PPESMOCSampler, bowls, 6)
    dead = study.ask()
    records.write_batch(study, dead, records.Batch(dead.number, 4, None))
    study.optimize(bowls, n_trials=4)
    assert [bool(records.read_batch(trial)) for trial in study.trials[7:]] == [True] + [False] * 3


def test_workers_that_choose_at_the_same_moment_notice_a_collision(monkeypatch):
    study = run(QPOTSSampler, bowls, 8)
    first, second = study.ask(), study.ask()
    choose = QPOTSSampler._choose

    def overtaken(self, problem, proposal, size):
        picks = choose(self, problem, proposal, size)
        if proposal.takes_from_batch:
            records.write_proposal(study, first, proposal.codes_at(picks[0]))
        return picks

    monkeypatch.setattr(QPOTSSampler, "_choose", overtaken)
    assert np.linalg.norm(np.subtract(square(second), square(first))) > 0.01


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as c,
    ):
        yield c


def test_a_study_runs_on_a_dask_cluster(client):
    storage = pytest.importorskip("optuna_integration.dask").DaskStorage(client=client)
    study = new_study(QPOTSSampler, storage=storage)
    client.gather([client.submit(study.optimize, bowls, n_trials=6, pure=False) for _ in range(4)])
    assert_sound(study, 24)


def test_a_warm_start_runs_on_a_dask_cluster(client):
    storage = pytest.importorskip("optuna_integration.dask").DaskStorage(client=client)
    source = run(QPOTSSampler, bowls, 16)
    study = new_study(QPOTSSampler, storage=storage, source_studies=[source])
    client.gather([client.submit(study.optimize, bowls, n_trials=6, pure=False) for _ in range(2)])
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 12
    assert any(study.trials[0].params == trial.params for trial in source.best_trials)


def run_example(name, argument):
    script = Path(__file__).parents[2] / "examples" / name
    return subprocess.check_output([sys.executable, script, argument], text=True, timeout=300)


@pytest.mark.slow
def test_the_dask_example_runs(client):
    assert run_example("dask_cluster.py", client.scheduler.address).startswith("24 trials")


def test_the_postgres_example_runs():
    url = postgres_url()
    assert "on the front" in run_example("postgres.py", url)
    study = optuna.load_study(study_name="postgres-example", storage=url)
    assert len(study.get_trials(states=[TrialState.COMPLETE])) >= 15


def test_decoupled_evaluations_run_on_dasks_executor(client):
    study = new_study(MESMOCPlusSampler, n_startup_trials=3)
    functions = decoupled.OBJECTIVES, decoupled.CONSTRAINTS
    executor = client.get_executor(pure=False)
    optimize_decoupled(study, decoupled.suggest, *functions, n_evaluations=30, executor=executor)
    decoupled.assert_truthful(study)
    assert study.get_trials(states=[TrialState.PRUNED])
