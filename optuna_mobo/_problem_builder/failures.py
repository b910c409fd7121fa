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

_MIN_FAILURES = 2  # one alone may be a random crash, and its point is merely never repeated
_MAX_ROWS = 200  # of the Gaussian process, for speed; by hand
_MIN_TOLERATED_RATE = 0.25  # a predicted failure rate below this is never penalised; by hand
_RATE_MARGIN = 0.1  # tolerated above the upper quartile of the rate at the successes; by hand
_MIN_SHARE_OF_FAILURES_BEYOND_EDGE = 0.75  # for one input to be taken as their cause; by hand


def failure_risk(
    history: History, sources: Sequence[Source], options: Options, cautious: bool
) -> Violation:
    """Return a function from points to a penalty, which is zero where trials should finish.

    The penalty is the excess of the predicted failure rate over a tolerated rate, plus the distance
    beyond any edge that ``_upper_limits`` finds. The rate is a Gaussian process regression on 0 and
    1. Random crashes appear in it as noise around a flat rate, so the tolerated rate is kept above
    the rate predicted at the successful trials.

    A search may probe where an edge lies. ``cautious``, which is for recommendations, keeps within
    the range that is known to finish.
    """
    x, failed = _outcomes(history, sources)
    if failed.sum() < _MIN_FAILURES or failed.all():
        return no_violation
    options = Options(options.device, tied_groups=history.domain.tied_groups)
    model = fit_surrogate(x, failed[:, None].astype(float), 1, options)
    running = history.x[history.having(Status.RUNNING)]
    limits = _upper_limits(np.hstack([-x, x]), failed, np.hstack([-running, running]), cautious)
    low, high = np.split(limits, 2)
    background_rate = np.quantile(model.median(x[~failed])[:, 0], 0.75)
    tolerated = max(_MIN_TOLERATED_RATE, background_rate + _RATE_MARGIN)

    def risk(points: Array) -> Array:
        outside = np.abs(points - points.clip(-low, high)).sum(axis=1)
        return (model.median(points)[:, 0] - tolerated).clip(min=0) + outside

    return risk


def _upper_limits(x: Array, failed: Array, running: Array, cautious: bool) -> Array:
    """Return an upper limit for each column of ``x``, which is infinite unless it has an edge.

    An edge is a value beyond every success, past which trials fail. A smooth rate cannot locate it,
    and a search would keep running into it. So it is found by bisection, one trial at a time, in
    the one input that accounts for most failures. Inputs that account for equally many take turns,
    since otherwise a coincidence would never be refuted.
    """
    last_success = x[~failed].max(axis=0)
    beyond = np.where(x[failed] > last_success, x[failed], np.inf)
    n_beyond = np.isfinite(beyond).sum(axis=0)
    if cautious:
        return np.where(n_beyond >= _MIN_FAILURES, last_success, np.inf)
    n_required = max(_MIN_FAILURES, _MIN_SHARE_OF_FAILURES_BEYOND_EDGE * failed.sum())
    edges = np.flatnonzero((n_beyond == n_beyond.max()) & (n_beyond > n_required))
    limits = np.full(x.shape[1], np.inf)
    if len(edges):
        edge = edges[len(x) % len(edges)]
        limits[edge] = last_success[edge]
        if not (running[:, edge] > last_success[edge]).any():  # No trial is probing this edge.
            limits[edge] = (last_success[edge] + beyond[:, edge].min()) / 2
    return limits


def _outcomes(history: History, sources: Sequence[Source]) -> tuple[Array, Array]:
    """Return points ``(n, d)``, and whether the trial at each failed ``(n,)``.

    A trial that was stopped for being poor is neither a success nor a failure, and is left out. A
    source study's limits may differ from this study's, so its trials count only while it has more
    of them than this study.
    """
    failed = history.having(Status.FAILED) | history.having(Status.ABANDONED)
    rows = failed | history.having(Status.COMPLETE) | history.having(Status.PARTIAL)
    x, failed = history.x[rows], failed[rows]
    for source in sources:
        unfinished = source.get("unable", [])
        if unfinished and len(history.rows) < len(source["params"]) + len(unfinished):
            finished = [source["params"][row] for row in source.get("complete", [])]
            codes = [source_codes(history.space.distributions, p) for p in unfinished + finished]
            x = np.vstack([history.domain.encode(np.array(codes)).clip(-1, 2), x])
            failed = np.concatenate([np.arange(len(codes)) < len(unfinished), failed])
    if len(x) > _MAX_ROWS:
        half = _MAX_ROWS // 2
        rows = np.concatenate([shuffled(len(x) - half)[:half], np.arange(len(x))[-half:]])
        x, failed = x[rows], failed[rows]
    return x, failed
