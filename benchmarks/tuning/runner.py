"""One run: a sampler on a task, from the sampler's own start-up trials, as a user would get."""

import time
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import optuna

from benchmarks.fronts import records
from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.problem import Outcome, Params
from benchmarks.fronts.records import Key, Record, Trial
from benchmarks.tuning.catalogue import TASKS

# A run is cached at the greatest length asked for. No sampler knows its budget, so the first
# 60 trials of a longer run are the run of 60.
SETTING = "sequential"


def key_of(task: str, method: str, seed: int) -> Key:
    return Key(task, SETTING, method, seed)


def cache_in(results: Path) -> Path:
    return results / "tuning"


def load(results: Path, task: str, method: str, seed: int) -> Record | None:
    return records.load(cache_in(results), key_of(task, method, seed))


def run(name: str, sampler: optuna.samplers.BaseSampler, seed: int, n_trials: int) -> Record:
    """Optimise the named task. ``seed`` fixes which repeat of a table each trial sees."""
    task, study = TASKS[name], _new_study(name, sampler)
    trials = []
    for number in range(n_trials):
        started = time.process_time()
        trial = study.ask()
        params = task.suggest(trial)
        cpu_seconds = time.process_time() - started
        rng = np.random.default_rng([zlib.crc32(name.encode()), seed, number])
        observed = task.observe(params, rng)
        study.tell(trial, observed)
        trials.append(Trial(params, Outcome(observed, []), truth_at(name, params), cpu_seconds))
    return Record(name, trials)


def truth_at(name: str, params: Params) -> Outcome:
    return Outcome(TASKS[name].truth(params), [])


def rebuild_study(record: Record, n_trials: int | None = None) -> optuna.Study:
    """The study after ``n_trials`` as its sampler saw it, without what the sampler stored."""
    study = _new_study(record.problem, optuna.samplers.RandomSampler(0))
    for trial in record.trials[:n_trials]:
        replayed = optuna.trial.FixedTrial(trial.params)
        TASKS[record.problem].suggest(replayed)
        study.add_trial(
            optuna.trial.create_trial(
                params=replayed.params,
                distributions=replayed.distributions,
                values=trial.observed.values,
            )
        )
    return study


@dataclass(frozen=True)
class Job:
    """Makes sure that the cache has one run, with at least ``n_trials``."""

    results: Path
    key: Key
    n_trials: int
    rerun: bool = False

    def is_done(self) -> bool:
        record = None if self.rerun else records.load(cache_in(self.results), self.key)
        return record is not None and len(record.trials) >= self.n_trials

    def __call__(self) -> None:
        name, _, method, seed = self.key
        record = run(name, METHODS[method](seed, 1), seed, self.n_trials)
        records.save(cache_in(self.results), self.key, record)


def _new_study(name: str, sampler: optuna.samplers.BaseSampler) -> optuna.Study:
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.set_metric_names(TASKS[name].metric_names)
    return study
