"""``make test RANDOM_ACQUISITION=1`` makes every sampler choose at random.

Every test marked ``search`` must then fail. The start-up, the models, ``recommend`` and the region
that a suggestion may go to stay as they are.
"""

import os

import numpy as np

from optuna_mobo._decoupled import ask_tell

_N_CANDIDATES = 64


def random_points(region, size, rng):
    """Return ``size`` points ``(size, d)`` that the region allows, and that keep apart."""
    points = []
    for _ in range(size):
        allowed = region.with_lowest_penalty(region.domain.sample(_N_CANDIDATES, rng), rng)
        points.append(rng.choice(allowed))
        region = region.with_running(points[-1][None])
    return np.array(points)


def _choose(self, problem, proposal, size):
    return random_points(problem.region, size, proposal.rng)


def _choose_black_box(sampler, proposal, prices):
    box = list(prices)[proposal.rng.integers(len(prices))]
    return [box], random_points(proposal.region, 1, proposal.rng)[0]


def install(kinds):
    if os.environ.get("RANDOM_ACQUISITION", "0") in ("", "0"):
        return
    for kind in kinds:
        kind._choose = _choose
    ask_tell.choose_black_box = _choose_black_box
