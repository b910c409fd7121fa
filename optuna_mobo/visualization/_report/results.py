"""What the report says about a study's results. The models are fitted once for all of it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._errors import NumericalError
from optuna_mobo._inspection.diagnosis import _diagnose
from optuna_mobo._inspection.recommendation import N_POINTS, front_and_caveats
from optuna_mobo._inspection.study_model import StudyModel, with_model
from optuna_mobo._inspection.suggestion import suggested_point
from optuna_mobo._study.observed import Observed, classify, names_of, signs_of
from optuna_mobo._study.records import read_request
from optuna_mobo._study.status import Status
from optuna_mobo.visualization._report import panels
from optuna_mobo.visualization._report.parameters import Roles, roles_of
from optuna_mobo.visualization._report.settings import Choice, choice_of

MIN_TRUSTED_R2 = 0.6  # below it, ``diagnose`` says "only roughly"


class Objective(NamedTuple):
    name: str
    better: str  # "lower" or "higher"


class Trust(NamedTuple):
    r2: dict[str, float]  # of each objective and constraint
    doubtful: list[str]  # the outputs that are predicted only roughly, or not at all
    caveats: list[str]  # the warnings of ``recommend``
    details: list[str]  # the paragraphs of ``diagnose``
    verdict: str  # its last one: whether more trials are likely to help
    validation: list[panels.Panel]


@dataclass(frozen=True)
class Results:
    """The variables of ``results.html``. The last four need a model."""

    objectives: list[Objective]
    counts: dict[str, int]  # of the ended trials, by how they ended
    observed: Observed
    front: list[panels.Panel]
    progress: panels.Panel | None
    no_suggestion: str  # the reason, if there is no choice
    unplotted: list[int] = field(default_factory=list)
    choice: Choice | None = None
    roles: Roles | None = None
    trust: Trust | None = None


def results_of(study: Study) -> Results:
    trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
    observed = classify(trials, study.directions)
    better = ["lower" if sign > 0 else "higher" for sign in signs_of(study)]
    results = Results(
        objectives=list(map(Objective, names_of(study), better)),
        counts=_counts(trials, observed),
        observed=observed,
        front=panels.front_panels(study, observed, [], None),
        progress=None,
        no_suggestion=_evident_obstacle(trials, observed),
    )
    try:
        return with_model(study, partial(_with_predictions, study, results))
    except (ValueError, NumericalError) as error:
        return replace(results, no_suggestion=results.no_suggestion or str(error))


def _with_predictions(study: Study, results: Results, fitted: StudyModel) -> Results:
    front, caveats = front_and_caveats(study, N_POINTS, model=fitted)
    point, diagnosis = suggested_point(study, front), _diagnose(study, fitted)
    caveats = caveats if point else []  # They are about the front.
    *details, verdict = diagnosis._paragraphs
    doubtful = [name for name, r2 in diagnosis.r2.items() if r2 < MIN_TRUSTED_R2]
    trust = Trust(diagnosis.r2, doubtful, caveats, details, verdict, panels.validation(fitted))

    # A stand-in such as 1e50 would squeeze every other trial into one corner.
    history = fitted._predictor.history
    failed = zip(history.trials, history.having(Status.FAILED), strict=True)
    unplotted = [trial.number for trial, is_failed in failed if is_failed and trial.values]
    plotted = Observed(*([t for t in ts if t.number not in unplotted] for ts in results.observed))
    shown = list(front) if point else []
    return replace(
        results,
        front=panels.front_panels(study, plotted, shown, point),
        progress=panels.progress(study) if plotted.best else None,
        no_suggestion=results.no_suggestion or "No setting is likely to meet every constraint.",
        unplotted=unplotted,
        choice=choice_of(study, fitted, front, point) if point else None,
        roles=roles_of(fitted, shown, point, is_reliable=not (doubtful or caveats)),
        trust=trust,
    )


def _counts(trials: list[FrozenTrial], observed: Observed) -> dict[str, int]:
    states = Counter(trial.state for trial in trials)
    n_partial = sum(t.state == TrialState.PRUNED and bool(read_request(t)) for t in trials)
    n_feasible = states[TrialState.COMPLETE] - len(observed.infeasible)
    counts = {
        "feasible" if observed.infeasible else "complete": n_feasible,
        "infeasible": len(observed.infeasible),
        "stopped early": states[TrialState.PRUNED] - n_partial,
        "measured in part": n_partial,
        "failed": states[TrialState.FAIL],
    }
    return {words: count for words, count in counts.items() if count}


def _evident_obstacle(ended: list[FrozenTrial], observed: Observed) -> str:
    """Return why nothing could be suggested, if the trials show it without a model."""
    if not ended:
        return "No trial has ended yet."
    if all(trial.state == TrialState.FAIL for trial in ended):
        return (
            "Every trial failed: the objective raised an error, or returned no number. Fix that "
            "before you run more. The run's log has the errors."
        )
    broken = Counter(
        name for trial in ended for name, value in trial.constraints.items() if not value <= 0
    )
    if broken and not observed.best:
        counts = ", ".join(f"{count} broke {name}" for name, count in broken.items())
        return (
            f"No trial is known to be feasible: {counts}. A constraint holds at zero or less. "
            "Check its sign, then loosen it or run more trials."
        )
    return "" if any(observed) else "No trial has completed: each one was stopped or failed."
