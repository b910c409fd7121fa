"""One study on LCBench until its epochs are spent, and the cache of such runs."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import optuna
from optuna.pruners import HyperbandPruner, MedianPruner, NopPruner, SuccessiveHalvingPruner
from optuna.samplers import BaseSampler, TPESampler
from optuna.trial import TrialState

from benchmarks.fronts.records import Key, path_of
from benchmarks.stopping import rules
from benchmarks.tuning.surrogates import N_EPOCHS, SurrogateTask
from optuna_mobo import QPOTSSampler

TUNING, HELD_OUT = ("167152", "167185"), ("189873",)
SAMPLERS: dict[str, Callable[..., BaseSampler]] = {"qpots": QPOTSSampler, "tpe": TPESampler}


class Setting(NamedTuple):
    n_objectives: int
    n_trainings: int  # the budget, in whole trainings
    rule: Callable[[], rules.Rule]
    pruner: Callable[[], optuna.pruners.BasePruner] = NopPruner


SETTINGS = {
    "whole": Setting(2, 80, lambda: rules.never),
    "forecast": Setting(2, 20, lambda: rules.by_forecast),
    "pareto-halving": Setting(2, 20, rules.ParetoHalving),
    "median": Setting(1, 10, lambda: rules.by_pruner, MedianPruner),
    "halving": Setting(1, 10, lambda: rules.by_pruner, SuccessiveHalvingPruner),
    "hyperband": Setting(1, 10, lambda: rules.by_pruner, HyperbandPruner),
}


class Training(NamedTuple):
    errors: list[float]  # after each epoch that ran
    weights: float
    suggestion_seconds: float
    decision_seconds: list[float]  # of the report and the decision, at each epoch

    @property
    def finished(self) -> bool:
        return len(self.errors) == N_EPOCHS


def run(dataset: str, setting: Setting, sampler: BaseSampler, name: str) -> list[Training]:
    """``name`` is the study's, from which Hyperband draws its brackets."""
    task, stops = SurrogateTask("lcbench", dataset, "weights"), setting.rule()
    directions = ["minimize"] * setting.n_objectives
    study = optuna.create_study(
        study_name=name, directions=directions, sampler=sampler, pruner=setting.pruner()
    )
    trainings: list[Training] = []
    while sum(len(t.errors) for t in trainings) < setting.n_trainings * N_EPOCHS:
        started = time.process_time()
        trial = study.ask()
        params = task.suggest(trial)
        suggestion_seconds = time.process_time() - started
        curve, seconds = task.curve(params), []
        for epoch, values in enumerate(curve[:, : setting.n_objectives]):
            started = time.process_time()
            stopped = stops(trial, values, epoch) and epoch + 1 < N_EPOCHS
            seconds.append(time.process_time() - started)
            if stopped:
                study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            study.tell(trial, values.tolist())
        errors = curve[: len(seconds), 0].tolist()
        trainings.append(Training(errors, curve[0, 1], suggestion_seconds, seconds))
    return trainings


def load(directory: Path, key: Key) -> list[Training] | None:
    path = path_of(directory, key)
    return [Training(*row) for row in json.loads(path.read_text())] if path.exists() else None


@dataclass(frozen=True)
class Job:
    directory: Path
    key: Key

    def is_done(self) -> bool:
        return path_of(self.directory, self.key).exists()

    def __call__(self) -> None:
        dataset, setting, sampler, seed = self.key
        trainings = run(dataset, SETTINGS[setting], SAMPLERS[sampler](seed=seed), f"seed-{seed}")
        path = path_of(self.directory, self.key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".tmp").write_text(json.dumps(trainings))
        path.with_suffix(".tmp").replace(path)
