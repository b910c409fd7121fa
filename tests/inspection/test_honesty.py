"""Predictions are calibrated: their intervals, their ranges and their feasibility."""

import itertools
from dataclasses import replace

import gpytorch
import moocore
import numpy as np
import optuna
import pytest

from benchmarks import inspections, runner
from benchmarks.methods import METHODS
from optuna_mobo import QPOTSSampler, diagnose, fit_model, recommend
from optuna_mobo._inspection import selection, study_model
from optuna_mobo._inspection.predictor import Estimates
from optuna_mobo._models import leave_one_out
from optuna_mobo._pareto.hypervolume import HypervolumeBox
from tests.inspection.studies import cube, even_noise, even_study, random_study
from tests.studies import bowls, bowls_at, new_study, run, square


def test_leave_one_out_equals_really_leaving_each_row_out(monkeypatch):
    def same_for_every_fold(options, data, theta, fold):
        return np.tile(theta, (5, 1))

    monkeypatch.setattr(leave_one_out, "_fit_without_each_fold", same_for_every_fold)
    rng = np.random.default_rng(0)
    fitted = fit_model(random_study(lambda t: tuple(bowls(t) + rng.normal(0, 0.02, 2)), 15))
    for gp, result in zip(fitted.models.models, fitted._predictor.validations, strict=True):
        observed = gp.likelihood(gp.forward(gp.train_inputs[0]))
        gram, mean = observed.covariance_matrix.detach().numpy(), observed.mean[0].item()
        y = gp.train_targets.numpy()
        assert list(result.rows) == list(range(15))
        for row in range(15):
            rest = np.arange(15) != row
            weights = np.linalg.solve(gram[rest][:, rest], gram[rest, row])
            assert result.predicted[row] == pytest.approx(mean + weights @ (y[rest] - mean))
            assert result.std[row] ** 2 == pytest.approx(gram[row, row] - weights @ gram[rest, row])


def test_a_users_kernel_is_what_is_validated():
    study = run(QPOTSSampler, bowls, 14, n_startup_trials=14)
    assert min(diagnose(study).r2.values()) > 0.9
    study.sampler = QPOTSSampler(kernel=lambda d: gpytorch.kernels.ConstantKernel())
    assert max(diagnose(study).r2.values()) < 0.1


def test_intervals_cover_a_function_with_cliffs_and_are_not_vague():
    def cliffs(x):
        return x[0] + np.abs(x[1] - 0.5) + (x[2] > 0.7) * x[3] + np.sin(9 * x[4] * x[5]) / 4

    points = np.random.default_rng(0).random((200, 6))
    errors = []
    for seed in range(6):
        model = fit_model(random_study(lambda t: cliffs(cube(t, 6)), 30, ["minimize"], seed))
        prediction = model.predict({f"x{i}": v for i, v in enumerate(x)} for x in points)
        errors.append((cliffs(points.T) - prediction.values[:, 0]) / prediction.stds[:, 0])
    assert np.mean(np.abs(errors) < 2) >= 0.9
    assert np.sqrt(np.mean(np.square(errors))) > 0.5


def stump(trial):
    """An accuracy that saturates, and a count of nodes that starts at one."""
    x, y = square(trial)
    return min(0.999, 0.4 + x * (0.5 + y / 2)), max(1, round(40 * x * (1 + y)) - 8)


@pytest.mark.parametrize("full_score", [1, 100])
def test_no_value_is_impossible(full_score):
    def objective(trial):
        accuracy, nodes = stump(trial)
        return full_score * accuracy, nodes

    study = random_study(objective, 25, ["maximize", "minimize"])
    grid = [{"x": x, "y": y} for x in np.linspace(0, 1, 21) for y in np.linspace(0, 1, 21)]
    recommended = [point.values for point in recommend(study)]
    accuracy, nodes = np.vstack([fit_model(study).predict(grid).values, recommended]).T
    assert 0 < accuracy.min() < accuracy.max() <= full_score
    assert nodes.min() == 1
    assert (nodes == nodes.round()).all()


def test_an_absolute_error_is_never_negative():
    study = new_study(QPOTSSampler, ["minimize"])
    for x, y in itertools.product([0.4, 0.7, 1.0], repeat=2):  # Their trend falls below zero.
        study.enqueue_trial({"x": x, "y": y})
    study.optimize(lambda trial: abs(sum(square(trial)) - 0.6), n_trials=9)
    model, corner = fit_model(study), {"x": 0.0, "y": 0.0}
    mean, _ = model._predictor.moments(model.encode(corner).cpu().numpy())
    assert model._predictor.raw(mean)[0, 0] < 0 < model.predict(corner).values[0, 0]


def test_a_bound_that_was_guessed_wrongly_is_still_covered_by_the_interval():
    study = random_study(lambda t: t.suggest_float("x", 0, 1) - 0.2, 12, ["minimize"])
    positive = optuna.create_study()
    positive.add_trials(trial for trial in study.trials if trial.value > 0)
    prediction = fit_model(positive).predict({"x": 0.1})
    assert prediction.values[0, 0] >= 0
    assert prediction.values[0, 0] - 2 * prediction.stds[0, 0] <= -0.1


def test_counts_and_smooth_values_are_shown_as_measured():
    study = random_study(lambda t: (bowls(t)[1], stump(t)[1]), 30)
    prediction = fit_model(study).predict(study.trials)
    assert prediction.values.tolist() == [trial.values for trial in study.trials]
    assert not prediction.stds[:, 0].any()
    assert 0 < prediction.stds[:, 1].min() <= prediction.stds[:, 1].max() < 1
    tried = [point for point in recommend(study) if point.trial_number is not None]
    assert tried
    assert all(list(p.values) == study.trials[p.trial_number].values for p in tried)


