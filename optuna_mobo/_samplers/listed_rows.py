"""Give each trial one row of the user's ``candidates``, and serve that row's values.

A listed parameter only ever gets its value from the trial's stored row, so no mistake in what is
learned of the search space can lead to a setting that is not listed.

Rows that are not yet *familiar* (see ``_study/shortlists.py``) are tried first, in random order and
without a model. That starts a study, opens each new branch, and shows within a trial or two whether
a value outside the known bounds is a mistake or the bounds have changed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._domain.region import NoAllowedPoint
from optuna_mobo._study import optuna_compat, records
from optuna_mobo._study.candidates import CandidateList
from optuna_mobo._study.history import History
from optuna_mobo._study.known_constraints import KnownConstraints, may_be_allowed
from optuna_mobo._study.list_column import EMPTY, as_json, cell_as_value
from optuna_mobo._study.search_space import Params
from optuna_mobo._study.shortlists import is_familiar, is_taken, setting_of
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, Rng


@dataclass(frozen=True)
class ListedRows:
    """The list as one trial sees it."""

    candidates: CandidateList
    study: Study
    trial: FrozenTrial

    def _other_trials(self) -> list[FrozenTrial]:
        return [t for t in self.study.get_trials(deepcopy=False) if t.number != self.trial.number]

    def taken(self) -> Array:
        """Return a mask of the rows that other trials have, as the storage shows it now."""
        return is_taken(self.candidates, self._other_trials())

    def split(self, history: History | None, fixed: Params) -> tuple[Array, Array]:
        """Return the familiar rows that go with the ``fixed`` values, and the unfamiliar ones."""
        rows = self._matching(history, fixed)
        if history is None:
            return rows[:0], rows
        familiar = is_familiar(self.candidates, history)[rows]
        is_hidden = is_taken(self.candidates, [*filter(_is_not_placed, self._other_trials())])[rows]
        return rows[familiar & ~is_hidden], rows[~familiar | is_hidden]

    def unasked_columns(self, history: History) -> list[str]:
        """Return the columns that every row fills, if complete trials have all done without."""
        if not history.having(Status.COMPLETE).any():
            return []
        unseen = self.candidates.columns.keys() - history.space.distributions.keys()
        unseen -= history.space.constants.keys()
        return sorted(n for n in unseen if (self.candidates.columns[n].levels != EMPTY).all())

    def _matching(self, history: History | None, fixed: Params) -> Array:
        """Return the rows that have the ``fixed`` values.

        A value is either queued, by ``enqueue_trial``, or held, by ``PartialFixedSampler``. A
        queued value that no row has is ignored.
        """
        held = optuna_compat.unwrapped(self.study.sampler)[1]
        queued, rows = records.read_enqueued(self.trial), np.arange(self.candidates.n_rows)
        distributions = history.space.distributions if history else {}
        for name in [name for name in fixed if name in self.candidates.columns]:
            matching = self.candidates.agreeing({name: fixed[name]}, rows)
            if name in held and name not in queued:
                column = self.candidates.columns[name]
                if name in distributions and np.isnan(column.codes(distributions[name])[EMPTY]):
                    matching = np.union1d(matching, rows[column.levels[rows] == EMPTY])
                if len(matching) == 0 and not queued:
                    raise ValueError(
                        f"No row of candidates has the values {held} that PartialFixedSampler "
                        "holds. Fix other values, or add such rows."
                    )
            rows = matching if len(matching) else rows
        return rows

    def draw(
        self, rows: Array, known: KnownConstraints | None, fixed: Params, first: Params, rng: Rng
    ) -> int | None:
        """Return a random one of ``rows`` that the ``known`` constraints allow, if there is one.

        A row that agrees with ``first`` is preferred.
        """
        preferred = self.candidates.agreeing(first, rows) if first else rows[:0]
        for row in np.concatenate([rng.permutation(preferred), rng.permutation(rows)]):
            if known is None or may_be_allowed(known, self._with_fixed(row, fixed)):
                return int(row)
        return None

    def draw_any(self, known: KnownConstraints | None, fixed: Params, rng: Rng) -> int:
        """Return an allowed row, taken or not, or raise ``NoAllowedPoint``."""
        rows = self._matching(None, fixed)
        if (row := self.draw(rows, known, fixed, {}, rng)) is None:
            raise NoAllowedPoint(
                "known_constraints allowed no point among the rows of candidates (given any fixed "
                "parameters). A row is allowed when every value returned is <= 0: check the signs."
            )
        return row

    def _with_fixed(self, row: int, fixed: Params) -> Params:
        """Return the row's values, overruled by the ``fixed`` ones that it would ask for."""
        params, columns = self.candidates.params(row), self.candidates.columns
        return params | {n: v for n, v in fixed.items() if n in params or n not in columns}

    def claim(self, row: int | None, fixed: Params) -> None:
        """Store the trial's row, or that it has none, and which trials are not on the list."""
        candidates, trials = self.candidates, self.study.get_trials(deepcopy=False)
        setting = {} if row is None else self._with_fixed(row, fixed)
        params = {n: as_json(v) for n, v in setting.items() if n in candidates.columns}
        unlisted = [t.number for t in trials if candidates.find(setting_of(t)) is None]
        record = records.Row(params, list(candidates.columns), len(trials), unlisted)
        records.write_row(self.study, self.trial, record)

    def params(self) -> Params:
        """Return the filled cells of the trial's stored row."""
        row = records.read_row(records.fresh(self.study, self.trial))
        return row.params if row else {}

    def value(self, name: str, distribution: BaseDistribution) -> Any:
        """Return the row's value of a parameter, or give up the row and raise ``ValueError``."""
        params = self.params()
        try:
            return cell_as_value(params.get(name), distribution)
        except ValueError:
            self.claim(None, {})
            records.write_proposal(self.study, self.trial, {})
            raise _invalid_cell(params, name, distribution) from None

    def close(self, state: TrialState) -> None:
        """Record a queued trial's row. Raise if a complete trial shows a mistake in the list."""
        trial = self.trial
        if records.read_row(trial) is None:
            self.claim(self.candidates.find(trial.params) if trial.params else None, {})
        if state != TrialState.COMPLETE:
            return
        params = self.params()
        for name in params.keys() & trial.params.keys() - records.read_enqueued(trial).keys():
            distribution = trial.distributions[name]
            if distribution.single():  # Optuna asks no sampler for the only value.
                try:
                    cell_as_value(params[name], distribution)
                except ValueError:
                    raise _invalid_cell(params, name, distribution) from None
        if unused := params.keys() - trial.params.keys():
            unused = unused.difference(*(other.params for other in self._other_trials()))
        if unused:
            raise ValueError(
                f"candidates has values for {sorted(unused)}, which the objective never asked for: "
                f"trial {trial.number} has only {list(trial.params)}. Correct the name or drop the "
                "column. If only some rows use that parameter, leave its cell empty in the others."
            )


def _is_not_placed(trial: FrozenTrial) -> bool:
    """Return whether the trial has a row of which its point may show only a part."""
    if trial.state == TrialState.COMPLETE or (row := records.read_row(trial)) is None:
        return False
    return not records.read_proposal(trial) and not trial.params.keys() >= set(row.columns)


def _invalid_cell(params: Params, name: str, distribution: BaseDistribution) -> ValueError:
    if name not in params:
        return ValueError(
            f"The objective asks for {name!r}, but that cell is empty in the row {params} of "
            "candidates. Fill it, or suggest the parameter only for rows that use it."
        )
    return ValueError(
        f"candidates has {params[name]!r} for {name!r} in the row {params}, but the objective "
        f"suggests it from {distribution}. Correct the row, or widen the objective's range."
    )
