"""Learn where trials do not finish: for a crash, a time limit, lack of memory or a hasty pruner."""

from collections.abc import Sequence

import numpy as np

from optuna_mobo._domain.region import Violation, no_violation
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._problem_builder.sources import Source, source_codes
from optuna_mobo._study.history import History
from optuna_mobo._study.status import Status
from optuna_mobo._study.thinning import shuffled
from optuna_mobo._tensors import Array

_MIN_FAILURES = 2  # One failure may be a random crash; its point is merely never repeated.
_MAX_ROWS = 200
_TOLERATED_RATE = 0.25
_ABOVE_USUAL = 0.1
_MOST = 0.75


def failure_risk(
    history: History, sources: Sequence[Source], options: Options, cautious: bool
) -> Violation:
    """How far the predicted failure rate exceeds what is tolerated.

    The rate is a Gaussian process regression on 0 and 1. Random crashes show up in it as noise
    around a flat rate, so the tolerated rate is kept above the rate where trials have succeeded.
    A search may probe where the limit lies. ``cautious`` advice keeps to what is known to finish.
    """
    x, failed = _outcomes(history, sources)
    if failed.sum() < _MIN_FAILURES or failed.all():
        return no_violation
    own = Options(options.device, tied_groups=history.domain.tied_groups)
    model = fit_surrogate(x, failed[:, None].astype(float), 1, own)

    def rate(points: Array) -> Array:
        return model.median(points)[:, 0]

    running = history.x[history.having(Status.RUNNING)]
    limits = _upper_limits(np.hstack([-x, x]), failed, np.hstack([-running, running]), cautious)
    low, high = np.split(limits, 2)
    tolerated = max(_TOLERATED_RATE, np.quantile(rate(x[~failed]), 0.75) + _ABOVE_USUAL)

    def risk(points: Array) -> Array:
        outside = np.abs(points - points.clip(-low, high)).sum(axis=1)
        return (rate(points) - tolerated).clip(min=0) + outside

    return risk


def _upper_limits(x: Array, failed: Array, running: Array, cautious: bool) -> Array:
    """For each input, where failures begin that lie beyond every success. Infinite if none do.

    A smooth rate cannot place such an edge, and a search would keep running into it. So it is found
    by bisection, one trial at a time, in the one input that accounts for most failures.
    """
    reached = x[~failed].max(axis=0)
    beyond = np.where(x[failed] > reached, x[failed], np.inf)
    n_beyond = np.isfinite(beyond).sum(axis=0)
    if cautious:
        return np.where(n_beyond >= _MIN_FAILURES, reached, np.inf)
    is_edge = (n_beyond == n_beyond.max()) & (n_beyond > max(_MIN_FAILURES, _MOST * failed.sum()))
    # Inputs that explain the failures equally take turns, or a coincidence would never be refuted.
    is_edge &= is_edge.cumsum() == 1 + len(x) % max(1, is_edge.sum())
    probe = np.where((running > reached).any(axis=0), reached, (reached + beyond.min(axis=0)) / 2)
    return np.where(is_edge, probe, np.inf)


def _outcomes(history: History, sources: Sequence[Source]) -> tuple[Array, Array]:
    """Points, and whether their trials failed. A trial stopped for being poor shows neither.

    A source's limits may not be this study's, so they count only while it has the more trials.
    """
    failed = history.having(Status.FAILED) | history.having(Status.ABANDONED)
    rows = failed | history.having(Status.COMPLETE) | history.having(Status.PARTIAL)
    x, failed = history.x[rows], failed[rows]
    for source in sources:
        unable = source.get("unable", [])
        if unable and len(history.rows) < len(source["params"]) + len(unable):
            finished = [source["params"][row] for row in source.get("complete", [])]
            codes = [source_codes(history.space.distributions, p) for p in unable + finished]
            x = np.vstack([history.domain.encode(np.array(codes)).clip(-1, 2), x])
            failed = np.concatenate([np.arange(len(codes)) < len(unable), failed])
    if len(x) > _MAX_ROWS:
        half = _MAX_ROWS // 2
        rows = np.concatenate([shuffled(len(x) - half)[:half], np.arange(len(x))[-half:]])
        x, failed = x[rows], failed[rows]
    return x, failed
