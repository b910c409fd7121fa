"""What finishing a trial may add to the front, and whether that pays for the steps."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import moocore
import numpy as np

from optuna_mobo._pareto.boxes import open_boxes
from optuna_mobo._tensors import Array

_MARGIN = 0.5  # from the front's worst values to the reference point, in spans
_LEAST_SPAN = 1.0  # in standard deviations of the finished trials
_MAX_BOXES, _N_RAYS = 500, 256
_FORESIGHT = 3.0
_MOST_GAIN = 3.0  # in prices of a whole training


class Frame(NamedTuple):
    """Coordinates in which the front spans the unit cube, and ends before the reference point.

    Positive objectives count by their ratios. Values past the front's worst are squeezed into the
    margin, so a record in one objective has some worth however much it costs in another.
    """

    logarithmic: Array  # (K,)
    ideal: Array
    span: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        """From the minimised objectives ``(n, K)`` of the feasible finished trials."""
        logarithmic = values.min(axis=0) > 0
        scaled = _logs(values, logarithmic)
        front = moocore.filter_dominated(scaled)
        ideal = front.min(axis=0)
        span = np.maximum(np.ptp(front, axis=0), _LEAST_SPAN * scaled.std(axis=0))
        return cls(logarithmic, ideal, np.where(span > 0, span, np.abs(ideal) + (ideal == 0)))

    def place(self, values: Array) -> Array:
        u = (_logs(values, self.logarithmic) - self.ideal) / self.span
        beyond = (u - 1).clip(min=0)
        return u.clip(-1, 1) + _MARGIN * beyond / (_MARGIN + beyond)


def _logs(values: Array, logarithmic: Array) -> Array:
    return np.where(logarithmic, np.log(values.clip(min=1e-300)), values)


@dataclass(frozen=True)
class BoxGain:
    """The hypervolume that each of some points ``(p, K)`` would add, exactly."""

    lower: Array  # (boxes, K)
    upper: Array

    def __call__(self, points: Array) -> Array:
        sides = self.upper - np.maximum(self.lower, points[:, None])
        return sides.clip(min=0).prod(axis=-1).sum(axis=-1)


@dataclass(frozen=True)
class RayGain:
    """The same from fixed rays out of the reference point, when the boxes would be too many.

    Rays are uniform on the ``K`` far faces of a unit cube. Their cones fill it evenly, so a front
    that reaches ``t`` along each dominates a volume of ``mean(t^K)``.
    """

    rays: Array  # (rays, K)
    held: Array  # (rays,)

    @classmethod
    def of(cls, front: Array) -> Self:
        rays = np.random.default_rng(0).uniform(1e-9, 1, (_N_RAYS, front.shape[1]))
        rays /= rays.max(axis=1, keepdims=True)
        return cls(rays, _reach(front, rays).max(axis=0))

    def __call__(self, points: Array) -> Array:
        return (_reach(points, self.rays) - self.held).clip(min=0).mean(axis=1)


def _reach(points: Array, rays: Array) -> Array:
    reach = np.full((len(points), len(rays)), np.inf)
    for room, direction in zip((1 + _MARGIN - points).T, rays.T, strict=True):
        np.minimum(reach, room[:, None] / direction, out=reach)
    return reach ** rays.shape[1]


def gain_over(placed: Array) -> BoxGain | RayGain:
    """The gain over points ``(n, K)`` that a frame has placed."""
    front, k = moocore.filter_dominated(placed), placed.shape[1]
    boxes = open_boxes(front, np.full(k, -1.0), np.full(k, 1 + _MARGIN), _MAX_BOXES)
    if boxes is None:
        return RayGain.of(front)
    return BoxGain(*(boxes.levels[np.arange(k), side] for side in (boxes.lower, boxes.upper)))


def is_worth_going_on(gains: Array, price: float, done: float, remaining: float) -> bool:
    """From draws of the final gain, and the gain that a step would bring if spent elsewhere.

    Going on does not commit the trial to the end. It buys a clearer view, after which the rest is
    paid for only if the gain covers it. The view is taken to be clear some multiples of the steps
    ``done`` from now; when that is the end, the rule is ``E[gain] > price * remaining``.

    Gains are capped, or the far tail of a vague forecast would keep hopeless trials going.
    """
    gains = gains.clip(max=_MOST_GAIN * price * (done + remaining))
    look = min(remaining, _FORESIGHT * done)
    return bool((gains - price * (remaining - look)).clip(min=0).mean() > price * look)
