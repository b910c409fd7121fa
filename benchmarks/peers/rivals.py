"""The papers' baselines, as the papers describe them, on our models and our maximiser."""

import abc

import numpy as np
import torch
from scipy.stats import norm

from optuna_mobo._acquisition.ehvi import ehvi_score
from optuna_mobo._acquisition.maximise import Score, maximise
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.paths import feature_paths
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.box_decomposition import non_dominated_boxes
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._samplers.base import ModelBasedSampler
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._tensors import Array, Rng, cholesky, to_numpy

# The sizes of the searches and of the Monte Carlo sums were set by hand.
N_CANDIDATES = 512  # from which an acquisition is maximised
N_ROUNDS = 3  # of local search from them
RHO = 0.05  # ParEGO's weight of the sum, beside the maximum
CONFIDENCE_MULTIPLIER = 1.0  # of SMSego's lower confidence bound, in standard deviations
EPSILON = 0.01  # SMSego's margin, as a share of the front's extent
N_INTEGRATION_POINTS = 384  # SUR's uniform points, which are also candidates
N_NEARBY = 128  # SUR's further candidates, near the Pareto set
N_DRAWS = 128  # SUR's joint posterior samples
N_BOX_POINTS = 512  # BMOO's integration points, while nothing is feasible
N_SAMPLES = 5  # MESMOC's sampled fronts. It and the next two are those of MESMOC+.
POPULATION = 40
GENERATIONS = 14


def _best(score: Score, proposal: Proposal) -> Array:
    candidates = proposal.region.domain.sample(N_CANDIDATES, proposal.rng)
    return maximise(score, proposal.region, candidates, proposal.rng, N_ROUNDS)[0]


def _moments(model: Surrogate, x: Array) -> tuple[Array, Array]:
    """Return the latent means and standard deviations, each ``(M, p)``."""
    predicted = model.predict(x)
    return predicted.latent_mean.T, predicted.latent_std.T


def _reference(proposal: Proposal) -> Array:
    """Return a reference point 10% of each objective's range past its worst observation."""
    values = proposal.history.y[:, : proposal.history.n_objectives]
    worst = np.nanmax(values, axis=0)
    return worst + 0.1 * (worst - np.nanmin(values, axis=0))


class Baseline(ModelBasedSampler):
    """Conditions on pending points (the kriging believer): the parallel sequential method."""

    @abc.abstractmethod
    def _score(self, problem: Problem, proposal: Proposal) -> Score: ...

    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        return _best(self._score(problem.conditioned_on_pending(), proposal), proposal)[None]


class EHI(Baseline):
    """Expected hypervolume improvement, exactly."""

    def _score(self, problem: Problem, proposal: Proposal) -> Score:
        reference, no_floor = _reference(proposal), np.full_like(problem.floor, -np.inf)
        return ehvi_score(problem.model, problem.front[1], reference, no_floor, proposal.rng)


class BMOO(EHI):
    """EHI under extended domination (MESMOC+ equations 1 and 2).

    Once a point is feasible, it dominates all that are not, and this is EHI times the probability
    of feasibility. Until then the integral is taken over random points of a box of outputs.
    """

    def _score(self, problem: Problem, proposal: Proposal) -> Score:
        if len(problem.front[0]):
            return super()._score(problem, proposal)
        model, k = problem.model, problem.model.n_objectives
        thresholds, seen = to_numpy(model.thresholds), _moments(model, problem.observed)[0]
        low, high = seen.min(1, keepdims=True), seen.max(1, keepdims=True)
        low[k:] = np.minimum(low[k:], thresholds)
        levels = proposal.rng.uniform(low - 1, high + 1, (len(seen), N_BOX_POINTS))
        levels[:k, (levels[k:] > thresholds).any(0)] = np.inf
        levels[k:] = np.maximum(levels[k:], thresholds)
        levels = levels[:, ~(seen[k:, :, None] <= levels[k:, None]).all(0).any(0)]

        def score(x: Array) -> Array:
            mean, std = _moments(model, x)
            return norm.cdf(levels[:, None], mean[..., None], std[..., None]).prod(0).sum(-1)

        return score


class ParEGO(Baseline):
    """Expected improvement of a random Chebyshev scalarisation (PESMO equation 9)."""

    def _score(self, problem: Problem, proposal: Proposal) -> Score:
        x, y = proposal.history.x, proposal.history.y
        weighted = proposal.rng.dirichlet(np.ones(y.shape[1])) * (y - y.min(0)) / np.ptp(y, axis=0)
        scalar = weighted.max(1) + RHO * weighted.sum(1)
        model = fit_surrogate(x, scalar[:, None], 1, problem.model.options._replace(prior_means=()))
        best = model.median(x).min(keepdims=True)
        return lambda points: model.predict(points).expected_improvement(best)[0, :, 0]


