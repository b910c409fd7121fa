"""Answer a running trial's questions, which Optuna puts one at a time.

``sample_independent`` is the only place where a sampler sees the distribution that the objective
really asks for. So outside tidy studies every value is handed out there, and the rest of the point
is chosen anew whenever the proposal turns out not to fit.
"""

import itertools
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_mobo._samplers.plan import Plan
from optuna_mobo._samplers.planner import Distributions, Planner
from optuna_mobo._space.region import NoAllowedPoint
from optuna_mobo._study import records
from optuna_mobo._study.space import Params, value_of
from optuna_mobo._tensors import Rng

_MAX_PLANS = 64
_MAX_DETOURS = 4
_BETWEEN_EDITS = 8  # trials; bounds that change sooner again are not being changed by hand


class _Vouched(dict[str, BaseDistribution]):
    """A search space that came from a desk, and not from some other caller."""


@dataclass
class Desk:
    """What one process remembers of one study. All of it can be read again from the storage."""

    study: Study
    planner: Planner
    asked: dict[str, BaseDistribution] = field(default_factory=dict)  # by this process's objective
    plans: dict[int, Plan | None] = field(default_factory=dict)  # by trial number
    edited: dict[str, int] = field(default_factory=dict)  # when bounds last changed unforeseeably

    def vouched(self) -> dict[str, BaseDistribution]:
        return _Vouched(sorted(self.asked.copy().items()))

    def plan(self, trial: FrozenTrial, given: Distributions) -> Plan | None:
        """``None`` for a trial that began before anything was known of the space."""
        with suppress(KeyError):
            return self.plans[trial.number]
        stored = records.fresh(self.study, trial)
        if (codes := records.read_proposal(stored)) is None:
            plan = self.planner.propose(self.study, trial, given, {})
        else:
            plan = self.planner.recall(self.study, trial, codes)
        for number in list(self.plans)[:-_MAX_PLANS]:
            self.plans.pop(number, None)
        self.plans[trial.number] = plan = plan and replace(
            plan, request=records.read_request(stored)
        )
        return plan

    def all_values(self, trial: FrozenTrial, space: Distributions) -> Params:
        """The whole proposal at once, which is final, so only a tidy study gets it that way."""
        own = isinstance(space, _Vouched) or all(self.asked.get(n) == d for n, d in space.items())
        plan = self.plan(trial, {} if own else space)
        if plan is None or (own and not plan.turn.history.structure.is_tidy):
            return {}
        fitting = [name for name, d in space.items() if plan.fits(name, d)]
        plan.served = {name: value_of(space[name], plan.codes[name]) for name in fitting}
        return dict(plan.served)

    def value(
        self, plan: Plan, trial: FrozenTrial, name: str, distribution: BaseDistribution, rng: Rng
    ) -> Any:
        """The value of a parameter that ``plan`` knows."""
        given = {name: distribution}
        if not plan.fits(name, distribution):
            if plan.has_form_of(name, distribution):
                self._note_surprise(plan, name)
            plan = self._again(plan, trial, given, {})
        value = value_of(distribution, plan.codes[name])
        if not plan.leads_to_a_repeat(trial.params | {name: value}):
            return value
        others = plan.alternatives(name, distribution, rng)
        fresh = (v for v in others if not plan.leads_to_a_repeat(trial.params | {name: v}))
        for other in itertools.islice(fresh, _MAX_DETOURS):
            with suppress(NoAllowedPoint):
                self._again(plan, trial, given, {name: other})
                return other
        return value

    def _again(self, old: Plan, trial: FrozenTrial, given: Distributions, held: Params) -> Plan:
        served = {name: value for name, value in old.served.items() if name not in given}
        plan = self.planner.propose(self.study, trial, given, served | held)
        assert plan is not None  # The given distribution has several values.
        self.plans[trial.number] = plan = replace(plan, request=old.request, served=served)
        return plan

    def _note_surprise(self, plan: Plan, name: str) -> None:
        """A bound that no trial had shown, or an edit of it, is learned and needs no warning."""
        history = plan.turn.history
        puzzling = history.structure.is_puzzling(list(history.space.distributions).index(name))
        if plan.was_sure():
            number = plan.turn.trial.number
            puzzling |= number - self.edited.get(name, -_BETWEEN_EDITS) < _BETWEEN_EDITS
            self.edited[name] = number
        if puzzling:
            self.planner.warn_of_surprise(
                plan.turn,
                name,
                "its bounds were not as expected, so it was chosen again within them",
            )
