"""What the entropy acquisitions approximate, by rejection sampling on a grid.

Nothing here uses the package. Problems are one-dimensional draws from the prior, with two
objectives and perhaps one constraint, which holds at zero or less.
"""

from typing import NamedTuple

import numpy as np

from tests.surrogates import exact_posterior, matern

GRID = np.linspace(0, 1, 41)[:, None]
LENGTHSCALE, NOISE = 0.35, 1e-2
MIN_ACCEPTED = 300


class Case(NamedTuple):
    rows: np.ndarray  # of the grid, where observed
    y: np.ndarray  # (observations, outputs)
    draws: np.ndarray  # (draws, outputs, grid), from the posterior
    sets: list[np.ndarray]  # grid rows of some points of each sample's Pareto set
    fronts: list[np.ndarray]  # their objectives, (2, points)


def _draw(mean, covariance, n, rng):
    values, vectors = np.linalg.eigh(covariance)
    return mean + rng.standard_normal((n, len(mean))) @ (vectors * np.sqrt(values.clip(0))).T


def _feasible(draws):
    return (draws[..., 2:, :] <= 0).all(-2)


def is_pareto_set(draws, rows):
    """Whether each draw has these grid rows feasible, and no feasible grid point dominating one."""
    kept = np.flatnonzero(_feasible(draws[..., rows]).all(-1))
    for row in rows:
        f = draws[kept]
        kept = kept[~((f[:, :2] < f[:, :2, row, None]).all(1) & _feasible(f)).any(-1)]
    return np.isin(np.arange(len(draws)), kept)


def make_case(seed, constrained, sparse=False, n_draws=30_000, n_samples=8, n_points=5):
    """Eight evenly stratified observations, as after a start-up; if `sparse`, five at random."""
    rng = np.random.default_rng([seed, constrained])
    truth = _draw(np.zeros(len(GRID)), matern(GRID, GRID, LENGTHSCALE), 2 + constrained, rng)
    truth[2:] -= np.median(truth[2:], axis=1, keepdims=True)
    rows = (
        rng.choice(len(GRID), 5, replace=False)
        if sparse
        else np.arange(8) * 5 + rng.integers(5, size=8)
    )
    y = truth[:, rows].T + np.sqrt(NOISE) * rng.standard_normal((len(rows), len(truth)))
    moments = [exact_posterior(GRID[rows], column, GRID, LENGTHSCALE, NOISE) for column in y.T]
    draws = np.stack([_draw(*pair, n_draws, rng) for pair in moments], axis=1)

    sets, fronts = [], []
    for draw in draws[:200]:
        f, ok = draw[:2], _feasible(draw)
        best = np.flatnonzero(ok & ~((f[:, :, None] < f[:, None, :]).all(0) & ok[:, None]).any(0))
        if len(best) == 0:
            continue
        spread = np.linspace(0, len(best) - 1, n_points).round().astype(int)
        chosen = rng.permutation(np.unique(best[spread]))
        if is_pareto_set(draws, chosen).sum() >= MIN_ACCEPTED:  # Else the estimate is noise.
            sets.append(chosen)
            fronts.append(f[:, chosen])
        if len(sets) == n_samples:
            break
    return Case(rows, y, draws, sets, fronts)


def _log_ratio(before, after):
    return np.log((before + NOISE) / (after + NOISE)) / 2


def set_entropy(case):
    """PESMO's terms, (outputs, grid)."""
    after = [case.draws[is_pareto_set(case.draws, rows)].var(0) for rows in case.sets]
    return _log_ratio(case.draws.var(0), np.array(after)).mean(0)


def batch_entropy(case, batches):
    """PPESMOC's terms, (outputs, batches), for batches of grid rows."""

    def entropy(draws):
        covariance = np.array([np.cov(output.T) for output in draws.transpose(1, 0, 2)])
        blocks = covariance[:, batches[:, :, None], batches[:, None, :]]
        return np.linalg.slogdet(blocks + NOISE * np.eye(batches.shape[1]))[1] / 2

    after = [entropy(case.draws[is_pareto_set(case.draws, rows)]) for rows in case.sets]
    return entropy(case.draws) - np.mean(after, axis=0)


def front_entropy(case):
    """MESMOC+'s terms in the variance form and in the log form, each (outputs, grid)."""
    draws, after = case.draws[:10_000], []
    for front in case.fronts:
        beats = np.any([(draws[:, :2] <= point[:, None]).all(1) for point in front.T], axis=0)
        allowed = np.broadcast_to(~(beats & _feasible(draws))[:, None], draws.shape)
        after.append(draws.var(0, where=allowed))
    before, after = draws.var(0), np.array(after)
    return (before - after).mean(0), _log_ratio(before, after).mean(0)
