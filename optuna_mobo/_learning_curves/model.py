"""One objective's final value, forecast from part of its curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from optuna_mobo._learning_curves.chain import Chain
from optuna_mobo._study.reports import Curve
from optuna_mobo._tensors import Array

_RUNG_TOLERANCE = 0.1  # of the distance between rungs, since lengths are estimates; by hand
_LOG_ONSET = 0.4  # where a scale turns logarithmic, in median distances from the best; by hand
_DIVERGED_LEVEL = 12.0  # on the log scale; such a curve says nothing about the others; by hand
_MAX_MISMATCH_IF_FALLING = 0.1  # of last reports and final values, in the curves' range; by hand
_MAX_MISMATCH_IF_RISING = 0.01  # the same, for reports that get worse with training; by hand
_MIN_CORRELATION = 0.7  # of reports and objective, for its sign to be trusted; a guess
_MIN_ROWS_TO_CORRELATE = 4  # finished trials, for the same; a guess


class Scale(NamedTuple):
    """A warp that removes an objective's unit and offset, and puts its best value at zero.

    With ``u = (raw - best) / unit``, the warped value is ``log(1 + u)`` if ``is_log`` and ``u`` is
    positive, and otherwise ``u``.
    """

    best: float
    unit: float
    is_log: bool = True

    @classmethod
    def of(cls, values: Array) -> Self:
        best = values.min()
        excess = values[values > best] - best
        return cls(best, _LOG_ONSET * (np.median(excess) if len(excess) else abs(best) or 1.0))

    def warped(self, raw: Array) -> Array:
        with np.errstate(over="ignore"):
            u = ((raw - self.best) / self.unit).clip(-1e100, 1e100)
        return np.log1p(u.clip(min=0)) + u.clip(max=0) if self.is_log else u

    def log_slope(self, z: Array) -> Array:
        """Return the log of the warp's derivative, at the warped values ``z``."""
        return -np.log(self.unit) - (z.clip(min=0) if self.is_log else np.zeros_like(z))

    def raw(self, z: Array) -> Array:
        u = np.expm1(z.clip(0, 300)) + z.clip(max=0) if self.is_log else z
        return self.best + self.unit * u


@dataclass(frozen=True)
class CurveModel:
    rungs: Array  # of progress
    slope: float  # ``offset + slope * report`` is in the objective's units, minimised
    offset: float
    scale: Scale
    chain: Chain | None  # None for a value that is known from the first report on, like a size
    worst: float  # an upper bound on raw forecasts
    finished: list[Curve]  # the finished trials' curves, in the user's units
    final: Array  # their final values, minimised

    @property
    def is_fixed(self) -> bool:
        """Whether training leaves this objective unchanged."""
        return self.chain is None

    def n_reached(self, curve: Curve) -> int:
        """Return the number of rungs that the curve has reached."""
        return int((self.rungs - _tolerances(self.rungs) <= curve.steps.max(initial=-1)).sum())

    def finished_at(self, progress: Array) -> Array:
        """Return the finished trials' reports ``(finished, p)``, in the objective's units.

        A curve that ended before some ``progress`` keeps its last value there.
        """
        reports = np.array([np.interp(progress, *curve) for curve in self.finished])
        return self.offset + self.slope * reports

    def reversal_rate(self, progress: Array) -> Array:
        """Return how often a trial that is behind another at each ``progress`` ends ahead of it.

            (reversed pairs + 1/2) / (pairs + 1)

        The pairs are those of finished trials. This is ``(1 - tau) / 2`` for Kendall's rank
        correlation, under Jeffreys' prior, so it is one half while nothing is known.
        """
        early = self.finished_at(progress).T
        is_behind = early[:, :, None] > early[:, None, :]
        is_reversed = is_behind & (self.final[:, None] < self.final)
        return (is_reversed.sum(axis=(1, 2)) + 0.5) / (is_behind.sum(axis=(1, 2)) + 1)

    def is_behind(self, curves: Sequence[Curve]) -> Array:
        """Return whether each curve's last report is worse than a finished trial's at that point.

        An empty curve is not behind, and nor is a value that training does not change.
        """
        ends = [(c.steps[-1], c.values[-1]) if len(c.steps) else (0, np.nan) for c in curves]
        progress, last = np.transpose(ends)
        is_worse = self.offset + self.slope * last > self.finished_at(progress).min(axis=0)
        return is_worse & (not self.is_fixed)

    def forecast(self, x: Array, curves: Sequence[Curve]) -> tuple[Array, Array]:
        """Return the mean and standard deviation ``(n,)`` of the final values, on ``self.scale``.

        ``curves`` are finite, in the user's units, and of trials that have not finished. The result
        is NaN where a curve is too short to tell.
        """
        if self.chain is None:
            last = np.array([c.values[-1] if len(c.values) else np.nan for c in curves])
            return self.scale.warped(self.offset + self.slope * last), 0 * last
        z = np.full((len(curves), len(self.chain.links) + 1), np.nan)
        reports = np.array([_at_rungs(self.rungs, curve, finished=False) for curve in curves])
        z[:, : len(self.rungs)] = self.scale.warped(self.offset + self.slope * reports)
        return self.chain.predict(x, z)