@pytest.mark.parametrize("is_seeded", [True, False])
def test_a_repeated_trial_tells_noise_from_detail(is_seeded):
    def objective(trial):
        x, y = square(trial)
        seed = int(1e9 * x) if is_seeded else trial.number
        return x + y + np.random.default_rng(seed).normal(0, 0.1)

    study = random_study(objective, 40, ["minimize"])
    measured = np.array([trial.values for trial in study.trials])
    unsure = fit_model(study).predict(study.trials)
    assert (np.abs(unsure.values - measured) <= 2 * unsure.stds + 1e-12).all()
    assert unsure.stds.min() > 0

    study.enqueue_trial(study.trials[0].params)
    study.optimize(objective, n_trials=1)
    prediction = fit_model(study).predict(study.trials[:40])
    assert (prediction.values == measured).all() == is_seeded
    assert (prediction.stds == 0).all() == is_seeded


def test_a_rough_error_with_a_plateau_is_not_smoothed():
    def objective(trial):
        x, _ = square(trial)
        return 0.37 if x < 0.15 else 0.1 + 0.02 * even_noise(trial)

    study = even_study(objective, 40, ["minimize"])
    prediction = fit_model(study).predict(study.trials)
    assert prediction.values.tolist() == [trial.values for trial in study.trials]


@pytest.mark.parametrize("n_forecast", [10, 30])
def test_a_forecast_row_is_no_measurement(monkeypatch, n_forecast):
    def with_extra_noise(history):
        extra_noise = history.extra_noise.copy()
        extra_noise[:n_forecast, 0] = 0.01
        return replace(history, extra_noise=extra_noise)

    monkeypatch.setattr(study_model, "with_forecasts", with_extra_noise)
    study = random_study(bowls, 30)
    model = fit_model(study)
    assert model.predict(study.trials[:n_forecast]).stds.min() > 0
    assert [list(v.rows) for v in model._predictor.validations] == [[*range(n_forecast, 30)]] * 2
    numbers = {point.trial_number for point in recommend(study, observed_only=True)}
    assert numbers <= set(range(n_forecast, 30))
    assert not diagnose(study).converged


def estimates(means, std):
    means = np.array(means, dtype=float)
    stds = np.full_like(means, std)
    return Estimates(means, stds, means, stds, np.ones(len(means)))


@pytest.mark.parametrize(
    ("point", "std", "is_admitted"),
    [
        ([0.9, 0.9], 0.01, True),  # surely better than the trial
        ([0.9, 0.9], 0.5, False),  # better only in the mean
        ([0.5, 2.0], 0.1, True),  # a different trade-off
        ([1.1, 1.1], 0.01, False),
    ],
)
def test_a_trial_gives_way_only_to_a_point_that_is_likely_to_be_better(point, std, is_admitted):
    result = selection._is_admitted(estimates([point], std), estimates([[1, 1]], 0), 2)
    assert result.tolist() == [is_admitted]


@pytest.mark.parametrize("k", [2, 3])
def test_scalarisations_rank_sets_as_the_exact_hypervolume_does(k):
    rng = np.random.default_rng(0)
    front = rng.dirichlet(np.ones(k), 30)
    reference = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    scalarised = selection._expected_scalarisations(
        front[None], HypervolumeBox(front.min(axis=0), reference)
    )
    for size in (1, 3, 10):
        exact = moocore.hypervolume(front[:size], reference) / moocore.hypervolume(front, reference)
        assert scalarised[:size].max(axis=0).sum() == pytest.approx(exact, abs=1 / np.sqrt(1024))


def test_a_pass_or_fail_edge_is_unsure_in_fit_model_too():
    study = optuna.create_study()
    for x in (0.0, 0.1, 0.2, 0.3, 0.7, 0.8, 0.9, 1.0):
        study.enqueue_trial({"x": x})

    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_constraint("fits", float(x > 0.5))
        return -x

    study.optimize(objective, n_trials=8)
    model = fit_model(study)
    feasibility = model.predict([{"x": x} for x in (0.3, 0.4, 0.7)]).feasibility
    assert feasibility == pytest.approx([1, 0.75, 0])
    assert all(p.feasibility == model.predict(p).feasibility[0] for p in recommend(study))


def test_recommended_points_predict_as_they_were_recommended():
    study = random_study(
        lambda t: (bowls(t)[0], -bowls_at(**t.params)[1]), 14, ["minimize", "maximize"]
    )
    front, model = recommend(study, n_points=5), fit_model(study)
    prediction = model.predict(front)
    np.testing.assert_allclose(prediction.values, [point.values for point in front], rtol=1e-6)
    np.testing.assert_allclose(prediction.stds, [point.stds for point in front], rtol=1e-4)
    with pytest.raises(TypeError, match="a trial or a recommended point"):
        model.predict([0.1, 0.2])


@pytest.mark.slow
def test_few_recommendations_are_infeasible_on_a_rippled_boundary():
    results = (runner.run("tnk", METHODS["qPOTS"], runner.Budget(45), seed) for seed in range(4))
    points = [point for result in results for point in inspections.recommended(result)]
    assert len(points) >= 60
    assert np.mean([not point.truth.feasible for point in points]) <= 0.1  # Twice the level asked.
