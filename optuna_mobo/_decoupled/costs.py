"""What black boxes cost, and how that weighs on the choice among them."""

import statistics
from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial

from optuna_mobo._acquisition.problem import PredictCost
from optuna_mobo._decoupled.black_boxes import BlackBox
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._problem_builder.cost_model import fit_costs
from optuna_mobo._study import records
from optuna_mobo._study.history import History

_LOWEST_PRICE, _CHEAP = 1 / 25, 1 / 5  # of the dearest black box
_CHEAP_CALLS_IN_A_ROW = 3
_RECENT_CALLS = 20


def expected_costs(boxes: list[BlackBox], trials: Sequence[FrozenTrial]) -> dict[BlackBox, float]:
    """Given costs, or the mean of recent calls. A black box that was never timed is left out."""
    paid: dict[str, list[float]] = {box.name: [] for box in boxes}
    for trial in trials:
        for call in records.read_evaluations(trial):
            if call.objectives or call.constraints:
                paid.setdefault(call.black_box, []).append(call.cost)
    timed = {
        name: statistics.fmean(costs[-_RECENT_CALLS:]) for name, costs in paid.items() if costs
    }
    costs = {b: timed.get(b.name) if b.given_cost is None else b.given_cost for b in boxes}
    return {box: cost for box, cost in costs.items() if cost is not None}


def prices(costs: dict[BlackBox, float], trials: Sequence[FrozenTrial]) -> dict[BlackBox, float]:
    """What information is divided by, for each black box that may be called next.

    A noiseless black box always has another digit to teach, which would justify cheap calls for
    ever. So prices have a floor, and a cheap black box sits out once it has had a few turns since
    a dear one had any.
    """
    dearest = max(costs.values())
    floor = _LOWEST_PRICE * dearest or 1.0
    cheap = {box for box, cost in costs.items() if cost < _CHEAP * dearest}
    turns = dict.fromkeys(costs, 0)
    for trial in reversed(trials if cheap else []):
        if request := records.read_request(trial):
            asked = {box for box in costs if box.is_in(request)}
            if not asked <= cheap:
                break
            for box in asked:
                turns[box] += 1
    return {box: max(costs[box], floor) for box in costs if turns[box] < _CHEAP_CALLS_IN_A_ROW}


def price_of(
    box: BlackBox, offered: dict[BlackBox, float], history: History, builder: ProblemBuilder
) -> PredictCost:
    """The box's offered price everywhere, unless the sampler's ``cost`` asks for a model of it."""
    costs, progress = np.full((2, len(history.rows)), np.nan)
    if builder.cost is not None and box.given_cost is None:
        for row, trial in enumerate(history.trials):
            for call in records.read_evaluations(trial):
                if call.black_box == box.name:
                    costs[row] = call.cost
                    progress[row] = 1.0 if call.objectives or call.constraints else np.nan
    if (model := fit_costs(history, costs, progress, builder.options(history))) is None:
        return lambda x: np.full(len(x), offered[box])
    return lambda x: model.predict_cost(x).clip(min=_LOWEST_PRICE * max(offered.values()))
