"""Under noise and outliers, what `recommend` and `diagnose` say is borne out by the truth."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import create_trial

from optuna_mobo import QPOTSSampler, diagnose, fit_model, recommend, set_standard_errors
from tests.inspection.studies import cube, even_noise, even_study, random_study
from tests.studies import square

pytestmark = pytest.mark.filterwarnings("ignore::optuna_mobo.MOBOWarning")


def said(study):
    return " ".join(str(diagnose(study)).split())


def load(params):
    return np.mean([params[f"x{i}"] for i in range(1, 6)])


def slope(seed):
    """Both objectives pull against a noisy constraint that five parameters share."""
    rng = np.random.default_rng(seed)

    def objective(trial):
        x = cube(trial, 6)
        trial.set_constraint("load", 0.5 - load(trial.params) + rng.normal(0, 0.03))
        return x[0] + load(trial.params), 1 - x[0] + load(trial.params)

    return objective


@pytest.mark.slow
def test_few_points_that_are_called_feasible_break_a_noisy_constraint():
    points = [p for seed in range(10) for p in recommend(random_study(slope(seed), 20, seed=seed))]
    loads = np.array([load(point.params) for point in points if point.feasibility >= 0.95])
    assert len(loads) >= 150
    assert np.mean(loads < 0.5) <= 0.15
    assert np.median(loads) < 0.62  # The margin is not needlessly wide.


@pytest.mark.slow
def test_a_noisy_measurement_is_not_certain_to_be_feasible():
    points = []
    for seed in range(6):
        study = optuna.create_study(directions=["minimize"] * 2, sampler=QPOTSSampler(seed=seed))
        study.optimize(slope(seed), n_trials=20)
        points += recommend(study, observed_only=True)
    assert not [p for p in points if p.feasibility == 1 and load(p.params) < 0.5]
    assert np.mean([load(point.params) < 0.5 for point in points]) <= 0.15


@pytest.mark.slow
def test_few_points_lie_outside_the_corner_where_a_constraint_passes():
    def objective(trial):
        x, y = square(trial)
        trial.set_constraint("fits", 0 if x > 0.6 and y > 0.7 else 1)
        return x, y

    fronts = [recommend(random_study(objective, 24, seed=seed)) for seed in range(10)]
    called = [p.params for front in fronts for p in front if p.feasibility >= 0.95]
    assert len(called) >= 30
    assert np.mean([p["x"] <= 0.6 or p["y"] <= 0.7 for p in called]) <= 0.15


@pytest.mark.slow
def test_few_points_miss_by_two_deviations_under_heavy_noise():
    def truth(params):
        return ((np.array([*params.values()]) - [[0.25], [0.75]]) ** 2).sum(axis=1)

    def study(seed):
        rng = np.random.default_rng(seed)

        def objective(trial):
            cube(trial, 3)
            return tuple(truth(trial.params) + rng.normal(0, 0.25, 2))

        return random_study(objective, 25, seed=seed)

    points = [point for seed in range(8) for point in recommend(study(seed))]
    missed = [(np.abs(truth(p.params) - p.values) > 2 * np.array(p.stds)).any() for p in points]
    assert np.mean(missed) <= 0.15


def pipeline_accuracy(params):
    return 0.7 + 0.05 * "abcd".index(params["model"]) + 0.012 * "xyz".index(params["retriever"])


def pipeline(seed, gives_errors=False):
    """An accuracy on 200 questions, against an exact price."""
    rng = np.random.default_rng(seed)

    def objective(trial):
        model = trial.suggest_categorical("model", "abcd")
        trial.suggest_categorical("retriever", "xyz")
        n_passages = trial.suggest_int("n_passages", 1, 40)
        accuracy = rng.binomial(200, pipeline_accuracy(trial.params)) / 200
        if gives_errors:
            set_standard_errors(trial, {0: math.sqrt(accuracy * (1 - accuracy) / 200), "price": 0})
        return accuracy, 2.7 ** "abcd".index(model) * (1.3 + 0.11 * n_passages)

    return random_study(objective, 32, ["maximize", "minimize"], seed, ["accuracy", "price"])


@pytest.mark.parametrize("gives_errors", [False, True])
def test_an_accuracy_on_few_questions_is_not_taken_at_face_value(gives_errors):
    studies = [pipeline(seed, gives_errors) for seed in range(4)]
    points = [(s, p) for s in studies for p in recommend(s, observed_only=True)]
    z = [(p.values[0] - pipeline_accuracy(p.params)) / p.stds[0] for _, p in points]
    assert np.mean(np.abs(z) < 2) >= 0.85
    assert not any("no noise" in said(study).split("price is")[0] for study in studies)
    if gives_errors:
        assert all(p.values[1] == s.trials[p.trial_number].values[1] for s, p in points)
        assert all(p.stds[1] == 0 for _, p in points)


def add(study, params, values):
    kinds = {name: FloatDistribution(0, 1) for name in params}
    study.add_trial(create_trial(params=params, distributions=kinds, values=values))


@pytest.mark.parametrize(
    ("n_questions", "n_ties", "is_exact"), [(200, 1, 0), (200, 3, 1), (0, 1, 1)]
)
def test_one_tie_of_a_coarse_metric_proves_nothing(n_questions, n_ties, is_exact):
    def objective(trial):
        value = 0.6 + 0.2 * square(trial)[0] + 0.03 * even_noise(trial)
        return round(value * n_questions) / n_questions if n_questions else value

    study = even_study(objective, 30, ["maximize"])
    study.add_trials(study.trials[:n_ties])
    assert (fit_model(study).predict(study.trials).stds == 0).all() == is_exact


def reaction(trial):
    x, y = square(trial)
    return 80 * x * math.exp(-4 * (y - 0.5) ** 2), 1 + x + y


@pytest.mark.parametrize("n_repeats", [1, 2])
def test_a_mistyped_value_that_repeats_contradict_is_named_and_left_out(n_repeats):
    study = even_study(reaction, 20, ["maximize", "minimize"], ["yield", "cost"])
    params = {"x": 0.24375, "y": 0.5}
    for value in 195, *[19.5] * n_repeats:
        add(study, params, [value, 1.74375])
    assert "an outlier of yield: 195 in trial 20." in said(study)
    assert fit_model(study).predict(params).values[0, 0] == pytest.approx(19.5, abs=0.5)
    for point in recommend(study):
        assert point.trial_number != 20
        assert point.values[0] == pytest.approx(
            reaction(optuna.trial.FixedTrial(point.params))[0], abs=5
        )


def test_a_lone_good_value_is_kept_but_should_be_repeated():
    study = even_study(reaction, 20, ["maximize", "minimize"], ["yield", "cost"])
    add(study, {"x": 0.24375, "y": 0.5}, [195, 1.74375])
    assert "195 in trial 20, far better" in said(study)
    assert "outlier" not in said(study)
    assert max(point.values[0] for point in recommend(study)) <= 2 * 195


@pytest.mark.parametrize("is_constraint", [False, True])
def test_a_lone_spike_is_named_and_does_not_widen_every_interval(is_constraint):
    def study(spike):
        def objective(trial):
            x, y = square(trial)
            latency = x - 0.5 + 0.05 * even_noise(trial) + spike * (trial.number == 7)
            if is_constraint:
                trial.set_constraint("latency", latency)
            return y if is_constraint else latency

        return even_study(objective, 40, ["minimize"])

    clean, spiked = (fit_model(study(spike)).predict({"x": 0.4, "y": 0.5}) for spike in (0, 6))
    field = "constraint_stds" if is_constraint else "stds"
    assert getattr(spiked, field) == pytest.approx(getattr(clean, field), rel=0.3)
    assert "in trial 7." in said(study(6))
    assert "outlier" not in said(study(0))


def test_a_heavy_tail_and_a_cliff_are_no_outliers():
    def objective(trial):
        x, y = square(trial)
        return math.exp(12 * x * y), y + 9 * (x > 0.8 and y < 0.4)

    assert "outlier" not in said(even_study(objective, 40))


@pytest.mark.parametrize("plateau", [math.log(10), 0.0])
@pytest.mark.parametrize("good_share", [0.2, 0.04])
def test_a_few_good_trials_beside_a_plateau_are_the_front(plateau, good_share):
    def objective(trial):
        x, y = square(trial)
        if x < good_share:
            return plateau - 2 + x, 1 + y
        return plateau + 2e-7 * even_noise(trial), 1 + y

    study = even_study(objective, 30)
    best = min(trial.values[0] for trial in study.trials)
    assert best < plateau - 1
    assert recommend(study).best(0).values[0] == pytest.approx(best, abs=0.3)
    assert "outlier" not in said(study)


def test_a_size_is_predicted_as_well_as_a_constraint_as_it_is_as_an_objective():
    def objective(trial):
        n, leaves = (trial.suggest_int(name, 2, 500, log=True) for name in ("n", "leaves"))
        size = n * leaves * trial.suggest_float("share", 0.1, 1)
        trial.set_constraint("limit", size - 500)
        return size

    for seed in range(3):
        r2 = diagnose(random_study(objective, 25, ["minimize"], seed)).r2
        assert r2["limit"] > r2["values_0"] - 0.02


def test_every_replicate_counts_however_many_there_are():
    """Neighbouring settings differ by chance alone, so only their own replicates can rank them."""
    rng, study = np.random.default_rng(0), optuna.create_study()
    means = np.append(rng.uniform(0, 1, 99), -0.25)[rng.permutation(100)]
    noise = rng.normal(0, 0.5, (30, 100))
    for values in means + noise - noise.mean(axis=0):
        for n, value in enumerate(values):
            study.add_trial(
                create_trial(
                    params={"n": n}, distributions={"n": IntDistribution(0, 99)}, value=value
                )
            )
    (point,) = recommend(study, observed_only=True)
    assert point.params == {"n": means.argmin()}
    assert abs(point.values[0] + 0.25) < 2 * point.stds[0]


def test_a_measured_setting_agrees_with_a_process_that_has_the_nugget_in_its_kernel():
    def objective(trial):
        x, y = square(trial)
        set_standard_errors(trial, {0: 0.02 + 0.1 * y})
        return x + 0.2 * even_noise(trial)

    predictor = fit_model(even_study(objective, 25, ["minimize"]))._predictor
    model, data = predictor.model.posterior.model, predictor.model.posterior.data
    truth = model.kernel(data.x, data.x)[0, 0].numpy() + model.noise.item() * np.eye(25)
    gain = truth @ np.linalg.inv(truth + np.diag(data.extra_noise[0].numpy()))
    estimates, constant = predictor.predict(predictor.history.x), model.constant.item()
    expected_std = (
        predictor.validations[0].calibration_factor() * np.diag(truth - gain @ truth) ** 0.5
    )
    expected_mean = constant + gain @ (data.y[0].numpy() - constant)
    np.testing.assert_allclose(estimates.latent_std[:, 0], expected_std, rtol=1e-6)
    np.testing.assert_allclose(estimates.latent_mean[:, 0], expected_mean, atol=1e-6)
