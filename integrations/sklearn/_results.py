"""A search's rows as scikit-learn's ``cv_results_``, as a front, and as one choice."""

import warnings
from collections import Counter
from numbers import Integral, Real
from typing import Any

import moocore
import numpy as np
import pandas as pd
from optuna import Study
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from optuna_mobo._errors import warn
from optuna_mobo._inspection.within import meets_limits, nearest_to_limits
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._problem_builder.builder import reference_of

from .._sklearn_compat import param_columns
from ._comparison import MISSING, mean_scores, with_stand_ins
from ._metrics import Metrics
from ._rows import Rows
from ._space import Space


class Results:
    """One row for each setting, oldest first.

    The ``candidates`` are the rows that may be chosen: the complete ones within the present ranges.
    If a fit has failed for every setting, they are those with the fewest failures.
    """

    def __init__(self, study: Study, space: Space, metrics: Metrics, n_folds: int) -> None:
        self._rows = rows = list(Rows(study, space, metrics.names, n_folds).read().values())
        self._metrics, self._reference = metrics, reference_of(study)
        self._params = [space.params(row.setting) for row in rows]
        self._scores = np.reshape([row.scores for row in rows], (-1, n_folds, len(metrics.names)))
        self._means = mean_scores(self._scores)
        self._values = with_stand_ins(self._means * metrics.signs)
        n_failed = {
            n: row.n_failed
            for n, row in enumerate(rows)
            if row.is_in_space and len(row.folds) == n_folds > row.n_failed
        }
        fewest = min(n_failed.values(), default=0)
        self.candidates = np.array([n for n in n_failed if n_failed[n] == fewest], int)

    def report_problems(self) -> None:
        """Warn about failed fits and missing scores, or raise if nothing can be chosen."""
        folds = [fold for row in self._rows if row.is_in_space for fold in row.folds]
        errors = Counter(fold.error for fold in folds if fold.error)
        if errors and errors.total() == len(folds):
            raise ValueError(f"All the {len(folds)} fits failed. {_details(errors, 'fits')}")
        if not len(self.candidates):
            raise ValueError(
                "No setting in param_distributions is complete. Raise n_trials or timeout."
            )
        if errors:
            message = f"{errors.total()} fits failed out of a total of {len(folds)}."
            warnings.warn(f"{message} {_details(errors, 'fits')}", FitFailedWarning, stacklevel=3)
        if errors := Counter(fold.scoring_error for fold in folds if fold.scoring_error):
            warn(f"Scoring failed on {errors.total()} folds. {_details(errors, 'folds')}")
        for k, name in enumerate(self._metrics.names):
            is_finite = np.isfinite(self._scores[self.candidates, :, k])
            if not is_finite.any():
                warn(f"The test scores of {name!r} are all non-finite, so it decides nothing.")
            elif not is_finite.all():
                warn(
                    f"One or more of the test scores are non-finite, in {name!r} on the folds "
                    f"{np.flatnonzero(~is_finite.all(axis=0)).tolist()}. A fold where no setting "
                    "has a number is left out of the comparison. Elsewhere, NaN ranks last."
                )

    def table(self, error_score: Any, has_train_scores: bool) -> dict[str, Any]:
        """Return ``cv_results_``.

        A dropped setting has no mean, since a mean over some folds would be mistaken for a result.
        """
        table: dict[str, Any] = {}
        for name in "fit_time", "score_time":
            times = [[getattr(fold, name) for fold in row.folds] for row in self._rows]
            table[f"mean_{name}"] = np.array([np.mean(row) for row in times])
            table[f"std_{name}"] = np.array([np.std(row) for row in times])
        table |= self._param_columns() | {"params": self._params}
        is_candidate = np.isin(np.arange(len(self._rows)), self.candidates)
        for k in range(len(self._metrics.names)):
            key = self._metrics.key(k)
            table |= _score_columns(f"test_{key}", self._splits(k, "scores", error_score))
            ranks = rankdata(np.where(is_candidate, self._values[:, k], np.inf), method="min")
            table[f"rank_test_{key}"] = ranks.astype(np.int32)
            if has_train_scores:
                table |= _score_columns(
                    f"train_{key}", self._splits(k, "train_scores", error_score)
                )
        return table | {
            "state": np.array([row.state for row in self._rows]),
            "n_folds": np.array([len(row.folds) - row.n_failed for row in self._rows]),
            "trial_number": np.array([row.number for row in self._rows]),
        }

    def front(self) -> pd.DataFrame:
        """Return ``front_``, indexed by row, and best first in the first objective."""
        rows = self._front(self.candidates)
        columns = dict(zip(self._metrics.names, self._means[rows].T, strict=True))
        columns |= {name: column[rows] for name, column in self._param_columns().items()}
        return pd.DataFrame(columns | {"params": [self._params[row] for row in rows]}, index=rows)

    def choose(self, metric: int | None, limits: np.ndarray) -> int:
        """Return the row that is best in ``metric``, or else the knee, within the ``limits``."""
        rows = self.candidates[meets_limits(self._values[self.candidates], limits)]
        if not len(rows):
            return self._nearest(limits)
        if metric is not None:
            values = self._values[rows, metric]
            return int(self._front(rows[values == values.min()])[0])
        front = self._front(rows)
        if len(front) == 1:
            return int(front[0])
        columns = self._measured(front, self._metrics.objectives)
        # Dropped settings count too when the typical value of each metric is estimated.
        scores = np.ma.masked_invalid(self._scores[..., columns] * self._metrics.signs[columns])
        means = np.ma.compress_rows(scores.mean(axis=1))
        reference = self._reference if columns == self._metrics.objectives else None
        interest = RegionOfInterest.from_trials(means, reference)
        return int(front[interest.knee(self._values[front][:, columns])])

    def chosen_by(self, function: Any, table: dict[str, Any]) -> int:
        """Return the row that the user's ``refit`` function chooses from ``table``.

        It is given only the candidates, since ``argmax`` would choose a NaN.
        """
        rows = self.candidates
        candidates = {
            name: [column[row] for row in rows] if isinstance(column, list) else column[rows]
            for name, column in table.items()
        }
        index = function(candidates)
        if not isinstance(index, Integral):
            raise TypeError(f"refit must return the index of a row, not {index!r}.")
        if not 0 <= int(index) < len(rows):
            raise IndexError(f"refit returned {index}, but it was given {len(rows)} rows.")
        return int(rows[int(index)])

    def _front(self, rows: np.ndarray) -> np.ndarray:
        """Return the non-dominated ``rows``, best first in the first objective.

        Rows that lack an objective which others have are left out. Of equal rows, the first counts.
        """
        objectives = self._metrics.objectives
        n_missing = (self._values[rows][:, objectives] == MISSING).sum(axis=1)
        rows = rows[n_missing == n_missing.min()]
        values = self._values[rows][:, self._measured(rows, objectives)]
        values, first = np.unique(
            np.c_[values, np.zeros((len(rows), 2))], axis=0, return_index=True
        )
        return rows[first[moocore.is_nondominated(values)]]

    def _measured(self, rows: np.ndarray, metrics: list[int]) -> list[int]:
        """Return those of the ``metrics`` in which all ``rows`` have a number."""
        return [k for k in metrics if (self._values[rows, k] < MISSING).all()]

    def _nearest(self, limits: np.ndarray) -> int:
        """Return the candidate that is nearest to the ``limits``, with a warning."""
        objectives, limited = self._metrics.objectives, np.flatnonzero(np.isfinite(limits)).tolist()
        columns = objectives + [k for k in limited if k not in objectives]
        values = self._values[self.candidates][:, columns]
        n_missing = (values == MISSING).sum(axis=1)
        order = np.lexsort(values.T[::-1])
        order = order[n_missing[order] == n_missing.min()]
        padded = np.c_[values[order], np.zeros(len(order))]  # moocore needs two columns.
        row = int(self.candidates[order[nearest_to_limits(padded, np.r_[limits[columns], 0])]])
        means = zip(self._metrics.names, self._means[row], strict=True)
        warn(
            "No setting meets the limits of within. The nearest is chosen, and has "
            f"{', '.join(f'{name} {mean:.4g}' for name, mean in means)}."
        )
        return row

    def _splits(self, k: int, field: str, error_score: Any) -> np.ndarray:
        """Return a metric's ``field`` ``(rows, folds)``, with ``error_score`` filled in."""
        name, is_score = self._metrics.names[k], self._metrics.signs[k] < 0
        failed = error_score if is_score and isinstance(error_score, Real) else np.nan
        splits = np.full(self._scores.shape[:2], np.nan)
        for n, row in enumerate(self._rows):
            if row.n_failed:  # The first release left out the folds after a failed one.
                splits[n] = failed
            for index, fold in enumerate(row.folds):
                if not fold.error:
                    scores = getattr(fold, field)
                    splits[n, index] = np.nan if scores is None else scores.get(name, failed)
        return splits

    def _param_columns(self) -> dict[str, np.ma.MaskedArray]:
        """Return the ``param_`` columns, masked where a setting's family lacks the parameter."""
        columns = dict(param_columns(self._params))
        return {name: columns[name] for name in sorted(columns)}


def _score_columns(key: str, splits: np.ndarray) -> dict[str, np.ndarray]:
    columns = {f"split{n}_{key}": split for n, split in enumerate(splits.T)}
    with np.errstate(invalid="ignore"):  # A score may be infinite.
        return columns | {f"mean_{key}": splits.mean(axis=1), f"std_{key}": splits.std(axis=1)}


def _details(errors: Counter[str], noun: str) -> str:
    common = [f"{n} {noun} failed with the following error:\n{e}" for e, n in errors.most_common(3)]
    return "Pass error_score='raise' to stop at the first failure.\n\n" + "\n".join(common)
