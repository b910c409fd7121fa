"""The loops that people really write: time limits, optimiser steps, folds and long boostings."""

import math
import warnings

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler, TPESampler
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from optuna_mobo import QPOTSSampler, fit_model, recommend, report, should_prune
from tests.stopping import limited
from tests.stopping.curves import (
    N_STEPS,
    ask,
    error_at,
    finish,
    new_study,
    settled_study,
    stopped_at,
)
from tests.studies import own_warnings, slow

pytestmark = pytest.mark.filterwarnings("ignore:.*from the parameters, so this .* may be luck")


def median(measure, studies):
    return np.median([measure(study) for study in studies])


def widest_recommended(study):
    return max(point.params["width"] for point in recommend(study))


@pytest.mark.search
@pytest.mark.parametrize(
    ("way", "n_objectives"),
    [
        ("pruned", 1),
        slow("pruned", 2),
        slow("timeout", 2),
        slow("pruned-silently", 1),
        slow("nan", 1),
    ],
)
def test_trials_that_cannot_finish_are_avoided_and_never_recommended(way, n_objectives):
    ours, peers = (
        [limited.limited_study(kind(seed=seed), way, n_objectives) for seed in range(3)]
        for kind in (QPOTSSampler, TPESampler)
    )
    assert median(limited.n_lost, ours) <= min(10, median(limited.n_lost, peers))
    assert median(limited.lowest_error, ours) < median(limited.lowest_error, peers)
    assert median(limited.needless_error, ours) < 0.03
    assert median(widest_recommended, ours) <= 200


@pytest.mark.slow
def test_every_sampler_learns_a_time_limit(kind):
    studies = [limited.limited_study(kind(seed=s), "pruned", 2, n_trials=26) for s in range(3)]
    assert median(limited.n_lost, studies) <= 7  # Random search loses 13 of these 16.


@pytest.mark.slow
def test_a_time_limit_is_learned_from_killed_workers_too():
    studies = [limited.limited_study(QPOTSSampler(seed=s), "killed", n_trials=70) for s in range(3)]
    assert median(lambda study: limited.n_lost(study, first=50), studies) <= 4
    assert median(widest_recommended, studies) <= 200


@pytest.mark.parametrize("way", ["pruned", slow("timeout")])
def test_a_source_passes_on_where_trials_do_not_finish(way):
    source = limited.limited_study(RandomSampler(0), way)
    samplers = [QPOTSSampler(seed=seed, source_studies=[source]) for seed in range(3)]
    studies = [limited.limited_study(sampler, way, n_trials=25) for sampler in samplers]
    assert median(lambda study: limited.n_lost(study, first=0), studies) <= 5


def by_batches(trial, counts, rule="ours", planned=False):
    """Five epochs. With `counts` the step is the optimiser's, and otherwise the epoch."""
    x, batch = trial.suggest_float("x", 0, 1), trial.suggest_categorical("batch", [16, 64, 512])
    steps_per_epoch = math.ceil(5000 / batch) if counts else 1
    for epoch in range(1, 6):
        error = error_at(x, 2 * epoch) + (batch == 512) / 20
        if rule == "ours":
            report(trial, error, epoch * steps_per_epoch, 5 * steps_per_epoch if planned else None)
        else:
            trial.report(error, epoch * steps_per_epoch)
        if should_prune(trial) if rule == "ours" else (epoch == 1 and trial.number > 7):
            trial.set_user_attr("stopped at", epoch)
            raise optuna.TrialPruned
    return error


@pytest.mark.parametrize("planned", [False, True])
def test_optimiser_steps_stop_the_same_trials_as_epochs(planned):
    def stops(counts):
        study = new_study(1)
        study.optimize(lambda trial: by_batches(trial, counts, planned=planned), n_trials=30)
        return [(t.params["batch"], t.user_attrs.get("stopped at")) for t in study.trials]

    stopped = stops(counts=True)
    assert stopped == stops(counts=False)
    assert {batch for batch, epoch in stopped if epoch} == {16, 64, 512}
    assert 5 not in [epoch for _, epoch in stopped]


def test_optimiser_steps_are_as_informative_as_epochs_under_optunas_pruners():
    def predicted(counts):
        study = new_study(1)
        study.optimize(lambda trial: by_batches(trial, counts, "optuna"), n_trials=20)
        return fit_model(study).predict(study.trials).values

    np.testing.assert_allclose(predicted(counts=True), predicted(counts=False), atol=1e-4)


