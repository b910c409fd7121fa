"""`diagnose` and `StopWhenConverged`."""

import math
import pickle
import re

import moocore
import numpy as np
import optuna
import pytest

from benchmarks import inspections, runner
from benchmarks.methods import METHODS
from optuna_mobo import (
    MOBOWarning,
    QPOTSSampler,
    StopWhenConverged,
    diagnose,
    recommend,
    report,
)
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._study import records
from optuna_mobo.visualization._progress import hypervolume_curve
from tests.inspection.studies import cube, even_noise, even_study, random_study
from tests.stopping import curves
from tests.studies import bowls, bowls_at, new_study, slow, square


def diagnosis_text(study):
    return " ".join(str(diagnose(study)).split())


@pytest.mark.parametrize(("n_seeds", "min_share"), [(10, 0.7), slow(60, 0.88)])
def test_noise_is_called_unpredictable_and_a_smooth_objective_predictable(n_seeds, min_share):
    case = "bowl-and-noise-5", METHODS["Random"], runner.Budget(40)
    smooth, noise = np.transpose(
        [inspections.verdicts(runner.run(*case, s)) for s in range(n_seeds)]
    )
    assert smooth.all()
    assert noise.mean() >= min_share  # One false verdict in twenty is allowed, plus chance.


def test_recommend_warns_when_a_model_knows_nothing_and_only_then(recwarn):
    rng = np.random.default_rng(0)
    study = random_study(lambda t: (bowls(t)[0], rng.normal()), 30, names=["bowl", "dice"])
    with pytest.warns(MOBOWarning, match="cannot predict dice from"):
        recommend(study, observed_only=True)
    recommend(random_study(bowls, 30), observed_only=True)
    assert not [warning for warning in recwarn if warning.category is MOBOWarning]


def test_the_drivers_and_the_noise_are_those_of_the_objective():
    def objective(trial):
        x = cube(trial, 4)
        trial.set_constraint("cost", x[3] - 0.9)
        return 2 * x[1] + x[2] + 0.1 * even_noise(trial)

    study = even_study(objective, 60, ["maximize"], names=["cost"])
    text = diagnosis_text(study)
    first, second = map(int, re.search(r"most on x1 \((\d+)%\) and x2 \((\d+)%\)", text).groups())
    assert (first, second) == pytest.approx((80, 20), abs=5)  # Variances of 4 to 1.
    noise = float(re.search(r"is about ([\d.]+),", text)[1])
    assert noise == pytest.approx(0.1, rel=3 / math.sqrt(2 * 60))
    assert "It shows no noise. It depends most on x3 (100%)" in text
    assert list(diagnose(study).r2) == ["cost", "cost (constraint)"]


def test_a_constant_and_a_study_without_a_feasible_trial_are_described():
    def objective(trial):
        trial.set_constraint("never", 1 + square(trial)[0])
        return bowls(trial)[0], 7.0

    study = random_study(objective, 32)
    assert "values_1 was the same in all 32" in diagnosis_text(study)
    assert "No trial is feasible yet" in diagnosis_text(study)
    assert math.isnan(diagnose(study).r2["values_1"])


def test_a_front_that_stalled_by_chance_has_not_converged():
    study = random_study(bowls, 20)
    for corner in np.linspace(0, 0.05, 20):
        study.enqueue_trial({"x": corner, "y": 0.0})
    study.optimize(bowls, n_trials=20)
    assert not diagnose(study).converged
    assert "has stalled" in diagnosis_text(study)
    assert "leave room for" in diagnosis_text(study)


@pytest.mark.search
def test_a_study_stops_once_little_is_left():
    studies = [new_study(QPOTSSampler, seed=seed) for seed in range(3)]
    for study in studies:
        stop = pickle.loads(pickle.dumps(StopWhenConverged()))
        study.optimize(bowls, n_trials=100, callbacks=[stop])
    stopped = [study for study in studies if len(study.trials) < 100]
    assert len(stopped) >= 2
    best = moocore.hypervolume(np.transpose(bowls_at(np.linspace(0.2, 0.8, 2000), 0.5)), [0.4, 0.4])
    for study in stopped:
        assert len(study.trials) >= 30
        assert diagnose(study).converged
        assert moocore.hypervolume([t.values for t in study.trials], [0.4, 0.4]) > 0.97 * best


