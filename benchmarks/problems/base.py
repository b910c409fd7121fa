"""What the runner needs of a problem."""

import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import BaseTrial
from scipy.stats import qmc

Array = NDArray[np.float64]
Rng = np.random.Generator
Params = dict[str, Any]
Space = dict[str, BaseDistribution]

N_SHARED_TRIALS = 10


class Outcome(NamedTuple):
    """Objectives are minimised, and a constraint holds when it is <= 0."""

    values: list[float]
    constraints: Sequence[float] = ()

    @property
    def feasible(self) -> bool:
        return all(constraint <= 0 for constraint in self.constraints)


class Training(NamedTuple):
    """One evaluation, step by step."""

    observed: Outcome
    truth: Outcome  # without noise
    seconds: Sequence[float] = (1.0,)  # of each step
    curve: Sequence[Sequence[float | None]] = ()  # the objectives after each step, if known


class Problem(ABC):
    name: str  # seeds its noise and its shared trials, and names its target
    metric_names: Sequence[str]
    maximised: Sequence[int] = ()  # objectives that a sampler sees with the opposite sign
    data: str | None = None  # the environment variable that says where its data are
    data_entry: str = ""  # the file or subfolder that it reads there, if not all of them
    plans_steps: bool = True  # a training knows at its start how many steps it will take
    is_live: bool = False  # it really trains, so the sampler's time is on the same clock

    @abstractmethod
    def suggest(self, trial: BaseTrial) -> Params:
        """Ask for the parameters as a user's objective would."""

    @abstractmethod
    def train(self, params: Params, rng: Rng) -> Training | None:
        """``None`` if the training fails."""

    def truth(self, params: Params) -> Outcome | None:
        training = self.train(params, np.random.default_rng(0))
        return training and training.truth

    def measure(self, params: Params, output: int, rng: Rng) -> float:
        """One objective or constraint, for a decoupled run."""
        observed = self.train(params, rng).observed
        return [*observed.values, *observed.constraints][output]

    def shared_trials(self, seed: int) -> list[Params]:
        """The first trials of every method. With none, each has its own, as a user would."""
        return []

    def scaled(self, values: Array) -> Array:
        """Objectives ``(n, K)`` on the scale where hypervolume is taken."""
        return values

    @property
    def signs(self) -> Array:
        return np.array([-1.0 if k in self.maximised else 1.0 for k in range(self.n_objectives)])

    @property
    def n_objectives(self) -> int:
        return len(self.metric_names)

    @property
    def location(self) -> Path:
        if not os.environ.get(self.data):
            raise ValueError(f"{self.name} needs data. Set {self.data}; see docs/benchmarks.")
        return Path(os.environ[self.data])


class FixedSpaceProblem(Problem):
    """A fixed space, in which all methods start from the same Sobol points."""

    space: Space
    n_constraints: int

    def suggest(self, trial: BaseTrial) -> Params:
        return {name: ask(trial, name, kind) for name, kind in self.space.items()}

    def shared_trials(self, seed: int) -> list[Params]:
        """They differ between problems, so that one lucky design does not favour them all."""
        return sobol_points(self.space, N_SHARED_TRIALS, zlib.crc32(f"{self.name}/{seed}".encode()))


class Tuning(Problem):
    """Trades an error against a cost. Both count by their ratios."""

    # Some networks make no mistake on a few hundred rows, and zero has no logarithm.
    SMALLEST_ERROR = 1e-3

    def scaled(self, values: Array) -> Array:
        floor = [self.SMALLEST_ERROR * (name == "error") for name in self.metric_names]
        return np.log10(np.maximum(values, floor))

    @abstractmethod
    def random_trainings(self) -> list[Training]:
        """At settings that stand for a random draw."""

    def best_values(self, random: Array) -> Array:
        """Values that include the best front, given those of the random trainings."""
        return random


class FirstObjective(Problem):
    """A tuning problem's first objective alone, which is usually its error."""

    def __init__(self, whole: Tuning) -> None:
        self.whole, self.name, self.plans_steps = whole, whole.name, whole.plans_steps
        self.data, self.data_entry = whole.data, whole.data_entry

    # A grid reads its file to answer these, so they are not asked until they are needed.
    @property
    def metric_names(self) -> Sequence[str]:
        return self.whole.metric_names[:1]

    @property
    def maximised(self) -> Sequence[int]:
        return self.whole.maximised

    def suggest(self, trial: BaseTrial) -> Params:
        return self.whole.suggest(trial)

    def train(self, params: Params, rng: Rng) -> Training | None:
        if (training := self.whole.train(params, rng)) is None:
            return None
        observed, truth = (Outcome(outcome.values[:1]) for outcome in training[:2])
        return Training(observed, truth, training.seconds, [row[:1] for row in training.curve])


def ask(trial: BaseTrial, name: str, kind: Any) -> Any:
    if isinstance(kind, CategoricalDistribution):
        return trial.suggest_categorical(name, kind.choices)
    suggest = trial.suggest_int if isinstance(kind, IntDistribution) else trial.suggest_float
    return suggest(name, kind.low, kind.high, step=kind.step, log=kind.log)


def evolve(
    evaluate: Callable[[Array], Array],
    cube: Array,
    values: Array,
    n_generations: int,
    n_children: int,
    rng: Rng,
) -> Array:
    """Search on from points of the unit cube, by mutating the front of all that was seen."""
    for _ in range(n_generations):
        best = moocore.is_nondominated(values)
        cube, values = cube[best], values[best]
        parents = cube[rng.integers(len(cube), size=n_children)]
        steps = 10 ** rng.uniform(-2, 0, (n_children, 1)) * rng.standard_normal(parents.shape)
        children = (parents + steps * (rng.random(parents.shape) < 0.4)).clip(0, 1)
        cube, values = np.vstack([cube, children]), np.vstack([values, evaluate(children)])
    return values


def sobol_points(space: Space, n_points: int, seed: int) -> list[Params]:
    """The first points of a scrambled Sobol sequence."""
    unit = qmc.Sobol(len(space), rng=seed).random_base2((n_points - 1).bit_length())
    return [from_unit_cube(space, row) for row in unit[:n_points]]


def from_unit_cube(space: Mapping[str, BaseDistribution], point: Sequence[float]) -> Params:
    pairs = zip(space.items(), point, strict=True)
    return {name: _quantile(distribution, float(u)) for (name, distribution), u in pairs}


def _quantile(distribution: Any, u: float) -> Any:
    """The value below which a share ``u`` of the distribution's random draws fall."""
    if isinstance(distribution, CategoricalDistribution):
        choices = distribution.choices
        return choices[min(int(u * len(choices)), len(choices) - 1)]
    low, high, step = distribution.low, distribution.high, distribution.step
    margin = (step or 0) / 2
    start, end = low - margin, high + margin
    value = start * (end / start) ** u if distribution.log else start + u * (end - start)
    if step:
        value = low + step * round((value - low) / step)
    return min(max(value, low), high)
