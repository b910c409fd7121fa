"""Random search spaces and histories: encoding round-trips, and every suggestion is valid.

Each example comes from its seed alone, so every machine tries the same ones.
"""

import math
import random

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from optuna_mobo._domain.domain import Domain
from optuna_mobo._study.search_space import SearchSpace, random_value
from tests.studies import seeds

pytestmark = pytest.mark.filterwarnings(
    "error::optuna_mobo.MOBOWarning", "ignore:The objective seems to have changed"
)

OUTCOMES = [0.0, 1.0, -2.5, 1e-30, 1e50, math.inf, -math.inf, "fail", "run", "prune"]


def small(draw, most):
    """From 1 to `most`, and mostly small: that is where the edge cases are."""
    return min(draw.randint(1, most), draw.randint(1, most))


def distribution(draw):
    low, steps = draw.choice([0, draw.randint(-1000, 1000)]), small(draw, 12)
    scale = 10.0 ** draw.choice([0, draw.randint(-12, 12)])
    return draw.choice(
        [
            FloatDistribution(low * scale, (low + steps) * scale),
            FloatDistribution(-1.7e308, 1.7e308),
            FloatDistribution(scale, scale * 10.0**steps, log=True),
            FloatDistribution(low / 4, (low + steps) / 4, step=0.25),
            IntDistribution(low, low + 3 * steps, step=3),
            IntDistribution(low, 10**steps + 1000),
            IntDistribution(1, 10**steps, log=True),
            IntDistribution(low, low),
            CategoricalDistribution([None, "a", 2, 0.5, True][: 1 + steps % 5]),
        ]
    )


def space_of(draw):
    return {f"p{index}": distribution(draw) for index in range(small(draw, 5))}


def is_valid(distribution, value):
    return distribution._contains(distribution.to_internal_repr(value))


@pytest.mark.parametrize("first", seeds(1, 20))
def test_encoding_round_trips(first):
    for seed in range(150 * first, 150 * (first + 1)):
        check_round_trip(space_of(random.Random(seed)), np.random.default_rng(seed))


def check_round_trip(kinds, rng):
    kinds["always"] = FloatDistribution(0, 1)
    space, params = SearchSpace.of(kinds), {name: random_value(d, rng) for name, d in kinds.items()}
    domain = Domain(space.axes)
    x = domain.encode(space.table([params]))
    assert ((x >= 0) & (x <= 1)).all()
    np.testing.assert_allclose(domain.snap(x), x, atol=1e-9)
    for name, value in space.params(domain.decode(x)[0]).items():
        assert is_valid(kinds[name], value)
        assert type(value) is type(params[name])
        assert value == (
            pytest.approx(params[name], rel=1e-9) if type(value) is float else params[name]
        )


@pytest.mark.parametrize("seed", seeds(12, 120))
def test_every_suggestion_is_valid(kind, seed):
    draw = random.Random(seed)
    kinds, n_objectives = space_of(draw), draw.randint(1, 3)
    history = [
        draw.choice([draw.choice(OUTCOMES), draw.uniform(-10, 10)]) for _ in range(small(draw, 9))
    ]
    rng, randomly = np.random.default_rng(seed), optuna.samplers.RandomSampler()
    study = optuna.create_study(directions=["maximize"] * n_objectives, sampler=randomly)
    for outcome in history:
        asked = {name: d for name, d in kinds.items() if rng.random() < 0.85}
        study.enqueue_trial({name: random_value(d, rng) for name, d in asked.items()})
        trial = study.ask(asked)
        if rng.random() < 0.5:
            trial.set_constraint(rng.choice(["a", "b"]), rng.choice([-1, 0, 0.3, math.inf]))
        if outcome in ("fail", "prune"):
            study.tell(trial, state=TrialState.FAIL if outcome == "fail" else TrialState.PRUNED)
        elif outcome != "run":
            study.tell(trial, [outcome, *rng.random(n_objectives - 1)])

    study.sampler = kind(seed=seed, n_startup_trials=1)
    params = study.ask(kinds).params
    assert all(is_valid(kinds[name], params[name]) for name in kinds)


def test_a_huge_integer_range_is_searched_without_being_listed(kind):
    study = optuna.create_study(sampler=kind(seed=0, n_startup_trials=4))
    study.optimize(lambda trial: -trial.suggest_int("n", 0, 2**62) / 2**62, n_trials=7)
    assert all(0 <= trial.params["n"] <= 2**62 for trial in study.trials)
    assert len({trial.params["n"] for trial in study.trials}) == 7