@pytest.mark.search
def test_one_objective_stops_near_its_optimum():
    studies = [new_study(QPOTSSampler, ["maximize"], seed=seed) for seed in range(3)]
    for study in studies:
        study.optimize(lambda t: -bowls(t)[0], n_trials=60, callbacks=[StopWhenConverged()])
    assert np.median([len(study.trials) for study in studies]) < 60
    assert np.median([study.best_value for study in studies]) > -5e-4


@pytest.mark.parametrize(
    "values", [lambda rng: tuple(rng.normal(size=2)), lambda rng: (math.nan,) * 2]
)
def test_a_study_that_has_shown_nothing_is_never_stopped(values):
    rng = np.random.default_rng(0)
    study = optuna.create_study(
        directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
    )
    study.optimize(lambda t: (square(t), values(rng))[1], 46, callbacks=[StopWhenConverged()])
    assert len(study.trials) == 46


@pytest.mark.parametrize(("k", "tolerance"), [(2, 1e-12), (3, 1e-12), (6, 0.02)])
def test_the_curve_is_the_hypervolume_of_each_prefix(k, tolerance):
    values = np.random.default_rng(0).random((25, k)) * 10.0 ** np.arange(k)
    reference = RegionOfInterest.from_trials(values, None).box(values).reference
    exact = np.array([moocore.hypervolume(values[: n + 1], reference) for n in range(25)])
    np.testing.assert_allclose(hypervolume_curve(values), exact / exact[-1], atol=tolerance)


def test_stopped_trials_count_towards_convergence_and_are_mentioned():
    def error(x, step):
        return [curves.error_at(x, step)]

    study = curves.new_study(1)
    for x in 0.3, *np.linspace(0, 1, 14):
        curves.finish(study, x, error)
    assert "at least 30" in diagnosis_text(study)
    for x in np.linspace(0.7, 0.99, 20):
        trial = curves.ask(study, x)
        for step in range(3):
            report(trial, error(x, step), step)
        records.write_verdict(study, trial, "stopped")
        study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    assert "20 of the 35 trials were stopped early" in diagnosis_text(study)
    assert "at least 30" not in diagnosis_text(study)
    assert diagnose(study).converged


@pytest.mark.parametrize(
    ("noise", "known", "n_trials"), [(0, None, 12), (0, lambda p: [p["a"] - 2], 9), (3, None, 20)]
)
def test_a_study_that_has_tried_every_cell_stops_unless_it_is_noisy(kind, noise, known, n_trials):
    def objective(trial):
        a, b = trial.suggest_int("a", 0, 3), trial.suggest_categorical("b", ["p", "q", "r"])
        return 0.3 * a + "pqr".index(b) / 7 + noise * even_noise(trial), 1 / (1 + a)

    study = new_study(kind, known_constraints=known)
    if noise:  # In about one random order of thirty, twelve draws of noise look like a pattern.
        for cell in range(12):
            study.enqueue_trial({"a": cell % 4, "b": "pqr"[cell % 3]})
    study.optimize(objective, n_trials=20, callbacks=[StopWhenConverged()])
    assert len(study.trials) == n_trials
    assert "Every setting has been tried" in diagnosis_text(study)
    assert diagnose(study).converged == (noise == 0)


def test_a_fair_fit_to_few_trials_is_called_unsure_and_not_worthless():
    studies = [
        even_study(lambda t, size=size: cube(t, 1)[0] + size * even_noise(t), 9, ["minimize"])
        for size in np.geomspace(0.05, 0.5, 8)
    ]
    fair = [study for study in studies if 0.2 < diagnose(study).r2["values_0"] < 6 / 9]
    assert fair
    for study in fair:
        assert "too few trials to be sure" in diagnosis_text(study)
        assert "knows nothing" not in diagnosis_text(study)


def test_a_rough_objective_has_not_converged_while_its_scatter_may_be_detail():
    def stalled(repeats):
        def objective(trial):
            x = cube(trial, 1)[0]
            return (x - 0.5) ** 2 + rng.normal(0, 0.0025)

        rng, study = np.random.default_rng(0), new_study(QPOTSSampler, ["minimize"])
        for x in [*np.linspace(0, 1, 60), *np.linspace(0.001, 0.2, 28), *[0.0] * repeats]:
            study.enqueue_trial({"x0": x})
        study.optimize(objective, n_trials=88 + repeats)
        return diagnose(study)

    assert not stalled(repeats=0).converged
    assert stalled(repeats=1).converged
