"""What a trial reported while it trained, through ``report`` or through Optuna's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial

from optuna_mobo._study import records
from optuna_mobo._tensors import Array

Points: TypeAlias = Mapping[int, Sequence[float | None]]  # by step, each objective's value


class Curve(NamedTuple):
    """One objective's reports, in the user's units. They may be NaN or infinite."""

    steps: Array  # ascending
    values: Array

    def finite(self) -> "Curve":
        kept = np.isfinite(self.values)
        return Curve(self.steps[kept], self.values[kept])


@dataclass(frozen=True)
class Reports:
    curves: list[Curve]  # of each objective; empty where it was never given
    planned: int | None = None  # the first ``n_steps`` that the trial gave
    skipped: int = 0  # steps that were trained before it was resumed from a checkpoint

    @classmethod
    def of(cls, points: Points, n_objectives: int, planned: int | None = None) -> "Reports":
        curves = []
        for k in range(n_objectives):
            steps = sorted(step for step, values in points.items() if values[k] is not None)
            values = np.array([points[step][k] for step in steps], float)
            curves.append(Curve(np.array(steps, np.int64), values))
        return cls(curves, planned)

    @cached_property
    def steps(self) -> Array:
        return np.unique(np.concatenate([curve.steps for curve in self.curves]))

    @cached_property
    def interval(self) -> int:
        """The steps between two of the first three reports, or up to the only one.

        It is the shorter gap, since a resumed trial may report its size at step 0 and then jump.
        """
        steps = self.steps
        return int(np.diff(steps[:3]).min() if len(steps) > 1 else steps.max(initial=1))

    def counted_from(self, first_step: int) -> "Reports":
        """Return the reports as those of a resumed training, if they begin later than is usual.

        ``first_step`` is the study's earliest. Unless it is 0, a first report follows one interval.
        """
        usual = max(first_step, self.interval) if first_step else 0
        if len(self.steps) == 0 or self.steps[0] <= usual:
            return self
        return replace(self, skipped=int(self.steps[0]) - usual)

    def trained(self, step: Array | int) -> Array:
        """Return the steps trained by ``step``. The first report follows one interval."""
        return step - self.steps[0] + self.interval + self.skipped

    @property
    def length(self) -> float:
        """The steps trained by the last report."""
        return float(self.trained(self.steps[-1])) if len(self.steps) else 0.0

    @property
    def has_diverged(self) -> bool:
        """Whether any objective's last report is NaN or infinite."""
        return not all(np.isfinite(curve.values[-1:]).all() for curve in self.curves)


def read_reports(trial: FrozenTrial, n_objectives: int) -> Reports:
    points = records.read_points(trial)
    if not points and n_objectives == 1:
        points = {step: [value] for step, value in trial.intermediate_values.items()}
    return Reports.of(points, n_objectives, records.read_plan(trial))
