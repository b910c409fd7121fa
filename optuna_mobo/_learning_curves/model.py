"""One objective's final value, forecast from part of its curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from optuna_mobo._learning_curves.chain import Chain
from optuna_mobo._study.reports import Curve
from optuna_mobo._tensors import Array

_N_RUNGS = 11
_NEAR = 0.1  # of the way between rungs counts as being at one, since lengths are only estimates
_BEND = 0.4  # in median distances from the best value
_WIDENING = 3.0
_EXPLODED = 12.0  # on the bent scale; such a curve says nothing about the others
_SAME, _ALIKE = 0.01, 0.1  # from last reports to final values, in ranges of the curves
_CLEAR_CORRELATION, _MIN_ROWS_TO_CORRELATE = 0.7, 4


class Scale(NamedTuple):
    """Free of units and offsets. A bent scale turns logarithmic far above the best value."""

    best: float
    bend: float
    is_bent: bool = True

    @classmethod
    def of(cls, values: Array) -> Self:
        best = values.min()
        away = values[values > best] - best
        return cls(best, _BEND * (np.median(away) if len(away) else abs(best) or 1.0))

    def warped(self, raw: Array) -> Array:
        with np.errstate(over="ignore"):
            u = ((raw - self.best) / self.bend).clip(-1e100, 1e100)
        return np.log1p(u.clip(min=0)) + u.clip(max=0) if self.is_bent else u

    def log_slope(self, z: Array) -> Array:
        return -np.log(self.bend) - self.is_bent * z.clip(min=0)

    def raw(self, z: Array) -> Array:
        u = np.expm1(z.clip(0, 300)) + z.clip(max=0) if self.is_bent else z
        return self.best + self.bend * u


class Forecast(NamedTuple):
    """Normal distributions on a model's scale; NaN where a curve is too short to tell."""

    mean: Array
    std: Array


@dataclass(frozen=True)
class CurveModel:
    rungs: Array  # of progress
    slope: float  # ``offset + slope * report`` is in the objective's units, minimised
    offset: float
    scale: Scale
    chain: Chain | None  # None for a value that is known from the first report on, like a size
    worst: float  # the most that a forecast may be

    @property
    def is_fixed(self) -> bool:
        return self.chain is None

    def n_reached(self, curve: Curve) -> int:
        return int((self.rungs - _slack(self.rungs) <= curve.steps.max(initial=-1)).sum())

    def forecast(self, x: Array, curves: Sequence[Curve]) -> Forecast:
        """For finite curves in the user's units, of trials that have not finished."""
        if self.chain is None:
            last = np.array([c.values[-1] if len(c.values) else np.nan for c in curves])
            return Forecast(self.scale.warped(self.offset + self.slope * last), 0 * last)
        z = np.full((len(curves), len(self.chain.links) + 1), np.nan)
        reports = np.array([_at(self.rungs, curve, finished=False) for curve in curves])
        z[:, : len(self.rungs)] = self.scale.warped(self.offset + self.slope * reports)
        return Forecast(*self.chain.predict(x, z))


def fit_curve_model(x: Array, curves: Sequence[Curve], final: Array, sign: float) -> CurveModel:
    """From finite curves that are not empty, and their minimised ``final`` values.

    Those are NaN for stopped trials, and at least one is not. ``sign`` is -1 to maximise.
    """
    finished = ~np.isnan(final)
    first, last = (np.array([curve.values[end] for curve in curves]) for end in (0, -1))
    slope, offset = _to_objective(sign * first, sign * last, final)
    slope *= sign
    scale = Scale.of(np.where(finished, final, offset + slope * last))
    rungs = _rungs([curve for curve, done in zip(curves, finished, strict=True) if done])
    raw = offset + slope * np.array([_at(rungs, *p) for p in zip(curves, finished, strict=True)])

    ends_on_final = np.allclose(sign * last[finished], final[finished], rtol=1e-6, atol=0)
    is_fixed = ends_on_final and all(np.ptp(curve.values) == 0 for curve in curves)
    if not ends_on_final:
        raw = np.column_stack([raw, final])
    chain = None
    if not is_fixed:
        ceiling = scale.raw(np.array(_EXPLODED))
        tame = finished | ~(raw > ceiling).any(axis=1)
        table = np.hstack([x, raw.clip(max=ceiling)])[tame]
        scale, chain = _likelier_chain(table.tobytes(), len(table), x.shape[1], scale)
    rises = np.median(slope * (last - first)[finished]) > 0  # as a time does
    worst = np.inf if rises else max(np.nanmax(raw), (offset + slope * last).max())
    return CurveModel(rungs, slope, offset, scale, chain, worst)


