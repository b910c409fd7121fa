"""Which branches have had all their settings tried.

This goes by what trials really suggested, so it holds even where a learned rule is wrong.
"""

from typing import NamedTuple

import numpy as np

from optuna_mobo._study.history import History
from optuna_mobo._study.records import Outputs
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array


class Explored(NamedTuple):
    codes: Array  # (rows, parameters), NaN where not suggested
    grids: Array  # (rows, parameters, 3)

    @classmethod
    def of(cls, history: History, request: Outputs | None) -> "Explored":
        """Return the trials that a new one could repeat.

        For a decoupled ``request``, those are only the ones that failed or called the same black
        box.
        """
        codes = history.codes
        has_missing = (history.structure.domain.is_active(codes) & np.isnan(codes)).any(axis=1)
        complete = np.array([row.status == Status.COMPLETE for row in history.rows], bool)
        rows = (history.reachable | history.recent) & (complete | ~has_missing)
        if request is not None:
            called = (~np.isnan(history.y) | history.awaited)[:, history.mask(request)]
            rows &= history.having(Status.FAILED) | called.any(axis=1)
        return cls(codes[rows], history.grids[rows])

    def given(self, settled: Array) -> "Explored":
        """Return the rows that agree with the codes in ``settled``, with NaN in those columns."""
        known = ~np.isnan(settled)
        rows = np.isclose(self.codes[:, known] / 2, settled[known] / 2, rtol=1e-12, atol=0).all(1)
        return Explored(np.where(known, np.nan, self.codes[rows]), self.grids[rows])

    def is_fully_tried(self) -> bool:
        """Return whether every setting of the remaining parameters has been tried.

        The objective's next parameter is one that all these rows suggested with the same grid.
        Whichever such parameter is followed, the answer is the same, so their order is not needed.
        """
        remaining = ~np.isnan(self.codes)
        if len(remaining) == 0:
            return False
        if not remaining.any(axis=1).all():  # A trial had no further parameter.
            return True
        shared = remaining.all(axis=0) & (self.grids == self.grids[0]).all(axis=(0, 2))
        if not shared.any():
            return False
        low, high, step = self.grids[0, parameter := shared.argmax()]
        codes = np.unique(self.codes[:, parameter])
        has_untried_value = len(codes) <= round((high - low) / step) if step else high > low
        if has_untried_value:
            return False
        is_next = np.arange(len(shared)) == parameter
        return all(self.given(np.where(is_next, code, np.nan)).is_fully_tried() for code in codes)
