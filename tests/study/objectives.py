"""A generator of define-by-run objectives, and the checks that any study of one must pass."""

import math
import random
import zlib

import optuna
from optuna.distributions import CategoricalDistribution

BOUNDS = [lambda n: 2**n, lambda n: 3 * n + 1, lambda n: 2 + 24 // n, lambda n: min(n * n + 1, 9)]


class Writer:
    """Writes blocks of questions: functions of a trial and the random order of that trial."""

    def __init__(self, seed, discrete):
        self.rng, self.discrete, self.count = random.Random(seed), discrete, 0

    def name(self):
        self.count += 1
        return f"{self.rng.choice('abcxyz')}{self.count}"

    def block(self, depth):
        kinds = [self.number, self.numbers, self.computed]
        kinds += [self.branch, self.branch, self.layers, self.by_branch] * (depth > 0)
        parts = [self.rng.choice(kinds)(depth) for _ in range(self.rng.randint(1, 1 + (depth > 0)))]
        return lambda t, order: [part(t, order) for part in order.sample(parts, len(parts))]

    def number(self, depth):
        name, high = self.name(), self.rng.randint(2, 4)
        if self.discrete or self.rng.random() < 0.3:
            return lambda t, _: t.suggest_int(name, 1, high)
        return lambda t, _: t.suggest_float(name, 0.01, high, log=high == 3)

    def numbers(self, depth):
        name, choices = self.name(), self.rng.sample([8, 16, 32, 0.5, 0.1], self.rng.randint(2, 4))
        return lambda t, _: t.suggest_categorical(name, choices)

    def computed(self, depth):
        first, second, third, bound = self.name(), self.name(), self.name(), self.rng.choice(BOUNDS)
        shapes = [
            lambda t, _: t.suggest_int(second, 2, bound(t.suggest_int(first, 1, 4))),
            lambda t, _: t.suggest_int(second, t.suggest_int(first, 1, 5), 5),
            lambda t, _: t.suggest_float(second, math.sqrt(t.suggest_float(first, 0, 1)), 1.5),
            lambda t, _: t.suggest_float(
                third,
                0,
                1.1 - (a := t.suggest_float(first, 0, 1)) - t.suggest_float(second, 0, 1 - a),
            ),
        ]
        return self.rng.choice(shapes[:2] if self.discrete else shapes)

    def branch(self, depth):
        name = self.name()
        arms = {arm: self.block(depth - 1) for arm in "pqr"[: self.rng.randint(1, 3)]}
        arms["none"] = lambda t, order: None
        return lambda t, order: arms[t.suggest_categorical(name, list(arms))](t, order)

    def layers(self, depth):
        name, narrowing = self.name(), self.rng.random() < 0.5

        def ask(t, _):
            units = 4
            for layer in range(t.suggest_int(name, 1, 3)):
                units = t.suggest_int(f"{name}_units{layer}", 1, units if narrowing else 3)

        return ask

    def by_branch(self, depth):
        name, shared = self.name(), self.name()
        ranges = {"s": (1, 3), "m": (2, 5), "l": (100, 103)}
        kind = "suggest_int" if self.discrete or self.rng.random() < 0.5 else "suggest_float"
        return lambda t, _: getattr(t, kind)(shared, *ranges[t.suggest_categorical(name, "sml")])


class Objective:
    """Two smooth goals over random questions. `edit()` drops some questions and adds others."""

    def __init__(self, seed):
        self.writer = Writer(seed, discrete=seed % 2 == 0)
        self.blocks = [self.writer.block(2), self.writer.number(0), self.writer.block(0)]

    def edit(self):
        rng = self.writer.rng
        dropped, added = rng.choice([(True, False), (False, True), (True, True)])
        if dropped:
            self.blocks.pop(rng.randrange(1, 3))
        if added:
            self.blocks.append(self.writer.block(0))

    def __call__(self, trial):
        order = random.Random(trial.number)
        for block in order.sample(self.blocks, len(self.blocks)):
            block(trial, order)
        return self.values(trial.params)

    def values(self, params):
        totals = [0.0, 0.0]
        for name, value in sorted(params.items()):
            taste = zlib.crc32(f"{name}{value if isinstance(value, str) else ''}".encode()) % 100
            place = taste / 100 if isinstance(value, str) else math.log1p(value) / 2
            totals[0] += math.sin(taste + place)
            totals[1] += math.cos(taste / 7 + 2 * place)
        return totals


class Replay(optuna.trial.FixedTrial):
    """Unlike its base class, it fails on a value that is out of range."""

    def _suggest(self, name, distribution):
        assert name in self._params, f"{name} is missing from {self._params}"
        value = self._params[name]
        if isinstance(distribution, CategoricalDistribution):
            assert value in distribution.choices
        else:
            assert type(value) is type(distribution.low)
            assert distribution._contains(value), (
                f"{name} is outside {distribution}: {self._params}"
            )
        return super()._suggest(name, distribution)


def replay(objective, params):
    trial = Replay(params)
    values = objective(trial)
    assert trial.params.keys() == params.keys(), f"{params} has more than {list(trial.params)}"
    return values


def repeats(trials):
    return len(trials) - len({repr(sorted(trial.params.items())) for trial in trials})


def room(objective, most):
    """How many different trials there are, up to `most`, by a long random search."""
    study = optuna.create_study(
        directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
    )
    seen = set()
    for _ in range(40 * most):
        trial = study.ask()
        objective(trial)
        seen.add(repr(sorted(trial.params.items())))
        if len(seen) == most:
            break
    return len(seen)
