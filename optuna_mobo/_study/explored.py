"""Which choices lead only to trials that were run before.

This goes by what trials really asked for, so it holds where a learned rule is wrong.
"""

from typing import NamedTuple

import numpy as np

from optuna_mobo._study.history import History
from optuna_mobo._study.records import Outputs
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array


class Explored(NamedTuple):
    codes: Array  # (rows, parameters), NaN where not asked for
    grids: Array  # (rows, parameters, 3)

    @classmethod
    def of(cls, history: History, request: Outputs | None) -> "Explored":
        """For a decoupled ``request``, only the same black box makes a point a repeat."""
        codes = history.codes
        gaps = (history.structure.domain.is_active(codes) & np.isnan(codes)).any(axis=1)
        whole = np.array([row.status == Status.COMPLETE for row in history.rows], bool) | ~gaps
        rows = (history.reachable | history.recent) & whole
        if request is not None:
            called = (~np.isnan(history.y) | history.awaited)[:, history.mask(request)]
            rows &= history.having(Status.FAILED) | called.any(axis=1)
        return cls(codes[rows], history.grids[rows])

    def given(self, settled: Array) -> "Explored":
        """The rows that agree with the codes in ``settled``, with those parameters struck out."""
        known = ~np.isnan(settled)
        rows = np.isclose(self.codes[:, known] / 2, settled[known] / 2, 1e-12, 0).all(axis=1)
        return Explored(np.where(known, np.nan, self.codes[rows]), self.grids[rows])

    def with_code(self, parameter: int, code: float) -> "Explored":
        return self.given(np.where(np.arange(self.codes.shape[1]) == parameter, code, np.nan))

    def is_used_up(self) -> bool:
        """Whether every way to go on was taken.

        The objective's next question is one that all these rows were asked alike. Which such
        parameter is followed makes no difference to the answer, so their order is not needed.
        """
        left = ~np.isnan(self.codes)
        if len(left) == 0 or not left.any(axis=1).all():
            return len(left) > 0
        alike = left.all(axis=0) & (self.grids == self.grids[0]).all(axis=(0, 2))
        for parameter in np.flatnonzero(alike)[:1].tolist():
            low, high, step = self.grids[0, parameter]
            size = round((high - low) / step) + 1 if step else np.inf if high > low else 1
            codes = np.unique(self.codes[:, parameter])
            return len(codes) >= size and all(
                self.with_code(parameter, c).is_used_up() for c in codes
            )
        return False