class SMSego(Baseline):
    """The hypervolume improvement of a lower confidence bound."""

    def _score(self, problem: Problem, proposal: Proposal) -> Score:
        model = problem.model
        improvement = smsego_improvement(problem.front[1], _reference(proposal))

        def score(x: Array) -> Array:
            mean, std = _moments(model, x)
            return improvement(model.warp.raw((mean - CONFIDENCE_MULTIPLIER * std).T))

        return score


def smsego_improvement(front: Array, reference: Array) -> Score:
    """Return a function from values ``(p, K)`` to their hypervolume improvement.

    For a value that the front epsilon-dominates, it gives minus the distance behind the front.
    """
    boxes = non_dominated_boxes(front, reference, limit=10**6)
    assert boxes is not None
    lower, upper = (boxes.levels[np.arange(len(reference)), side] for side in boxes[1:])
    span, margin = np.abs(reference - front.min(0)), EPSILON * np.ptp(front, axis=0)

    def improvement(values: Array) -> Array:
        behind = ((values[:, None] + margin - front) / span).min(-1).max(-1)
        volume = (upper - np.maximum(lower, values[:, None])).clip(0).prod(-1).sum(-1)
        return np.where(behind >= 0, -behind, volume)

    return improvement


class SUR(ModelBasedSampler):
    """The expected reduction in the share of the domain that the front does not dominate.

    The expectation is over joint posterior draws at the integration points and the candidates.
    """

    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        model, domain, rng = problem.model, problem.region.domain, proposal.rng
        nearby = domain.perturb(rng.choice(problem.front[0], N_NEARBY), 0.08, 1.0, rng)
        x = np.vstack([domain.sample(N_INTEGRATION_POINTS, rng), nearby])
        at = model.posterior.project(model.tensor(x))
        factor = cholesky(model.posterior.covariance(at, at) + 1e-8 * torch.eye(len(x)))[0]
        normal = model.tensor(rng.standard_normal((*factor.shape[:2], N_DRAWS)))
        draws = to_numpy(at.mean[0, ..., None] + factor @ normal).T  # (draws, points, K)
        front = _moments(model, problem.front[0])[0].T
        reduction = sum(newly_dominated(draw, draw[:N_INTEGRATION_POINTS], front) for draw in draws)
        return problem.region.with_lowest_penalty(x[np.argsort(-reduction)], rng)[:1]


def newly_dominated(candidates: Array, points: Array, front: Array) -> Array:
    """Return how many ``points`` each candidate dominates that ``front`` does not.

    All three have shape ``(., K)``.
    """

    def dominates(a: Array, b: Array) -> Array:
        return np.all([a[:, k, None] <= b[:, k] for k in range(a.shape[1])], axis=0)

    return dominates(candidates, points[~dominates(front, points).any(0)]).sum(1)


class MESMOC(Baseline):
    """Every black box is truncated at its best value on a sampled front (MESMOC+ equation 4).

    Only points whose constraints' means hold are allowed.
    """

    def _score(self, problem: Problem, proposal: Proposal) -> Score:
        model, best = problem.model, _best_on_sampled_fronts(problem, proposal.rng)
        thresholds = to_numpy(model.thresholds)

        def score(x: Array) -> Array:
            mean, std = _moments(model, x)
            violation = (mean[model.n_objectives :] - thresholds).clip(0).sum(0)
            information = truncation_entropy_reduction((mean - best) / std).sum(1).mean(0)
            return np.where(violation > 0, -violation, information)

        return score


def truncation_entropy_reduction(a: Array) -> Array:
    """Return the entropy that a normal loses when truncated ``a`` deviations below its mean."""
    log_kept = norm.logcdf(a)
    return a * np.exp(norm.logpdf(a) - log_kept) / 2 - log_kept


def _best_on_sampled_fronts(problem: Problem, rng: Rng) -> Array:
    """Return each output's minimum on each sampled Pareto set, with shape ``(S, M, 1)``.

    A sample without a feasible point uses its least infeasible one.
    """
    model, domain, k = problem.model, problem.region.domain, problem.model.n_objectives
    paths = feature_paths(model.posterior, N_SAMPLES, rng)
    thresholds = to_numpy(model.thresholds)

    def sampled(x: Array) -> Array:
        return to_numpy(paths(model.tensor(x[:, None])))

    def evaluate(x: Array) -> tuple[Array, Array]:
        values = sampled(x)
        return values[:, :k].swapaxes(1, 2), (values[:, k:] - thresholds).clip(0).sum(1)

    start = np.vstack([problem.observed, domain.sample(256, rng)])
    final = nsga2(evaluate, domain, np.stack([start] * N_SAMPLES), POPULATION, GENERATIONS, rng)
    sets = (final.pareto_set(sample) for sample in range(N_SAMPLES))
    pairs = zip(sampled(final.x), sets, strict=True)
    best = [values[:, rows if len(rows) else [0]].min(1) for values, rows in pairs]
    return np.array(best)[..., None]
