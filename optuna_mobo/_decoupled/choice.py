"""The black box, and the point, with the most information per cost."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._acquisition import entropy_search as search
from optuna_mobo._acquisition.exploitation import front_picks, is_known
from optuna_mobo._acquisition.problem import PredictCost, Problem
from optuna_mobo._decoupled.black_boxes import BlackBox, outputs_of
from optuna_mobo._decoupled.costs import price_of
from optuna_mobo._samplers.entropy import SequentialEntropySampler
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._study.history import History
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, to_numpy

_FINALISTS = 2  # black boxes whose best candidates are refined; the others stand no real chance
_SHORTLIST = 8


def choose_black_box(
    sampler: SequentialEntropySampler, proposal: Proposal, prices: dict[BlackBox, float]
) -> tuple[list[BlackBox], Array]:
    """Maximise each black box's own terms (PESMO equation 8, MESMOC+ equations 21 and 22)."""
    history, rng = proposal.history, proposal.rng
    fitted = sampler._builder.problem(
        proposal.study, history, proposal.region
    ).conditioned_on_pending()
    problem, fronts = search.sample_solutions(fitted, sampler._sampling, rng)
    if fronts is None:  # Until something is feasible, only the constraints matter.
        point = search.most_feasible(problem, 1, rng)[0]
        return [box for box in prices if box.constraints] or list(prices), point

    terms, pool = sampler._terms(problem, fronts), search.candidates(problem, fronts, rng)
    table = to_numpy(terms(problem.model.tensor(pool)))
    outputs = {box: history.mask(outputs_of([box])) for box in prices}
    own = {
        box: _for_outputs(
            problem, history, outputs[box], price_of(box, prices, history, sampler._builder)
        )
        for box in prices
    }

    # An offer is ranked by how acceptable its point is, then by its information per cost.
    ranks, shortlists = {}, {}
    for box in prices:
        penalty = own[box].region.penalty(pool)
        worth = table[outputs[box]].sum(0) / own[box].predict_cost(pool)
        rows = np.lexsort((-worth, penalty))[:_SHORTLIST]
        ranks[box], shortlists[box] = (-penalty[rows[0]], worth[rows[0]]), pool[rows]

    if sampler._arguments["exploit"] and np.any(list(outputs.values()), axis=0).all():
        favourites = np.array([shortlist[0] for shortlist in shortlists.values()])
        if is_known(fitted.model, favourites):
            return list(prices), front_picks(fitted, 1, rng)[0]

    offers = []
    for box in sorted(prices, key=ranks.__getitem__, reverse=True)[:_FINALISTS]:
        point, gain = search.most_informative(own[box], terms, shortlists[box], rng, outputs[box])
        offers.append(((-own[box].region.penalty(point[None])[0], gain), box, point))
    _, box, point = max(offers, key=lambda offer: offer[0])
    return [box], point


def _for_outputs(problem: Problem, history: History, outputs: Array, price: PredictCost) -> Problem:
    """Only a black box's own calls make a point a repeat."""
    done = history.having(Status.FAILED) | ~np.isnan(history.y[:, outputs]).all(axis=1)
    busy = history.awaited[:, outputs].any(axis=1)
    region = replace(problem.region, tried=KDTree(history.x[done]), running=history.x[busy])
    return replace(problem, region=region, predict_cost=price)
