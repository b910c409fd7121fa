"""How long each trial trains, so that curves can be compared by how far along they are.

A step may be an epoch, a batch or a boosting round, so lengths follow from the parameters, mostly
as products: epochs over the batch size. The logarithm of the length is regressed on a few of them.
"""

import numpy as np
from optuna.distributions import CategoricalDistribution

from optuna_mobo._study.history import History
from optuna_mobo._study.search_space import is_number
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

_MAX_TERMS = 3
_ROUNDING = 0.02  # of a length: a fit gets no credit for being closer than this


def expected_lengths(history: History) -> Array:
    """``(rows,)``, in each trial's own steps. Some complete trial must have reported."""
    reports = [row.reports for row in history.rows]
    lengths = np.array([each.length for each in reports])
    known = history.having(Status.COMPLETE) & (lengths > 0)
    planned = [r.trained(r.planned) if r.planned is not None and r.length else 0 for r in reports]
    # What a length may be a fixed multiple of. The first of equally good ones is taken.
    yardsticks = [np.array(planned, float), np.array([each.interval for each in reports], float)]
    best, expected = -np.inf, lengths
    for yardstick in [*yardsticks, np.ones(len(reports))]:
        if not (yardstick[known] > 0).all():
            continue
        scale = np.log(np.where(yardstick > 0, yardstick, np.median(yardstick[known])))
        evidence, fitted = _regress(np.log(lengths[known]) - scale[known], known, history)
        if evidence > best + 1e-9:
            best, expected = evidence, np.exp(scale + fitted)
    return expected


def _regress(y: Array, known: Array, history: History) -> tuple[float, Array]:
    """Forward selection, in which a term must pay for the number of candidates.

    Gives the log evidence up to a constant, and the fit at every row.
    """
    n, floor = len(y), len(y) * _ROUNDING**2
    fitted = np.full(len(known), y.mean())
    squares = np.square(y - y.mean()).sum()
    evidence = -(n - 1) / 2 * np.log(squares + floor)
    best = evidence, fitted
    if squares < floor:
        return best
    columns = _candidates(history, known)
    for dof in range(n - 2, max(0, n - 2 - _MAX_TERMS), -1):
        sizes = np.square(columns[known]).sum(axis=0)
        columns, sizes = columns[:, sizes > 1e-9], sizes[sizes > 1e-9]
        if len(sizes) == 0:
            break
        slopes = (y - fitted[known]) @ columns[known] / sizes
        term = (np.square(slopes) * sizes).argmax()
        fitted = fitted + slopes[term] * columns[:, term]
        left = np.square(y - fitted[known]).sum()
        evidence += dof / 2 * np.log((squares + floor) / (left + floor)) - np.log(n * len(sizes))
        best, squares = max(best, (evidence, fitted), key=lambda fit: fit[0]), left
        columns = (
            columns
            - np.outer(columns[:, term], columns[known, term] @ columns[known]) / sizes[term]
        )
    return best[0], best[1].clip(y.min() - 10, y.max() + 10)


def _candidates(history: History, known: Array) -> Array:
    """Each number, its logarithm and each other choice, standardised over the ``known`` rows."""
    columns = []
    for codes, kind in zip(history.codes.T, history.space.distributions.values(), strict=True):
        numbers = codes
        if isinstance(kind, CategoricalDistribution):
            values = [float(c) if is_number(c) else np.nan for c in kind.choices]
            columns += [1.0 * (codes == code) for code in np.flatnonzero(np.isnan(values))]
            numbers = np.append(values, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]
        numbers = np.where(np.abs(numbers) < 1e100, numbers, np.nan)
        columns += [np.log(np.where(numbers > 0, numbers, np.nan)), numbers]
    table = np.transpose(columns)
    table = table[:, ~np.isnan(table[known]).any(axis=0)]
    spread = table[known].std(axis=0)
    return np.nan_to_num(table - table[known].mean(axis=0)) / np.where(spread > 0, spread, np.inf)
