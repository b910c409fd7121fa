"""What the entropy acquisitions approximate, from posterior draws on a grid.

Nothing here uses the package. Problems are draws from the prior, with two objectives and perhaps
one constraint, which holds at zero or less. As in the papers, the entropy of a measurement is that
of a normal with its covariance.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tests.surrogates import exact_posterior, matern

RESOLUTION = 1e-5  # the floor that the package adds to the noise
MIN_DRAWS = 30  # Rarer Pareto sets are pooled, or their covariances would be noise.


class Setting(NamedTuple):
    n_inputs: int
    side: int  # grid points along each input
    lengthscale: float
    n_observed: int
    spread: bool  # stratified, as after a start-up, or at random
    noise: float

    @property
    def grid(self):
        return np.array([*itertools.product(np.linspace(0, 1, self.side), repeat=self.n_inputs)])


SETTINGS = {
    "8 spread": Setting(1, 16, 0.35, 8, True, 1e-2),
    "5 random": Setting(1, 16, 0.35, 5, False, 1e-2),
    "noiseless": Setting(1, 16, 0.35, 5, True, 1e-6),
    "two inputs": Setting(2, 4, 0.7, 8, True, 1e-2),
}


class Case(NamedTuple):
    setting: Setting
    rows: np.ndarray  # of the grid, where observed
    y: np.ndarray  # (observations, outputs)
    mean: np.ndarray  # (outputs, grid), of the posterior
    std: np.ndarray
    draws: np.ndarray  # (draws, outputs, grid)
    classes: list[np.ndarray]  # a partition of the draws by their whole Pareto set
    pooled: float  # the share of draws in the last class, which holds the rare sets
    sets: list[np.ndarray]  # grid rows of the Pareto sets of a few draws
    fronts: list[np.ndarray]  # their objectives, (2, points)


def _draw(mean, covariance, n, rng):
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T  # Unique, whatever LAPACK's signs.
    return mean + rng.standard_normal((n, len(mean))) @ root


def feasible(draws):
    return (draws[..., 2:, :] <= 0).all(-2)


def pareto_sets(draws):
    """Return which grid points are in each draw's Pareto set, (draws, grid)."""
    order = draws[:, 0].argsort(1)
    second = np.take_along_axis(np.where(feasible(draws), draws[:, 1], np.inf), order, 1)
    record = np.isfinite(second) & (second == np.minimum.accumulate(second, 1))
    members = np.empty_like(record)
    np.put_along_axis(members, order, record, 1)
    return members


def make_case(setting, constrained, seed, n_draws=50_000, n_samples=20, n_points=20):
    rng, grid, n = np.random.default_rng([seed, constrained]), setting.grid, setting.n_observed
    prior = matern(grid, grid, setting.lengthscale)
    truth = _draw(np.zeros(len(grid)), prior, 2 + constrained, rng)
    truth[2:] -= np.median(truth[2:], axis=1, keepdims=True)
    stratum = len(grid) // n
    spread = np.arange(n) * stratum + rng.integers(stratum, size=n)
    rows = spread if setting.spread else rng.choice(len(grid), n, replace=False)
    y = truth[:, rows].T + np.sqrt(setting.noise) * rng.standard_normal((n, len(truth)))
    moments = [
        exact_posterior(grid[rows], column, grid, setting.lengthscale, setting.noise)
        for column in y.T
    ]
    mean, std = np.stack([[m, np.sqrt(np.diag(c))] for m, c in moments], axis=1)
    draws = np.stack([_draw(*pair, n_draws, rng) for pair in moments], axis=1)

    members = pareto_sets(draws)
    codes = members @ (1 << np.arange(len(grid)))
    order = codes.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    rare = np.concatenate([order[:0], *(group for group in groups if len(group) < MIN_DRAWS)])
    classes = [group for group in groups if len(group) >= MIN_DRAWS] + [rare]

    sets, fronts, solvable = [], [], order[codes[order] > 0]
    for draw in solvable[((np.arange(n_samples) + 0.5) / n_samples * len(solvable)).astype(int)]:
        best = np.flatnonzero(members[draw])
        spaced = np.linspace(0, len(best) - 1, n_points).round().astype(int)
        sets.append(rng.permutation(np.unique(best[spaced])))
        fronts.append(draws[draw, :2][:, sets[-1]])
    return Case(setting, rows, y, mean, std, draws, classes, len(rare) / n_draws, sets, fronts)


def set_information(case, batches):
    """Return each output's information about the Pareto set at grid rows, (outputs, batches).

    That is H[y] - E H[y | set], where the sets partition the draws. It cannot be negative.
    """
    noise = (case.setting.noise + RESOLUTION) * np.eye(batches.shape[1])

    def entropy(draws):
        centred = (draws - draws.mean(0)).transpose(1, 2, 0)
        covariance = centred @ centred.transpose(0, 2, 1) / len(draws)
        blocks = covariance[:, batches[:, :, None], batches[:, None, :]]
        return np.linalg.slogdet(blocks + noise)[1] / 2

    given_set = sum(len(rows) * entropy(case.draws[rows]) for rows in case.classes if len(rows))
    return entropy(case.draws) - given_set / len(case.draws)


def _moments_below(level):
    """Return the integrals of 1, z and z^2 under a standard normal's density up to `level`."""
    level = np.clip(level, -40, 40)
    mass, density = ndtr(level), np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
    return np.array([mass, -density, mass - level * density])


def conditional_variance(case, front):
    """Return each output's variance at each grid point, given that it dominates none of `front`.

    An infeasible point dominates nothing. The excluded region is a row of boxes, so this has a
    closed form.
    """
    first, second = front[:, front[0].argsort(), None]
    upper = np.stack([first, second, *np.zeros((len(case.mean) - 2, *first.shape))], axis=1)
    lower = np.full_like(upper, -np.inf)
    lower[1:, 0] = first[:-1]
    below, above = (_moments_below((edge - case.mean) / case.std) for edge in (lower, upper))
    mass, mean, square = above - below  # each (boxes, outputs, grid)
    others = np.stack([np.delete(mass, m, 1).prod(1) for m in range(len(case.mean))], axis=1)
    kept = 1 - mass.prod(1).sum(0)
    return case.std**2 * (
        (1 - (square * others).sum(0)) / kept - ((mean * others).sum(0) / kept) ** 2
    )


def front_entropy(case):
    """Return MESMOC+'s terms in the variance form and in the log form, each (outputs, grid).

    A front is continuous, so draws cannot be grouped by it. This is the paper's own exact answer.
    """
    before, after = (
        case.std**2,
        np.array([conditional_variance(case, front) for front in case.fronts]),
    )
    noise = case.setting.noise + RESOLUTION
    return (before - after).mean(0), np.log((before + noise) / (after + noise)).mean(0) / 2
