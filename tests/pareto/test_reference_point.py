"""The region of interest and its reference point, and that every feature uses them."""

import moocore
import numpy as np
import optuna
import pytest

from optuna_mobo import QPOTSSampler, recommend
from optuna_mobo._pareto.hypervolume import HypervolumeBox
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo.visualization import plot_progress
from tests.stopping import curves
from tests.studies import new_study, run, square

# Error against size. The last two are tiny, useless, and hardly smaller than a good one.
FRONT = np.array([[0.03, 900], [0.06, 300], [0.08, 60], [0.12, 20], [0.5, 8], [0.9, 5]])
INTEREST = RegionOfInterest(baseline=np.array([0.3, 400]))


def test_a_useless_tail_does_not_count():
    assert INTEREST.box(FRONT).contains(FRONT).tolist() == [True] * 4 + [False] * 2


def test_an_end_that_gains_much_counts_though_it_is_worse_than_the_baseline():
    x = np.linspace(0, 1, 11)
    line = np.c_[x, 1 - x]
    assert RegionOfInterest(np.array([0.5, 0.5])).box(line).contains(line).all()


def test_the_middle_of_a_front_is_no_tail_although_its_corners_hold_every_best_value():
    sphere = np.vstack([np.eye(3), abs(np.random.default_rng(0).standard_normal((40, 3)))])
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    assert RegionOfInterest(np.full(3, 0.5)).box(sphere).contains(sphere).all()


def test_units_offsets_and_order_do_not_matter():
    def changed(values):
        return (values * [1e3, 1e-2] - 7)[..., ::-1]

    other = INTEREST.mapped(changed)
    np.testing.assert_allclose(other.box(changed(FRONT)), changed(np.array(INTEREST.box(FRONT))))
    assert other.knee(changed(FRONT)) == INTEREST.knee(FRONT)


def test_the_knee_is_no_worse_than_the_baseline():
    front = np.array([[0.07, 9], [0.075, 1.7], [0.41, 1.05], [0.9, 1.0]])
    assert RegionOfInterest(np.array([0.3, 3.0])).knee(front) == 1
    front = np.array([[0.07, 2.0], [0.075, 1.7], [0.41, 1.05], [0.9, 1.0]])
    assert RegionOfInterest(np.array([0.3, 3.0])).knee(front) == 1


@pytest.mark.parametrize("typical", [[0.25, 2.5], [0.3, 4], [0.5, 3.5], [0.7, 12]])
def test_the_knee_does_not_triple_a_log_loss_to_save_two_milliseconds(typical):
    front = np.array([[0.071, 9.0], [0.074, 3.0], [0.22, 1.0], [0.6, 0.9]])
    assert RegionOfInterest(np.array(typical)).knee(front) == 1


def test_the_knee_weighs_a_difference_by_what_tuning_gained_and_not_by_the_fronts_span():
    front = np.array([[-0.92, 40.1], [-0.88, 39.4], [-0.72, 39.3]])  # Accuracy, and seconds.
    assert RegionOfInterest(np.array([-0.65, 69])).knee(front) == 0


def test_the_knee_never_has_twice_the_lowest_error():
    front = np.array([[0.010, 3.2], [0.011, 1.5], [0.03, 1.05], [0.05, 1.0]])
    assert RegionOfInterest(np.array([0.06, 1.4])).knee(front) == 1


def test_an_objective_that_nears_zero_may_be_doubled():
    x = np.linspace(0.1, 0.9, 9)
    assert RegionOfInterest(np.full(2, 0.6)).knee(np.c_[x, 1 - x] ** 2) == 4


def test_the_users_point_overrules_once_something_lies_within_it():
    with_reference = INTEREST._replace(reference=np.array([1.0, 10]))
    assert with_reference.box(FRONT).contains(FRONT).tolist() == [False] * 4 + [True] * 2
    assert with_reference.knee(FRONT) in (4, 5)
    np.testing.assert_array_equal(with_reference.box(FRONT[:4]), INTEREST.box(FRONT[:4]))


@pytest.mark.parametrize("k", [2, 3])
def test_the_points_that_gain_most_hold_their_share_of_the_exact_hypervolume(k):
    sphere = abs(np.random.default_rng(0).standard_normal((60, k)))
    values = 1 - sphere / np.linalg.norm(sphere, axis=1, keepdims=True)
    known, reference = values[:4] + 0.05, np.full(k, 1.1)
    rows = HypervolumeBox(np.zeros(k), reference).greedy_subset(values, known, 0.9, 60)
    none, some, whole = (
        moocore.hypervolume(np.vstack([known, part]), reference)
        for part in (values[:0], values[rows], values)
    )
    assert len(rows) < 30
    assert (some - none) / (whole - none) == pytest.approx(0.9, abs=0.06)


def line(trial):
    x, y = square(trial)
    return x + (y - 0.5) ** 2, x - (y - 0.5) ** 2


LINE = {"directions": ["minimize", "maximize"], "reference_point": [0.3, -0.1]}


def test_choosing_and_progress_follow_the_users_point_in_another_process():
    ran = run(
        QPOTSSampler, line, 12, storage=(storage := optuna.storages.InMemoryStorage()), **LINE
    )
    study = optuna.load_study(study_name=ran.study_name, storage=storage)
    front = recommend(study)
    assert len(front) > 3 and all(point.values[0] < 0.3 for point in front)
    improved = plot_progress(study).data[1].customdata
    assert all(study.trials[number].values[0] < 0.3 for number in improved)

    study.sampler = new_study(QPOTSSampler).sampler
    study.optimize(line, n_trials=1)
    assert recommend(study)[-1].values[0] > 0.8


@pytest.mark.parametrize(("worst_error", "is_stopped"), [(10.0, False), (0.2, True)])
def test_a_trial_that_would_join_the_front_beyond_the_users_point_is_stopped(
    worst_error, is_stopped
):
    def values(x, step):
        return [curves.error_at(x, step), 1 - x]

    study = curves.settled_study(values, sampler=QPOTSSampler(reference_point=[worst_error, 10]))
    assert (curves.stopped_at(curves.ask(study, 0.99), values) is not None) == is_stopped
