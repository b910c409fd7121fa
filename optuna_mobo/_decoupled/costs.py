"""What black boxes cost, and how that weighs on the choice among them."""

import statistics
from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial

from optuna_mobo._acquisition.problem import PredictCost
from optuna_mobo._decoupled.black_boxes import BlackBox, Costs
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._problem_builder.cost_model import fit_costs
from optuna_mobo._study import records
from optuna_mobo._study.history import History

_MIN_COST_RATIO = 1 / 25  # of the most expensive black box: no effective cost is lower; by hand
_CHEAP_COST_RATIO = 1 / 5  # of the most expensive black box: below it, one is cheap; by hand
_MAX_CHEAP_CALLS_IN_A_ROW = 3  # by hand


def expected_costs(
    boxes: list[BlackBox], trials: Sequence[FrozenTrial], n_latest_calls: int = 20
) -> Costs:
    """Return each black box's given cost, or else the mean cost of its latest successful calls.

    A black box that has neither is left out.
    """
    calls = [call for trial in trials for call in records.read_evaluations(trial) if call.succeeded]
    costs = {}
    for box in boxes:
        if box.given_cost is not None:
            costs[box] = box.given_cost
        elif paid := [call.cost for call in calls if call.black_box == box.name]:
            costs[box] = statistics.fmean(paid[-n_latest_calls:])
    return costs


def effective_costs(costs: Costs, trials: Sequence[FrozenTrial]) -> Costs:
    """Return what information gain is divided by, for each black box that may be called next.

    Another call of a noiseless black box always gives some information, so a cheap one could take
    every evaluation. Therefore effective costs have a lower bound, and a cheap black box is left
    out once it has had a few calls since the last call of an expensive one.
    """
    highest = max(costs.values())
    floor = _MIN_COST_RATIO * highest or 1.0
    cheap = {box for box, cost in costs.items() if cost < _CHEAP_COST_RATIO * highest}
    n_calls = dict.fromkeys(costs, 0)
    for trial in reversed(trials if cheap else []):
        if request := records.read_request(trial):
            requested = {box for box in costs if box.is_in(request)}
            if not requested <= cheap:
                break
            for box in requested:
                n_calls[box] += 1
    eligible = [box for box in costs if n_calls[box] < _MAX_CHEAP_CALLS_IN_A_ROW]
    return {box: max(costs[box], floor) for box in eligible}


def cost_predictor(
    box: BlackBox, effective: Costs, history: History, builder: ProblemBuilder
) -> PredictCost:
    """Return a function from points to the effective cost of calling ``box`` there.

    It is constant, unless the sampler has a ``cost`` argument and the calls' costs can be modelled.
    """
    costs, progress = np.full((2, len(history.rows)), np.nan)
    if builder.cost is not None and box.given_cost is None:
        for row, trial in enumerate(history.trials):
            for call in records.read_evaluations(trial):
                if call.black_box == box.name:
                    costs[row] = call.cost
                    progress[row] = 1.0 if call.succeeded else np.nan
    if (model := fit_costs(history, costs, progress, builder.options(history))) is None:
        return lambda x: np.full(len(x), effective[box])
    return lambda x: model.predict_cost(x).clip(min=_MIN_COST_RATIO * max(effective.values()))
