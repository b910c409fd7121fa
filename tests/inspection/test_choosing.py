"""`within` and `knee`."""

import numpy as np
import optuna
import pytest

import optuna_mobo
from optuna_mobo import MOBOWarning, Recommendation, RecommendedPoint, recommend
from optuna_mobo._inspection.within import nearest_to_limits
from tests.inspection.studies import random_study
from tests.studies import square


def accuracy_and_size(x, y):
    return 0.9 - 0.5 * (1 - x) ** 2 - (y - 0.5) ** 2, 100 + 4000 * x


@pytest.fixture(scope="module")
def study():
    directions, names = ["maximize", "minimize"], ["accuracy", "size"]
    return random_study(lambda t: accuracy_and_size(*square(t)), 25, directions, names=names)


def test_limits_hold_once_evaluated_and_the_front_reaches_them(study):
    front = recommend(study, within={"size": 2000, 0: 0.6}, n_points=5)
    accuracy, size = np.transpose([accuracy_and_size(**point.params) for point in front])
    assert len(front) == 5
    assert 0.6 <= accuracy.min() < 0.61
    assert 1950 < size.max() <= 2000
    assert size[0] == size.max()


def test_a_measurement_right_at_the_limit_meets_it(study):
    smallest = min(study.trials, key=lambda trial: trial.values[1])
    (point,) = recommend(study, within={"size": smallest.values[1]}, observed_only=True)
    assert point.trial_number == smallest.number


def test_limits_that_nothing_meets_name_the_nearest_point(study):
    best = max(study.trials, key=lambda trial: trial.values[0])
    with pytest.raises(
        ValueError, match=rf"accuracy >= 0.99\. The nearest \(trial {best.number}\)"
    ):
        recommend(study, within={"accuracy": 0.99}, observed_only=True)


@pytest.mark.parametrize("units", [[1, 1], [1e-3, 1e6]])
def test_the_nearest_point_is_on_the_front_whatever_the_units(units):
    values = np.array([[1, 11], [1, 10], [2, 3], [10, 1]]) * units
    assert nearest_to_limits(values, np.array([0, np.inf])) == 1
    assert nearest_to_limits(values, np.array([1.5, 2]) * units) == 2


def test_limits_that_are_only_expected_to_hold_get_a_warning():
    rng = np.random.default_rng(0)
    noisy = random_study(lambda t: square(t)[0] + rng.normal(0, 0.1), 30, ["minimize"])
    (best,) = recommend(noisy, observed_only=True)
    with pytest.warns(MOBOWarning, match="only expected"):
        assert recommend(noisy, within={0: best.values[0] + 1e-3}, observed_only=True)[0] == best


@pytest.mark.parametrize(
    ("within", "error"),
    [
        ({"weight": 1}, ValueError),
        ({2: 1}, ValueError),
        ({True: 1}, ValueError),
        ({"size": float("nan")}, ValueError),
        ({"size": "2000"}, TypeError),
        ([("size", 2000)], TypeError),
    ],
)
def test_bad_limits_are_named(study, within, error):
    with pytest.raises(error, match="within"):
        recommend(study, within=within)


def front_of(values, directions=("minimize", "minimize")):
    points = [RecommendedPoint({}, tuple(v), (0,) * len(v), 1.0, i) for i, v in enumerate(values)]
    return Recommendation(optuna.create_study(directions=list(directions)), points, [], 0.95)


def test_the_knee_is_the_turn_whatever_the_units_and_directions():
    values = np.array([[0, 10], [0.5, 6], [1, 3], [4, 2], [7, 1], [10, 0]])
    assert front_of(values).knee().trial_number == 2
    assert front_of(values * [-1e-3, 1e6] + 5, ["maximize", "minimize"]).knee().trial_number == 2


@pytest.mark.parametrize("power", [1, 2])
def test_a_straight_or_concave_front_gets_its_middle(power):
    x = np.linspace(0, 1, 11)
    assert front_of(np.c_[x, 1 - x] ** (1 / power)).knee().trial_number == 5


def test_one_point_is_its_own_knee_and_none_is_an_error():
    assert front_of([[1.0]], ["maximize"]).knee().trial_number == 0
    with pytest.raises(ValueError, match="no points"):
        front_of([]).knee()


def test_the_knee_is_not_a_point_whose_prediction_is_vague():
    def knee(std):
        rows = [((0.0, 1.0), 0), ((0.2, 0.2), std), ((0.3, 0.15), 0), ((1.0, 0.0), 0)]
        points = [optuna_mobo.RecommendedPoint({}, v, (s, 0), 1.0, None) for v, s in rows]
        study = optuna.create_study(directions=["minimize"] * 2)
        return optuna_mobo.Recommendation(study, points, ["a", "b"], 1.0).knee().values

    assert (knee(0.01), knee(0.2)) == ((0.2, 0.2), (0.3, 0.15))
