"""The black box, and the point, with the most information per cost."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._acquisition import entropy_search as search
from optuna_mobo._decoupled.black_boxes import BlackBox, outputs_of
from optuna_mobo._samplers.entropy import SequentialEntropySampler
from optuna_mobo._samplers.turn import Turn
from optuna_mobo._tensors import Array


def choose_black_box(
    sampler: SequentialEntropySampler, turn: Turn, prices: dict[BlackBox, float]
) -> tuple[list[BlackBox], Array]:
    """Maximise each black box's own terms (PESMO equation 8, MESMOC+ equations 21 and 22)."""
    history, rng = turn.history, turn.rng
    problem = sampler._modeller.problem(turn.study, history, turn.region).believing_pending()
    problem, fronts = search.sample_solutions(problem, sampler._sampling, rng)
    if fronts is None:  # Until something is feasible, only the constraints matter.
        point = search.most_feasible(problem, 1, rng)[0]
        return [box for box in prices if box.constraints] or list(prices), point

    terms, pool = sampler._terms(problem, fronts), search.candidates(problem, fronts, rng)
    offers = []
    for box, price in prices.items():
        outputs = history.mask(outputs_of([box]))
        # Only this black box's own calls make a point a repeat.
        done = history.lost | ~np.isnan(history.y[:, outputs]).all(axis=1)
        busy = history.awaited[:, outputs].any(axis=1)
        region = replace(problem.region, tried=KDTree(history.x[done]), running=history.x[busy])
        point, gain = search.most_informative(
            replace(problem, region=region), terms, pool, rng, outputs
        )
        offers.append(((-region.objection(point[None])[0], gain / price), box, point))
    _, box, point = max(offers, key=lambda offer: offer[0])
    return [box], point
