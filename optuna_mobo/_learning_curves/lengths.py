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

_RELATIVE_PRECISION = 0.02  # of a length: a closer fit gets no more evidence; by hand


def first_step(history: History) -> int:
    """Return the earliest step that any trial reported."""
    return int(min((r.reports.steps[0] for r in history.rows if len(r.reports.steps)), default=0))


def expected_lengths(history: History) -> Array:
    """Return each trial's expected length ``(rows,)``, in its own steps.

    The length is regressed as a multiple of the planned length, of the interval between reports,
    and of one step. The unit with the most evidence is used, or the first of those that tie. Some
    complete trial must have reported.
    """
    first = first_step(history)
    reports = [row.reports.counted_from(first) for row in history.rows]
    lengths = np.array([r.length for r in reports])
    known = history.having(Status.COMPLETE) & (lengths > 0)
    planned = [r.trained(r.planned) if r.planned is not None and r.length else 0 for r in reports]
    units = [np.array(planned, float), np.array([r.interval for r in reports], float)]
    best, expected = -np.inf, lengths
    for unit in [*units, np.ones(len(reports))]:
        if not (unit[known] > 0).all():
            continue
        scale = np.log(np.where(unit > 0, unit, np.median(unit[known])))
        evidence, fitted = _regress(np.log(lengths[known]) - scale[known], known, history)
        if evidence > best + 1e-9:
            best, expected = evidence, np.exp(scale + fitted)
    return expected


def _regress(y: Array, known: Array, history: History, max_terms: int = 3) -> tuple[float, Array]:
    """Return the log evidence, up to a constant, and the fit ``(rows,)`` of a regression of ``y``.

    ``y`` has a value for each ``known`` row. Terms are added by forward selection, and each is
    penalised by the logarithm of the number of rows times the number of candidates.
    """
    n, floor = len(y), len(y) * _RELATIVE_PRECISION**2
    fitted = np.full(len(known), y.mean())
    squares = np.square(y - y.mean()).sum()
    evidence = -(n - 1) / 2 * np.log(squares + floor)
    best = evidence, fitted
    if squares < floor:
        return best
    columns = _candidate_terms(history, known)
    for dof in range(n - 2, max(0, n - 2 - max_terms), -1):
        norms = np.square(columns[known]).sum(axis=0)
        columns, norms = columns[:, norms > 1e-9], norms[norms > 1e-9]
        if len(norms) == 0:
            break
        slopes = (y - fitted[known]) @ columns[known] / norms
        term = (np.square(slopes) * norms).argmax()
        fitted = fitted + slopes[term] * columns[:, term]
        remaining = np.square(y - fitted[known]).sum()
        evidence += dof / 2 * np.log((squares + floor) / (remaining + floor)) - np.log(
            n * len(norms)
        )
        best, squares = max(best, (evidence, fitted), key=lambda fit: fit[0]), remaining
        overlap = columns[known, term] @ columns[known]
        columns = columns - np.outer(columns[:, term], overlap) / norms[term]  # Gram-Schmidt
    return best[0], best[1].clip(y.min() - 10, y.max() + 10)


def _candidate_terms(history: History, known: Array) -> Array:
    """Return the regressors ``(rows, terms)``, standardised over the ``known`` rows.

    They are each numeric parameter, its logarithm, and an indicator of each non-numeric choice.
    """
    columns = []
    for codes, distribution in zip(
        history.codes.T, history.space.distributions.values(), strict=True
    ):
        numbers = codes
        if isinstance(distribution, CategoricalDistribution):
            values = [float(c) if is_number(c) else np.nan for c in distribution.choices]
            columns += [(codes == code).astype(float) for code in np.flatnonzero(np.isnan(values))]
            numbers = np.append(values, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]
        numbers = np.where(np.abs(numbers) < 1e100, numbers, np.nan)
        columns += [np.log(np.where(numbers > 0, numbers, np.nan)), numbers]
    table = np.transpose(columns)
    table = table[:, ~np.isnan(table[known]).any(axis=0)]
    spread = table[known].std(axis=0)
    return np.nan_to_num(table - table[known].mean(axis=0)) / np.where(spread > 0, spread, np.inf)
