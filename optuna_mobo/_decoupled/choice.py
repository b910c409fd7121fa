"""The black box, and the point, with the most information per cost."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._acquisition import entropy_search as search
from optuna_mobo._acquisition.exploitation import is_known, qpots_picks
from optuna_mobo._acquisition.problem import PredictCost, Problem
from optuna_mobo._decoupled.black_boxes import BlackBox, Costs, outputs_of
from optuna_mobo._decoupled.costs import cost_predictor
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._problem_builder.builder import CAUTIOUS_NOISE_QUANTILES
from optuna_mobo._samplers.entropy import SequentialEntropySampler
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._study.history import History
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, to_numpy

_N_REFINED_BOXES = 2  # those with the best candidates, since the others hardly ever win; by hand
_N_STARTING_POINTS = 8  # candidates from which a black box's acquisition is refined; by hand
_MAX_SETTLED_NOISE = 0.1  # a constraint's noise variance, over that of its measurements; by hand
_MIN_SAFE_MARGIN = 4.0  # from a constraint's measurements to zero, in their deviations; by hand


def choose_black_box(
    sampler: SequentialEntropySampler, proposal: Proposal, costs: Costs
) -> tuple[list[BlackBox], Array]:
    """Return the black boxes to call next, and the point ``(d,)`` at which to call them.

    Each black box's own terms of the acquisition (PESMO equation 8, MESMOC+ equations 21 and 22)
    are divided by its effective cost and maximised. The lowest penalty wins, and then the most
    information per cost. Several black boxes are returned only while nothing feasible is known, or
    when ``exploit`` evaluates a point of the predicted front.
    """
    history, rng = proposal.history, proposal.rng
    fitted = sampler._builder.problem(proposal.study, history, proposal.region)
    outputs = {box: history.mask(outputs_of([box])) for box in costs}
    neglected = _neglected_constraints(fitted.model, history, outputs)
    fitted = fitted.conditioned_on_pending()
    problem, fronts = search.sample_pareto_sets(fitted, sampler._sampling, rng)
    if fronts is None:  # Until something is feasible, only the constraints matter.
        point = search.most_feasible(problem, 1, rng)[0]
        return [box for box in costs if box.constraints] or list(costs), point

    terms, candidates = sampler._terms(problem, fronts), search.candidates(problem, fronts, rng)
    information = to_numpy(terms(problem.model.tensor(candidates)))
    problems, ranks, starts = {}, {}, {}
    for box in costs:
        predict_cost = cost_predictor(box, costs, history, sampler._builder)
        problems[box] = _for_outputs(problem, history, outputs[box], predict_cost)
        penalty = problems[box].region.penalty(candidates)
        per_cost = information[outputs[box]].sum(0) / problems[box].predict_cost(candidates)
        rows = np.lexsort((-per_cost, penalty))[:_N_STARTING_POINTS]
        ranks[box], starts[box] = (-penalty[rows[0]], per_cost[rows[0]]), candidates[rows]

    if sampler._arguments["exploit"] and np.any(list(outputs.values()), axis=0).all():
        best_points = np.array([points[0] for points in starts.values()])
        if is_known(fitted.model, best_points):
            return list(costs), qpots_picks(fitted, 1, rng)[0]

    refined = []
    for box in sorted(neglected or costs, key=ranks.__getitem__, reverse=True)[:_N_REFINED_BOXES]:
        point, value = search.most_informative(problems[box], terms, starts[box], rng, outputs[box])
        refined.append(((-problems[box].region.penalty(point[None])[0], value), box, point))
    _, box, point = max(refined, key=lambda entry: entry[0])
    return [box], point


def _neglected_constraints(
    model: Surrogate, history: History, outputs: dict[BlackBox, Array]
) -> list[BlackBox]:
    """Return the black boxes with fewer calls than average, whose constraint is still in doubt.

    A constraint is in doubt if it may be noisy and its measurements come near zero. The acquisition
    assumes the most probable noise, so it soon stops asking for such a constraint. ``recommend``
    assumes the most noise that is plausible, and would then call hardly any point feasible.
    """
    requests = [row.request for row in history.rows if row.request]
    n_calls = {box: sum(map(box.is_in, requests)) for box in outputs}
    average = np.mean(list(n_calls.values()))
    behind = [box for box in outputs if box.constraints and n_calls[box] < average]
    if not behind:
        return []
    k, (_, quantile) = model.n_objectives, CAUTIOUS_NOISE_QUANTILES
    noise = model.with_noise_quantiles(np.full(model.n_outputs, quantile)).noise_variance[k:]
    in_doubt = (noise > _MAX_SETTLED_NOISE) & (model.warp.thresholds(k) < _MIN_SAFE_MARGIN)
    return [box for box in behind if in_doubt[outputs[box][k:]].any()]


def _for_outputs(problem: Problem, history: History, outputs: Array, cost: PredictCost) -> Problem:
    """Return the problem of one black box: only its own calls make a point a repeat."""
    tried = history.having(Status.FAILED) | ~np.isnan(history.y[:, outputs]).all(axis=1)
    running = history.awaited[:, outputs].any(axis=1)
    region = replace(problem.region, tried=KDTree(history.x[tried]), running=history.x[running])
    return replace(problem, region=region, predict_cost=cost)
