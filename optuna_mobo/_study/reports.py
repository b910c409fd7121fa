"""What a trial reported while it trained, through ``report`` or through Optuna's own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_mobo._study import records
from optuna_mobo._tensors import Array

_MAX_POINTS = 48  # of one curve; with the most objectives allowed, a record still fits MySQL
_LATEST = 4  # points that thinning leaves alone, so that a run of NaN is seen as it happened


class Curve(NamedTuple):
    """One objective's reports, in the user's units. They may be NaN or infinite."""

    steps: Array  # ascending
    values: Array

    def finite(self) -> "Curve":
        kept = np.isfinite(self.values)
        return Curve(self.steps[kept], self.values[kept])

    def extended(self, step: int, value: float) -> "Curve":
        """With one more point. A full curve drops the one least missed on a logarithmic axis."""
        steps, values = np.append(self.steps, step), np.append(self.values, value)
        if len(steps) <= _MAX_POINTS:
            return Curve(steps, values)
        position = np.log(steps - steps[0] + (steps[1] - steps[0]))
        dropped = 1 + (position[2:] - position[:-2])[: 1 - _LATEST].argmin()
        return Curve(np.delete(steps, dropped), np.delete(values, dropped))


def _curve(steps: Sequence[int] = (), values: Sequence[float | str] = ()) -> Curve:
    return Curve(np.array(steps, dtype=np.int64), np.array(values, dtype=float))


def write_curves(study: Study, trial: FrozenTrial, step: int, curves: Sequence[Curve]) -> None:
    fields = {
        "step": step,
        "steps": [curve.steps.tolist() for curve in curves],
        # JSON has neither NaN nor infinity, so they are spelled out.
        "values": [[v if math.isfinite(v) else str(v) for v in c.values.tolist()] for c in curves],
    }
    records.write(study, trial, "curves", fields)


def reported_curves(trial: FrozenTrial, n_objectives: int) -> list[Curve]:
    """Each objective's curve as ``report`` stored it; empty where it was never given."""
    if record := records.read(trial, "curves"):
        return [_curve(*pair) for pair in zip(record["steps"], record["values"], strict=True)]
    return [_curve()] * n_objectives


def read_curves(trial: FrozenTrial, n_objectives: int) -> list[Curve]:
    """The curves from ``report``, or else the one from ``trial.report``."""
    if n_objectives > 1 or not trial.intermediate_values or last_step(trial) is not None:
        return reported_curves(trial, n_objectives)
    return [_curve(*zip(*sorted(trial.intermediate_values.items()), strict=True))]


def last_step(trial: FrozenTrial) -> int | None:
    """The step of the latest ``report``."""
    record = records.read(trial, "curves")
    return record["step"] if record else None


def has_reported(trial: FrozenTrial) -> bool:
    if record := records.read(trial, "curves"):
        return any(record["steps"])
    return bool(trial.intermediate_values)


def has_diverged(trial: FrozenTrial) -> bool:
    """The last value of one of its curves is NaN or infinite."""
    if record := records.read(trial, "curves"):
        return any(isinstance(values[-1], str) for values in record["values"] if values)
    return not math.isfinite(trial.intermediate_values.get(trial.last_step or 0, 0.0))


def spare(study: Study, trial: FrozenTrial) -> None:
    """Note that the trial may finish although its forecast is poor."""
    records.write(study, trial, "spared", {})


def is_spared(trial: FrozenTrial) -> bool:
    return records.read(trial, "spared") is not None
