"""`recommend` and `fit_model`, on studies that other samplers ran."""

import numpy as np
import optuna
import pytest
import torch

from optuna_mobo import MOBOWarning, QPOTSSampler, fit_model, recommend
from tests.inspection.studies import even_study, random_study
from tests.studies import bowls, bowls_at, run, square


def in_odd_units(trial):
    x, y = square(trial)
    trial.suggest_int("constant", 3, 3)
    trial.set_constraint("right", 100 * (0.4 - x))
    first, second = bowls_at(x, y)
    return 1000 * first + 50, -second


@pytest.fixture
def study():
    return random_study(in_odd_units, 30, ["minimize", "maximize"])


def test_the_recommended_front_is_the_true_feasible_one_in_the_users_units(study):
    front = recommend(study, n_points=8)
    x, y = np.array([[point.params["x"], point.params["y"]] for point in front]).T
    assert len(front) == 8
    assert (np.diff(x) > 0).all()
    assert 0.4 <= x[0] < 0.41
    assert x[-1] == pytest.approx(0.8, abs=0.03)
    np.testing.assert_allclose(y, 0.5, atol=0.04)
    first, second = bowls_at(x, y)
    errors = np.array([point.values for point in front]) - np.c_[1000 * first + 50, -second]
    assert (np.abs(errors) <= 4 * np.array([point.stds for point in front])).all()
    assert all(p.feasibility >= 0.95 and p.params["constant"] == 3 for p in front)


def test_under_noise_the_recommendation_is_nearer_the_front_than_the_best_trials():
    rng = np.random.default_rng(0)
    noisy = random_study(lambda t: tuple(bowls(t) + rng.normal(0, 0.04, 2)), 60)
    fronts = recommend(noisy), noisy.best_trials
    ours, observed = (np.mean([abs(p.params["y"] - 0.5) for p in front]) for front in fronts)
    assert ours < observed / 2


def test_a_heavy_tailed_size_is_never_negative_and_is_covered_at_every_magnitude():
    def objective(trial):
        x, y = square(trial)
        return 1 - x + (y - 0.5) ** 2, round(10 ** (5 * x))

    sizes = np.array([point.values[1] for point in recommend(random_study(objective, 40))])
    assert sizes.min() >= 0
    assert np.histogram(sizes, [0, 1e2, 1e3, 1e4, 1e6])[0].min() >= 2


def test_the_front_does_not_end_in_points_that_are_best_by_a_ripple():
    def objective(trial):
        x, y = square(trial)
        return x + 1e-5 * y, 1 - x + 4 * (y - 0.7) ** 2

    assert all(abs(p.params["y"] - 0.7) < 0.1 for p in recommend(even_study(objective, 40)))


def test_observed_only_returns_trials(study):
    front = recommend(study, observed_only=True)
    assert {point.trial_number for point in front} == {t.number for t in study.best_trials}
    assert all(point.params == study.trials[point.trial_number].params for point in front)


def test_enqueue_and_to_dataframe(study):
    study.set_metric_names(["error", "speed"])
    front = recommend(study, n_points=4)
    front[:3].enqueue()
    study.optimize(in_odd_units, n_trials=3)
    assert [trial.params for trial in study.trials[30:]] == [point.params for point in front[:3]]
    table = front.to_dataframe()
    assert list(table["speed_std"]) == [point.stds[1] for point in front]
    assert list(table["params_x"]) == [point.params["x"] for point in front]


def test_the_level_is_relaxed_with_a_warning_when_nothing_qualifies():
    def hopeless(trial):
        trial.set_constraint("never", 1 + np.sin(9 * sum(square(trial))) / 2)
        return bowls(trial)

    with pytest.warns(MOBOWarning, match="relaxed"):
        front = recommend(random_study(hopeless, 12))
    assert len(front) > 0
    assert all(front.min_feasibility <= point.feasibility < 0.95 for point in front)


def test_known_constraints_hold_for_recommendations_too():
    study = run(QPOTSSampler, bowls, 12, known_constraints=lambda params: [params["x"] - 0.5])
    assert all(point.params["x"] <= 0.5 for point in recommend(study))


def test_fit_model_predicts_in_the_users_units(study):
    model = fit_model(study)
    params = {"x": 0.45, "y": 0.55}
    prediction = model.predict([params, {"x": 0.1, "y": 0.5}])
    first, second = bowls_at(**params)
    np.testing.assert_allclose(prediction.values[0], [1000 * first + 50, -second], rtol=0.02)
    np.testing.assert_allclose(prediction.constraints[:, 0], [-5, 30], atol=0.1)
    np.testing.assert_allclose(prediction.feasibility, [1, 0], atol=1e-3)
    assert model.constraint_names == ["right"]

    with torch.no_grad():
        latent = model.models.posterior(model.encode([t.params for t in study.trials])).mean
    assert np.corrcoef(latent[:, 1], [-t.values[1] for t in study.trials])[0, 1] > 0.9


@pytest.mark.parametrize(("params", "name"), [({"x": 0.1}, "y"), ({"x": 0, "y": 0, "z": 0}, "z")])
def test_predicting_at_wrong_parameters_names_them(study, params, name):
    with pytest.raises(ValueError, match=f"'{name}'"):
        fit_model(study).predict(params)


def test_a_study_with_nothing_to_model_says_so():
    for empty in (optuna.create_study(), random_study(lambda t: (np.inf, sum(square(t))), 3)):
        with pytest.raises(ValueError, match="nothing to model"):
            recommend(empty)


@pytest.mark.parametrize(("name", "value"), [("n_points", 0), ("min_feasibility", 95)])
def test_a_bad_argument_is_named(study, name, value):
    with pytest.raises(ValueError, match=name):
        recommend(study, **{name: value})
