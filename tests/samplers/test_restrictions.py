"""Known constraints, fixed parameters and narrowed ranges: what a search may no longer reach."""

import warnings

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import PartialFixedSampler
from optuna.trial import TrialState

from optuna_mobo import MOBOWarning, QPOTSSampler, diagnose, recommend
from optuna_mobo._samplers.proposal import Proposal
from tests.studies import bowls, bowls_at, grid_study, new_study, run


def four_widths(trial):
    widths = [trial.suggest_int(name, 32, 512) for name in "dcba"]
    return sum(widths), 1 / np.prod(widths)


def by_keywords(a, b, c, d):
    return [a + b + c + d - 512]


@pytest.mark.parametrize(
    "known",
    [
        lambda p: [sum(p.values()) - 512],
        lambda p: [sum(value for _, value in p.items()) - 512],
        lambda p: [sum(p[name] for name in p) - 512],
        lambda p: [sum(p.get(name, 0) for name in "abcd") - 512],
        lambda p: [sum(p[name] for name in "abcd" if name in p) - 512],
        lambda p: [sum(dict(p).values()) - 512],
        lambda p: by_keywords(**p),
        lambda p: [np.dot([4, 1, 1, 1], list(p.values())) - 700],
        lambda p: [1500 - sum(p.values())],
    ],
    ids=["values", "items", "iteration", "get", "in", "copy", "keywords", "order", "least"],
)
def test_no_trial_breaks_a_known_constraint_however_it_reads_its_argument(known):
    study = run(QPOTSSampler, four_widths, 5, known_constraints=known)
    complete = study.get_trials(states=[TrialState.COMPLETE])
    assert len(complete) >= 4
    assert max(known(trial.params)[0] for trial in complete) <= 0


def test_a_known_constraint_counts_a_held_parameter_in_the_first_trial():
    study = new_study(QPOTSSampler, known_constraints=lambda p: [sum(p.values()) - 512])
    study.sampler = PartialFixedSampler({"a": 380}, study.sampler)
    study.optimize(four_widths, n_trials=4)
    assert max(trial.values[0] for trial in study.get_trials(states=[TrialState.COMPLETE])) <= 512


@pytest.mark.slow
def test_a_total_that_nothing_meets_runs_no_trial():
    study = new_study(QPOTSSampler, known_constraints=lambda p: [sum(p.values()) - 10])
    with pytest.raises(ValueError, match="known_constraints allowed no point"):
        study.optimize(four_widths, n_trials=11)
    assert not study.get_trials(states=[TrialState.COMPLETE])


def test_a_breach_that_could_not_be_foreseen_is_reported():
    def objective(trial):
        return trial.suggest_float("x", 0, 1), trial.suggest_int("only", 9, 9)

    with pytest.warns(MOBOWarning, match="Trial 0 broke known_constraints"):
        run(QPOTSSampler, objective, 1, known_constraints=lambda p: [sum(p.values()) - 5])


def listed_by_a_function(n_allowed, n_tried):
    """A study of five stepped parameters, of whose settings known constraints allow a few."""
    space = {name: FloatDistribution(0, 1, step=0.1) for name in "abcde"}
    steps = np.random.default_rng(0).integers(11, size=(n_allowed, 5))
    allowed = set(map(tuple, steps.tolist()))

    def known(params):
        return [tuple(round(10 * params[name]) for name in space) not in allowed]

    study = new_study(QPOTSSampler, known_constraints=known)
    for row in steps[:n_tried] / 10:
        params, values = dict(zip(space, row.tolist(), strict=True)), [row.sum(), -row[0]]
        study.add_trial(optuna.create_trial(params=params, distributions=space, values=values))
    return study, space


def test_untried_points_are_sought_before_any_is_repeated():
    study, space = listed_by_a_function(n_allowed=230, n_tried=30)
    with warnings.catch_warnings(action="error", category=MOBOWarning):
        study.ask(space), study.ask(space)
    assert len({tuple(np.round(list(t.params.values()), 1)) for t in study.trials}) == 32


def test_a_repeat_under_known_constraints_warns_and_points_to_candidates():
    study, space = listed_by_a_function(n_allowed=8, n_tried=8)
    with pytest.warns(MOBOWarning, match="repeat earlier ones.*candidates"):
        study.ask(space)


@pytest.mark.filterwarnings("ignore:.*predict .* from the parameters")
def test_advice_names_known_constraints_if_every_trial_breaks_them():
    study = grid_study(QPOTSSampler, bowls, 3, known_constraints=lambda p: [p["x"] - 0.1])
    with pytest.warns(MOBOWarning, match="No finished trial meets known_constraints") as caught:
        assert len(recommend(study, observed_only=True)) == 0
    assert not any("min_feasibility" in str(warning.message) for warning in caught)
    assert "known_constraints" in repr(diagnose(study))


def bowls_and_a_switch(trial):
    return np.add(bowls(trial), 2 * trial.suggest_float("z", 0, 1)).tolist()


def test_trials_that_a_held_parameter_puts_out_of_reach_are_not_the_front_to_beat():
    study = new_study(QPOTSSampler)
    for z in 0.0, 0.9, 0.1, 0.9:
        study.enqueue_trial({"z": z})
    study.optimize(bowls_and_a_switch, n_trials=4)
    sampler, study.sampler = study.sampler, PartialFixedSampler({"z": 0.9}, study.sampler)
    study.ask()
    proposal = Proposal.begin(study, study.trials[-1], sampler._builder, None, {}, {})
    assert proposal.history.reachable.tolist() == [False, True, False, True]


@pytest.mark.slow
@pytest.mark.search
def test_the_search_finds_the_best_that_a_poor_held_value_leaves():
    misses = []
    for seed in range(3):
        study = run(QPOTSSampler, bowls_and_a_switch, 16, seed=seed)
        study.sampler = PartialFixedSampler({"z": 0.9}, study.sampler)
        study.optimize(bowls_and_a_switch, n_trials=10)
        misses += [abs(trial.params["y"] - 0.5) for trial in study.trials[-10:]]
    assert np.mean(misses) < 0.125


@pytest.mark.parametrize("widths", [[5] * 12, [5, 6, 7] * 4, [9] * 6 + [5] * 6])
def test_trials_imported_from_wider_ranges_cause_no_warning(widths):
    study, rng = new_study(QPOTSSampler), np.random.default_rng(0)
    for _ in range(2):
        for width in widths:
            x, y = rng.uniform(-width, width, 2).tolist()
            space = dict.fromkeys("xy", FloatDistribution(-width, width))
            params, values = {"x": x, "y": y}, bowls_at(x - 3, y - 3)
            study.add_trial(optuna.create_trial(params=params, distributions=space, values=values))
        with warnings.catch_warnings(action="error", category=MOBOWarning):
            study.optimize(bowls, n_trials=2)
