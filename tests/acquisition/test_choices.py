"""Studies in which it is plain where an entropy sampler should go, with and without `exploit`."""

import pickle
from functools import partial

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution

from optuna_mobo import DecoupledOptimizer, MESMOCPlusSampler, PESMOSampler, PPESMOCSampler

SAMPLERS = {
    "pesmo": PESMOSampler,
    "mesmoc+": MESMOCPlusSampler,
    "mesmoc+log": partial(MESMOCPlusSampler, log_variance=True),
    "ppesmoc": partial(PPESMOCSampler, batch_size=2),
}
LINE = {"x": FloatDistribution(0, 1)}
SQUARE = {"x": FloatDistribution(0, 1), "y": FloatDistribution(0, 1)}
every_sampler = pytest.mark.parametrize("name", SAMPLERS)


def study_of(sampler, space, points, function):
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    for point in points:
        params = dict(zip(space, map(float, point), strict=True))
        values = [*map(float, function(**params))]
        study.add_trial(optuna.create_trial(params=params, distributions=space, values=values))
    return study


def ripples(x):
    """Up to 0.6 the objectives trade off, with ripples. Past it, both are bad."""
    wall = 8 * np.clip(x - 0.6, 0, 0.1)
    return x + wall + 0.1 * np.sin(50 * x), 0.6 - x + 3 * wall + 0.1 * np.cos(43 * x)


GAP = 0.24, 0.38
AROUND_GAPS = [[x] for x in np.linspace(0, 1, 51) if not (0.25 < x < 0.37 or 0.79 < x < 0.95)]


@every_sampler
def test_a_sampler_looks_into_the_gap_in_the_pareto_set_and_not_the_wider_one_behind(name):
    for seed in range(4):
        study = study_of(SAMPLERS[name](seed=seed), LINE, AROUND_GAPS, ripples)
        assert GAP[0] < study.ask(LINE).params["x"] < GAP[1]


@pytest.mark.parametrize("name", ["pesmo", "mesmoc+"])
def test_decoupled_evaluation_looks_into_that_gap_too(name):
    for seed in range(3):
        study = study_of(SAMPLERS[name](seed=seed), LINE, AROUND_GAPS, ripples)
        assert GAP[0] < decoupled(study, LINE).ask().params["x"] < GAP[1]


def decoupled(study, space):
    def suggest(trial):
        return {name: trial.suggest_float(name, 0, 1) for name in space}

    return DecoupledOptimizer(study, suggest, ["a", "b"], costs={"a": 1, "b": 1})


def bowls(x, y):
    """The Pareto set is y = 0.5, for x from 0.1 to 0.9."""
    return (x - 0.1) ** 2 + (y - 0.5) ** 2, (x - 0.9) ** 2 + (y - 0.5) ** 2


def known_front_with_a_hole(sampler):
    """The models know the bowls well, but the trials lack the middle of the front."""
    grid = [(x, y) for x in np.linspace(0, 1, 6) for y in (0, 0.25, 0.75, 1)]
    ends = [(x, 0.5) for x in (0.1, 0.17, 0.24, 0.3, 0.7, 0.76, 0.83, 0.9)]
    return study_of(sampler, SQUARE, grid + ends, bowls)


def fills_the_hole(params):
    return abs(params["x"] - 0.5) < 0.05 and abs(params["y"] - 0.5) < 0.02


@every_sampler
def test_exploit_evaluates_a_front_that_is_known(name):
    study = known_front_with_a_hole(SAMPLERS[name](seed=0, exploit=True))
    assert fills_the_hole(study.ask(SQUARE).params)


@every_sampler
@pytest.mark.parametrize("exploit", [False, True])
def test_only_exploit_takes_a_pick_that_gives_no_information(name, exploit, monkeypatch):
    offered = np.array([[0.701, 0.5], [0.761, 0.5]])
    monkeypatch.setattr("optuna_mobo._samplers.entropy.qpots_picks", lambda _, n, *__: offered[:n])
    study = known_front_with_a_hole(SAMPLERS[name](seed=0, **{"exploit": True} if exploit else {}))
    assert np.allclose([*study.ask(SQUARE).params.values()], offered[0]) == exploit


@every_sampler
def test_exploit_keeps_learning_while_much_is_left_to_learn(name, monkeypatch):
    """The predicted front is made to offer a point beside a trial, which is uninformative."""
    monkeypatch.setattr(
        "optuna_mobo._samplers.entropy.qpots_picks", lambda _, size, *__: np.full((size, 1), 0.101)
    )
    study = study_of(SAMPLERS[name](seed=0, exploit=True), LINE, AROUND_GAPS, ripples)
    assert GAP[0] < study.ask(LINE).params["x"] < GAP[1]


def test_a_batch_can_both_exploit_and_learn(monkeypatch):
    offered = np.array([[0.101], [0.3], [0.501]])
    monkeypatch.setattr("optuna_mobo._samplers.entropy.qpots_picks", lambda *_: offered)
    study = study_of(PPESMOCSampler(seed=0, batch_size=3, exploit=True), LINE, AROUND_GAPS, ripples)
    batch = [study.ask(LINE).params["x"] for _ in range(3)]
    assert batch[0] == pytest.approx(0.3)
    assert np.diff(np.sort([*batch, 0.101, 0.501])).min() > 1e-4


def test_decoupled_evaluation_exploits_with_whole_trials():
    study = known_front_with_a_hole(PESMOSampler(seed=0, exploit=True))
    request = decoupled(study, SQUARE).ask()
    assert request.outputs == ("a", "b")
    assert fills_the_hole(request.params)
    study = study_of(PESMOSampler(seed=0, exploit=True), LINE, AROUND_GAPS, ripples)
    assert len(decoupled(study, LINE).ask().outputs) == 1


@pytest.mark.parametrize("name", ["pesmo", "ppesmoc"])
def test_exploit_survives_pickling_and_works_with_sampled_hyperparameters(name):
    sampler = SAMPLERS[name](seed=0, exploit=True, hyperparameters="sampled", n_pareto_samples=2)
    study = known_front_with_a_hole(pickle.loads(pickle.dumps(sampler)))
    assert fills_the_hole(study.ask(SQUARE).params)


@every_sampler
def test_exploit_must_be_true_or_false(name):
    with pytest.raises((TypeError, ValueError), match="exploit"):
        SAMPLERS[name](exploit="yes")