@lru_cache(maxsize=4)  # ``should_prune`` asks for the very fits that the sampler has just made.
def _likelier_chain(table: bytes, n_rows: int, n_inputs: int, bent: Scale) -> tuple[Scale, Chain]:
    """Errors tend to fall by ratios, and the poor ones erratically; other curves by differences."""
    x, raw = np.hsplit(np.frombuffer(table).reshape(n_rows, -1), [n_inputs])
    fits = []
    for scale, widening in (bent, _WIDENING), (bent._replace(is_bent=False), 0.0):
        z = scale.warped(raw)
        fits.append((scale, Chain.fit(x, z, scale.log_slope(z), widening)))
    return max(fits, key=lambda fit: fit[1].log_evidence)


def _rungs(finished: Sequence[Curve]) -> Array:
    """Points of one of the longest curves, in a roughly geometric series of at most eleven."""
    end = max(curve.steps[-1] for curve in finished)
    steps = min((c.steps for c in finished if c.steps[-1] >= (1 - _NEAR) * end), key=lambda s: s[0])
    wanted = np.geomspace(steps[0], steps[-1], _N_RUNGS)
    return np.unique(steps[np.abs(steps - wanted[:, None]).argmin(axis=1)])


def _slack(rungs: Array) -> Array:
    gaps = np.diff(rungs) if len(rungs) > 1 else rungs
    return _NEAR * np.append(gaps[0], gaps)[: len(rungs)]


def _at(rungs: Array, curve: Curve, finished: bool) -> Array:
    """Gaps are bridged. A curve that finished early keeps its last value, and one that spans no
    rung stands at the nearest."""
    if len(curve.steps) == 0:
        return np.full(len(rungs), np.nan)
    first, last = curve.steps[[0, -1]]
    spanned = (rungs + _slack(rungs) >= first) & (finished | (rungs - _slack(rungs) <= last))
    spanned[np.abs(np.log(rungs / last)).argmin()] |= not spanned.any()
    return np.where(spanned, np.interp(rungs, *curve), np.nan)


def _to_objective(first: Array, last: Array, final: Array) -> tuple[float, float]:
    """The slope and offset that turn reports into the objective, which may be another metric.

    The line need only be rough, since a last link learns what it misses.
    """
    finished = ~np.isnan(final)
    first, last, final = first[finished], last[finished], final[finished]
    falls = np.median(last - first) <= 0
    if np.abs(final - last).mean() <= (_ALIKE if falls else _SAME) * np.ptp([first, last]):
        return 1.0, 0.0
    direction = 1.0 if falls else -1.0  # Training makes a metric better.
    if np.ptp(last) == 0 or np.ptp(final) == 0:
        size = abs(final.mean() / last.mean()) if last.mean() and final.mean() else 1.0
    else:
        size, correlation = final.std() / last.std(), np.corrcoef(last, final)[0, 1]
        if len(final) >= _MIN_ROWS_TO_CORRELATE and abs(correlation) >= _CLEAR_CORRELATION:
            direction = np.sign(correlation)
    return direction * size, final.mean() - direction * size * last.mean()