@pytest.mark.parametrize("how", ["learned", "last step", "one past it"])
def test_no_trial_is_stopped_at_its_last_step_when_lengths_are_tuned(how):
    def objective(trial):
        x, n = trial.suggest_float("x", 0, 1), trial.suggest_int("rounds", 2, 60, log=True)
        for step in range(n):
            n_steps = {"learned": [], "last step": [n - 1], "one past it": [n]}[how]
            report(trial, error := error_at(x, step), step, *n_steps)
            if should_prune(trial):
                assert step < n - 1
                raise optuna.TrialPruned
        return error

    study = new_study(1)
    study.optimize(objective, n_trials=50)
    assert len(study.get_trials(states=[TrialState.PRUNED])) >= 15


def test_not_even_a_broken_constraint_stops_a_trial_at_its_planned_end():
    trial = ask(new_study(), 0.5)
    trial.set_constraint("size", 1.0)
    for step, verdict in (8, True), (9, False):
        report(trial, [1, 2], step, n_steps=9)
        assert should_prune(trial) == verdict


def test_steps_that_start_again_cost_one_warning_and_the_first_fold_still_counts():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        for fold in range(3):
            for step in range(N_STEPS):
                report(trial, [error_at(x, step) + fold / 10, 100], step)
                if should_prune(trial):
                    assert fold == 0
                    raise optuna.TrialPruned
        return error_at(x, N_STEPS) + 0.1, 100

    study = new_study()
    with warnings.catch_warnings(record=True, action="always") as caught:
        study.optimize(objective, n_trials=15)
    assert ["went back" in message for message in own_warnings(caught)] == [True]
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE, TrialState.PRUNED}


@pytest.mark.parametrize(("bad", "n_bad"), [(math.nan, 60), (math.inf, 150)])
def test_a_metric_that_starts_as_nan_stops_no_trial_but_one_that_stays_so_does(bad, n_bad):
    def late(x, step):
        return [bad if step < n_bad else error_at(x, (step - n_bad) / 30), 100]

    study = settled_study(late, steps := range(400))
    assert stopped_at(ask(study, 0.3), late, steps) is None
    assert stopped_at(ask(study, 1.0), late, steps) >= n_bad
    assert stopped_at(ask(study, 0.3), lambda x, step: [bad, 100], steps) in range(n_bad, 350)


def test_a_queued_trial_is_never_stopped_on_a_forecast():
    study = settled_study()
    assert stopped_at(ask(study, 0.9)) is not None
    study.enqueue_trial({"x": 0.9})
    (trial := study.ask()).suggest_float("x", 0, 1)
    assert stopped_at(trial) is None
    assert stopped_at(trial, lambda x, step: [math.nan, 100], range(N_STEPS, 20)) is not None


@pytest.mark.parametrize("n_objectives", [1, 2])
def test_thousands_of_steps_write_less_than_optuna_and_read_next_to_nothing(n_objectives, tmp_path):
    class Counting(JournalStorage):
        n_reads = 0

        def _sync_with_backend(self):
            self.n_reads += 1
            super()._sync_with_backend()

    def cost(name, k, step_once):
        storage = Counting(JournalFileBackend(str(path := tmp_path / name)))
        study = new_study(k, storage=storage)
        for x in 0.5, 0.6, 0.7:
            finish(study, x, lambda x, step: [error_at(x, step / 300)] * k, range(0, 3000, 300))
        trial, before = ask(study, 0.3), (path.stat().st_size, storage.n_reads)
        for step in range(3000):
            step_once(trial, error_at(0.3, step / 300), step)
        return np.subtract((path.stat().st_size, storage.n_reads), before)

    ours = cost(
        "ours", n_objectives, lambda t, v, s: (report(t, [v] * n_objectives, s), should_prune(t))
    )
    assert (ours <= cost("optuna", 1, lambda t, v, s: (t.report(v, s), t.should_prune()))).all()


@pytest.mark.parametrize("how", ["our sampler", "n_steps"])
def test_the_last_of_many_reports_is_stored(how):
    study = new_study(sampler=QPOTSSampler() if how == "our sampler" else RandomSampler())
    (trial := study.ask()).suggest_float("x", 0, 1)
    for step in range(777):
        report(trial, [1 / (step + 1), 5], step, *[776] * (how == "n_steps"))
    study.tell(trial, [1 / 777, 5])
    assert study.trials[0].user_attrs["reported_at_step"] == 776