def fit_curve_model(x: Array, curves: Sequence[Curve], final: Array, sign: float) -> CurveModel:
    """Return the model of finite, non-empty curves and their minimised ``final`` values.

    ``final`` is NaN for stopped trials, and at least one value is not. ``sign`` is -1 to maximise.
    """
    finished = ~np.isnan(final)
    first, last = (np.array([curve.values[end] for curve in curves]) for end in (0, -1))
    slope, offset = _to_objective(sign * first, sign * last, final)
    slope *= sign
    scale = Scale.of(np.where(finished, final, offset + slope * last))
    whole = [curve for curve, done in zip(curves, finished, strict=True) if done]
    rungs = _rungs(whole)
    reports = [_at_rungs(rungs, curve, done) for curve, done in zip(curves, finished, strict=True)]
    raw = offset + slope * np.array(reports)

    ends_on_final = np.allclose(sign * last[finished], final[finished], rtol=1e-6, atol=0)
    is_fixed = ends_on_final and all(np.ptp(curve.values) == 0 for curve in curves)
    if not ends_on_final:
        raw = np.column_stack([raw, final])
    chain = None
    if not is_fixed:
        ceiling = scale.raw(np.array(_DIVERGED_LEVEL))
        usable = finished | ~(raw > ceiling).any(axis=1)
        table = np.hstack([x, raw.clip(max=ceiling)])[usable]
        scale, chain = _best_chain(table.tobytes(), len(table), x.shape[1], scale)
    rises = np.median(slope * (last - first)[finished]) > 0  # as a time does
    worst = np.inf if rises else max(np.nanmax(raw), (offset + slope * last).max())
    return CurveModel(rungs, slope, offset, scale, chain, worst, whole, final[finished])


@lru_cache(maxsize=4)  # ``should_prune`` asks for the very fits that the sampler has just made.
def _best_chain(table: bytes, n_rows: int, n_inputs: int, scale: Scale) -> tuple[Scale, Chain]:
    """Return the logarithmic or the linear scale, whichever has more evidence, and its chain.

    Errors tend to fall by ratios, and the poor ones erratically. Other curves change by
    differences. ``table`` holds the inputs and then the raw values of each row, as bytes so that it
    can be hashed.
    """
    x, raw = np.hsplit(np.frombuffer(table).reshape(n_rows, -1), [n_inputs])

    def fit(scale: Scale, amplitude_growth: float) -> tuple[Scale, Chain]:
        z = scale.warped(raw)
        return scale, Chain.fit(x, z, scale.log_slope(z), amplitude_growth)

    fits = fit(scale, amplitude_growth=3.0), fit(scale._replace(is_log=False), amplitude_growth=0.0)
    return max(fits, key=lambda pair: pair[1].log_evidence)


def _rungs(finished: Sequence[Curve]) -> Array:
    """Return up to eleven points of one of the longest curves, in a roughly geometric series."""
    end = max(curve.steps[-1] for curve in finished)
    longest = [curve.steps for curve in finished if curve.steps[-1] >= (1 - _RUNG_TOLERANCE) * end]
    steps = min(longest, key=lambda steps: steps[0])
    wanted = np.geomspace(steps[0], steps[-1], num=11)
    return np.unique(steps[np.abs(steps - wanted[:, None]).argmin(axis=1)])


def _tolerances(rungs: Array) -> Array:
    """Return how far from each rung a report may be, and still count as being at it."""
    gaps = np.diff(rungs) if len(rungs) > 1 else rungs
    return _RUNG_TOLERANCE * np.append(gaps[0], gaps)[: len(rungs)]


def _at_rungs(rungs: Array, curve: Curve, finished: bool) -> Array:
    """Return the curve's interpolated value at each rung, or NaN at those that it does not span.

    A curve that finished early keeps its last value. One that spans no rung is placed at the
    nearest.
    """
    if len(curve.steps) == 0:
        return np.full(len(rungs), np.nan)
    (first, last), tolerance = curve.steps[[0, -1]], _tolerances(rungs)
    spanned = (rungs + tolerance >= first) & (finished | (rungs - tolerance <= last))
    if not spanned.any():
        spanned[np.abs(np.log(rungs / last)).argmin()] = True
    return np.where(spanned, np.interp(rungs, *curve), np.nan)


def _to_objective(first: Array, last: Array, final: Array) -> tuple[float, float]:
    """Return the slope and offset that turn reports, maybe of another metric, into the objective.

    The line need only be rough, since a last link of the chain learns its residuals.
    """
    finished = ~np.isnan(final)
    first, last, final = first[finished], last[finished], final[finished]
    falls = np.median(last - first) <= 0
    tolerance = _MAX_MISMATCH_IF_FALLING if falls else _MAX_MISMATCH_IF_RISING
    if np.abs(final - last).mean() <= tolerance * np.ptp([first, last]):
        return 1.0, 0.0
    direction = 1.0 if falls else -1.0  # Training makes a metric better.
    if np.ptp(last) == 0 or np.ptp(final) == 0:
        ratio = abs(final.mean() / last.mean()) if last.mean() and final.mean() else 1.0
    else:
        ratio, correlation = final.std() / last.std(), np.corrcoef(last, final)[0, 1]
        if len(final) >= _MIN_ROWS_TO_CORRELATE and abs(correlation) >= _MIN_CORRELATION:
            direction = np.sign(correlation)
    return direction * ratio, final.mean() - direction * ratio * last.mean()
