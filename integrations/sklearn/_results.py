"""A search's trials as scikit-learn's ``cv_results_``, as a front, and as one choice."""

import warnings
from collections import Counter
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import moocore
import numpy as np
import pandas as pd
from optuna import Study
from optuna.trial import TrialState
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from optuna_mobo._errors import warn
from optuna_mobo._inspection.within import meets_limits, nearest_to_limits
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._problem_builder.builder import reference_of

from ._metrics import Metric, signs_of
from ._space import Space
from ._tuning import folds_of

_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "dropped", TrialState.FAIL: "failed"}


class Results:
    """One row for each trial that has folds, oldest first."""

    def __init__(self, study: Study, space: Space, metrics: list[Metric], n_folds: int) -> None:
        self._trials = [trial for trial in study.get_trials(deepcopy=False) if folds_of(trial)]
        self._metrics, self._signs = metrics, signs_of(metrics)
        self._reference = reference_of(study)
        self._folds = [folds_of(trial) for trial in self._trials]
        self._params = [space.params(trial.params) for trial in self._trials]
        self._states = np.array([_STATES[trial.state] for trial in self._trials], dtype=str)
        self.complete = np.flatnonzero(self._states == "complete")
        self._scores = np.full((len(self._trials), n_folds, len(metrics)), np.nan)
        for row, folds in enumerate(self._folds):
            for index, fold in enumerate(folds):
                self._scores[row, index] = fold.scores or np.nan
        self._values = self._scores.mean(axis=1) * self._signs  # NaN unless complete

    def report_failures(self) -> None:
        """Warn about settings that failed to fit, or raise if none is complete."""
        errors = Counter(folds[-1].error for folds in self._folds if folds[-1].error)
        details = "\n".join(f"{n} failed with:\n{error}" for error, n in errors.most_common(3))
        advice = f"Pass error_score='raise' to stop at the first failure.\n\n{details}"
        if not len(self.complete):
            raise ValueError(
                f"All the {errors.total()} fits failed. {advice}"
                if errors
                else "No setting was evaluated. Raise n_trials or timeout."
            )
        if errors:
            message = f"{errors.total()} of {len(self._trials)} settings failed to fit. {advice}"
            warnings.warn(message, FitFailedWarning, stacklevel=3)

    def table(self, error_score: Any) -> dict[str, Any]:
        """Return ``cv_results_``.

        A dropped setting has no mean, since a mean over some folds would be mistaken for a result.
        """
        table: dict[str, Any] = {}
        for name in "fit_time", "score_time":
            times = [[getattr(fold, name) for fold in folds] for folds in self._folds]
            table[f"mean_{name}"] = np.array([np.mean(row) for row in times])
            table[f"std_{name}"] = np.array([np.std(row) for row in times])
        table |= self._param_columns() | {"params": self._params}
        for k, metric in enumerate(self._metrics):
            scores = self._scores[..., k].copy()
            if isinstance(error_score, Real) and not metric.is_cost:
                scores[np.isnan(scores) & (self._states == "failed")[:, None]] = error_score
            table |= {f"split{n}_test_{metric.key}": split for n, split in enumerate(scores.T)}
            with np.errstate(invalid="ignore"):  # error_score may be infinite.
                table[f"mean_test_{metric.key}"] = scores.mean(axis=1)
                table[f"std_test_{metric.key}"] = scores.std(axis=1)
            ranks = rankdata(np.nan_to_num(self._values[:, k], nan=np.inf), method="min")
            table[f"rank_test_{metric.key}"] = ranks.astype(np.int32)
        return table | {
            "state": self._states,
            "n_folds": np.array([sum(not fold.error for fold in folds) for folds in self._folds]),
            "trial_number": np.array([trial.number for trial in self._trials]),
        }

    def front(self) -> pd.DataFrame:
        """Return ``front_``, indexed by row, and best first in the first metric."""
        rows, names = self._front, [metric.name for metric in self._metrics]
        columns = dict(zip(names, (self._values[rows] * self._signs).T, strict=True))
        columns |= {name: column[rows] for name, column in self._param_columns().items()}
        return pd.DataFrame(columns | {"params": [self._params[row] for row in rows]}, index=rows)

    def choose(self, metric: int | None, limits: np.ndarray) -> int:
        """Return the row that is best in ``metric``, or else the knee, within the ``limits``."""
        rows = self._front[meets_limits(self._values[self._front], limits)]
        if not len(rows):
            return self._nearest(limits)
        if metric is not None:
            return int(rows[self._values[rows, metric].argmin()])
        # Dropped settings count too when the typical value of each metric is estimated.
        scored = self._scores[~np.isnan(self._scores[:, 0, 0])]
        means = np.nanmean(scored, axis=1) * self._signs
        interest = RegionOfInterest.from_trials(means, self._reference)
        return int(rows[interest.knee(self._values[rows])])

    def chosen_by(self, function: Any, table: dict[str, Any]) -> int:
        """Return the row that the user's ``refit`` function chooses from ``table``.

        It is given only the complete rows, since ``argmax`` would choose a NaN.
        """
        rows = self.complete
        complete = {
            name: [column[row] for row in rows] if isinstance(column, list) else column[rows]
            for name, column in table.items()
        }
        index = function(complete)
        if not isinstance(index, Integral):
            raise TypeError(f"refit must return the index of a row, not {index!r}.")
        if not 0 <= int(index) < len(rows):
            raise IndexError(f"refit returned {index}, but it was given {len(rows)} rows.")
        return int(rows[int(index)])

    @cached_property
    def _front(self) -> np.ndarray:
        """The non-dominated complete rows, best first in the first metric."""
        values = self._values[self.complete]
        rows = self.complete[moocore.is_nondominated(np.c_[values, np.zeros(len(values))])]
        return rows[np.argsort(self._values[rows, 0], kind="stable")]

    def _nearest(self, limits: np.ndarray) -> int:
        """Return the front's row that is nearest to the ``limits``, with a warning."""
        row = int(self._front[nearest_to_limits(self._values[self._front], limits)])
        values = zip(self._metrics, self._values[row] * self._signs, strict=True)
        warn(
            "No setting meets the limits of within. The nearest is chosen, and has "
            f"{', '.join(f'{metric.name} {value:.4g}' for metric, value in values)}."
        )
        return row

    def _param_columns(self) -> dict[str, np.ma.MaskedArray]:
        """Return the ``param_`` columns, masked where a setting's family lacks the parameter."""
        columns = {}
        for name in sorted({name for params in self._params for name in params}):
            values = {row: p[name] for row, p in enumerate(self._params) if name in p}
            types = {type(value) for value in values.values()}
            dtype = types.pop() if types in ({int}, {float}, {bool}) else object
            columns[f"param_{name}"] = column = np.ma.masked_all(len(self._params), dtype=dtype)
            for row, value in values.items():
                column.data[row], column.mask[row] = value, False
        return columns
