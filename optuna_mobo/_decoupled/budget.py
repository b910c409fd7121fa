"""A run's limits, and the share of them that is kept for evaluating the front at the end."""

import math
import time
from dataclasses import dataclass, field

from optuna_mobo._decoupled.black_boxes import BlackBox, Costs

_FINAL_SHARE = 0.2  # of each limit, kept for the full trials that end a run; by hand
_MAX_FINAL_POINTS = 10  # by hand
_COST_TOLERANCE = 1e-9  # relative, so that rounding lets ten costs of 0.1 fit a budget of 1


@dataclass
class Budget:
    """Limits on calls, cost and seconds. Calls in progress count at their expected cost."""

    calls: float
    cost: float
    seconds: float
    calls_made: int = 0
    cost_paid: float = 0.0
    durations: dict[BlackBox, float] = field(default_factory=dict)  # of the latest calls
    choice_seconds: float = 0.0  # how long it took to choose the latest request
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def is_only_time(self) -> bool:
        """Whether there is a timeout and no limit on calls, so that progress is shown in time."""
        return math.isinf(self.calls) and math.isfinite(self.seconds)

    def _usage(self, boxes: list[BlackBox], costs: Costs) -> list[float]:
        """Return the calls, cost and seconds that calling all of ``boxes`` is expected to take."""
        seconds = sum(self.durations.get(box, 0.0) for box in boxes)
        return [len(boxes), sum(costs.get(box, 0.0) for box in boxes), seconds]

    def affords(self, boxes: list[BlackBox], costs: Costs, wait: float = 0) -> bool:
        """Return whether calling all of ``boxes`` fits every limit, after ``wait`` more seconds."""
        limits = self.calls, self.cost * (1 + _COST_TOLERANCE), self.seconds
        spent = self.calls_made, self.cost_paid, self.elapsed + wait
        usage = self._usage(boxes, costs)
        return all(s + n <= limit for s, n, limit in zip(spent, usage, limits, strict=True))

    def final_points(self, boxes: list[BlackBox], costs: Costs) -> int:
        """Return the number of full trials that the run should end with."""
        pairs = zip((self.calls, self.cost, self.seconds), self._usage(boxes, costs), strict=True)
        counts = [_FINAL_SHARE * limit / used for limit, used in pairs if used]
        return max(1, int(min([*counts, _MAX_FINAL_POINTS])))
