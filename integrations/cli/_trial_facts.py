"""What a trial's page in the dashboard should say, beside its user attributes."""

from collections.abc import Iterator

from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._inspection.text_tables import format_cell
from optuna_mobo._study import records
from optuna_mobo._study.reports import read_reports


def trial_facts(trial: FrozenTrial, n_objectives: int) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each constraint, and for why a pruned trial ended."""
    for name, value in trial.constraints.items():
        state = "met" if value <= 0 else "broken"
        yield f"Constraint {name}:", f"{format_cell(float(value))} ({state})"
    if trial.state == TrialState.PRUNED:
        yield "Why it ended early:", _why_pruned(trial, n_objectives)


def _why_pruned(trial: FrozenTrial, n_objectives: int) -> str:
    if records.read_request(trial):
        return "It was asked to measure only some outputs."
    reports = read_reports(trial, n_objectives)
    when = f"At step {reports.steps[-1]}" if len(reports.steps) else "Before any report"
    if records.has_verdict(trial, "stopped"):
        return f"{when}, it was forecast to be unlikely to improve the front."
    if broken := [name for name, value in trial.constraints.items() if value > 0]:
        return f"{when}, it had broken the constraint {broken[0]}."
    if reports.has_diverged:
        return f"{when}, its values were NaN or infinite."
    return f"{when}, the study's pruner or the objective itself stopped it."
