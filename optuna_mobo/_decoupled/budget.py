"""A run's limits, and the share of them that is kept for evaluating the front at the end."""

import math
import time
from dataclasses import dataclass, field

from optuna_mobo._decoupled.black_boxes import BlackBox

_FINAL_SHARE = 0.2
_MAX_FINAL_POINTS = 10
_SLACK = 1e-9  # so that ten costs of 0.1 fit a budget of 1


@dataclass
class Budget:
    """Calls, cost and seconds. Calls in flight count at their expected cost."""

    calls: float
    cost: float
    seconds: float
    calls_made: int = 0
    cost_paid: float = 0.0
    durations: dict[BlackBox, float] = field(default_factory=dict)  # of the latest calls
    thinking: float = 0.0  # seconds that the latest choice took
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def is_only_time(self) -> bool:
        return math.isinf(self.calls) and math.isfinite(self.seconds)

    def _needs(self, boxes: list[BlackBox], costs: dict[BlackBox, float]) -> list[float]:
        seconds = sum(self.durations.get(box, 0.0) for box in boxes)
        return [len(boxes), sum(costs.get(box, 0.0) for box in boxes), seconds]

    def affords(self, boxes: list[BlackBox], costs: dict[BlackBox, float], wait: float = 0) -> bool:
        """Whether calling all of ``boxes`` fits, after ``wait`` more seconds."""
        limits = self.calls, self.cost * (1 + _SLACK), self.seconds
        spent = self.calls_made, self.cost_paid, self.elapsed + wait
        needs = self._needs(boxes, costs)
        return all(s + n <= limit for s, n, limit in zip(spent, needs, limits, strict=True))

    def final_points(self, boxes: list[BlackBox], costs: dict[BlackBox, float]) -> int:
        """How many whole trials the run should end with."""
        pairs = zip((self.calls, self.cost, self.seconds), self._needs(boxes, costs), strict=True)
        fit = min(_FINAL_SHARE * limit / need if need else math.inf for limit, need in pairs)
        return max(1, int(min(fit, _MAX_FINAL_POINTS)))
