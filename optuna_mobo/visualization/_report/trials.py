"""What the report says about the trials that gave no usable result, and about training."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._inspection.text_tables import named_values
from optuna_mobo._study import records
from optuna_mobo._study.observed import classify, names_of
from optuna_mobo._study.reports import read_reports
from optuna_mobo.visualization._learning_curves import curves_by_objective
from optuna_mobo.visualization._report import panels


class Group(NamedTuple):
    title: str
    size: int
    latest: list[tuple[FrozenTrial, str]]  # each with what happened to it


@dataclass(frozen=True)
class Trials:
    """The variables of ``trials.html``."""

    n_ended: int
    n_running: int
    groups: list[Group]
    curves: list[panels.Panel]
    calls: dict[str, list[records.Evaluation]]  # of a decoupled study, by black box


def trials_of(study: Study, max_listed: int = 50) -> Trials:
    trials, names = study.get_trials(deepcopy=False), names_of(study)
    observed = classify(trials, study.directions)
    pruned = [trial for trial in trials if trial.state == TrialState.PRUNED]
    kinds = {
        "Failed": [trial for trial in trials if trial.state == TrialState.FAIL],
        "Infeasible": observed.infeasible,
        "Without constraint values": observed.unknown,
        "Stopped early": [trial for trial in pruned if not records.read_request(trial)],
        "Measured in part": [trial for trial in pruned if records.read_request(trial)],
    }
    calls = defaultdict(list)
    for trial in trials:
        for call in records.read_evaluations(trial):
            calls[call.black_box].append(call)
    curves = curves_by_objective(trials, len(names))
    return Trials(
        n_ended=sum(trial.state.is_finished() for trial in trials),
        n_running=sum(trial.state == TrialState.RUNNING for trial in trials),
        groups=[
            Group(title, len(kind), [(t, _what_happened(t, names)) for t in kind[-max_listed:]])
            for title, kind in kinds.items()
            if kind
        ],
        curves=[panels.learning_curves(curves[k], names[k]) for k in curves],
        calls=calls,
    )


def _what_happened(trial: FrozenTrial, names: list[str]) -> str:
    sentences = []
    if trial.state == TrialState.PRUNED:
        sentences.append(why_pruned(trial, len(names)))
    elif trial.values:
        sentences.append(f"It gave {named_values(names, trial.values)}.")
    else:
        sentences.append("It gave no result.")
    if broken := {name: value for name, value in trial.constraints.items() if not value <= 0}:
        sentences.append(f"Violated: {named_values(list(broken), list(broken.values()))}.")
    return " ".join(sentences)


def why_pruned(trial: FrozenTrial, n_objectives: int) -> str:
    """Return what is known of why a pruned trial ended.

    Only a forecast leaves a record. A broken constraint or a NaN may be the cause, but any pruner
    may have stopped the trial for its own reasons.
    """
    if records.read_request(trial):
        return "It was asked to measure only some outputs."
    reports = read_reports(trial, n_objectives)
    when = f"At step {reports.steps[-1]}" if len(reports.steps) else "Before any report"
    if records.has_verdict(trial, "stopped"):
        result = "front" if n_objectives > 1 else "best value"
        return f"{when}, it was forecast to be unlikely to improve the {result}."
    diverged = " Its last report was NaN or infinite." if reports.has_diverged else ""
    return f"{when}, the study's pruner or the objective itself stopped it.{diverged}"
