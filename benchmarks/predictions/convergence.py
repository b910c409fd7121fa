"""``StopWhenConverged``, replayed on runs of 200 trials: the trials saved, and what that lost."""

from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
import optuna

import optuna_mobo
from benchmarks.fronts import runner as synthetic
from benchmarks.fronts.records import Record
from benchmarks.fronts.scoring import gap, observed_front
from benchmarks.fronts.synthetic import SYNTHETIC
from benchmarks.fronts.tables import grid
from benchmarks.fronts.targets import stored_target
from benchmarks.tuning import report, runner

N_TRIALS = 200
TOLERATED = 0.02

Result = dict[str, Any]


def measure(record: Record) -> Result:
    rebuild = synthetic.rebuild_study if record.problem in SYNTHETIC else runner.rebuild_study
    n_trials = stopping_point(rebuild(record))
    early, late = (1 - gap_after(record, n) for n in (n_trials, N_TRIALS))
    lost = 1 - early / late if late > 0 else 0.0
    return {"problem": record.problem, "n_trials": n_trials, "lost": lost}


def stopping_point(finished: optuna.Study) -> int:
    """The callback changes no trial, so showing it a run's trials one by one is a run with it."""
    study = optuna.create_study(directions=finished.directions)
    callback = optuna_mobo.StopWhenConverged()
    with patch.object(study, "stop") as stop:
        for count, trial in enumerate(finished.trials[: N_TRIALS - 1], start=1):
            study.add_trial(trial)
            callback(study, trial)
            if stop.called:
                return count
    return N_TRIALS


def gap_after(record: Record, n_trials: int) -> float:
    if record.problem in SYNTHETIC:
        return gap(observed_front(record.trials[:n_trials]), stored_target(record.problem))
    return report.observed_gap(record, n_trials)


def markdown(results: Sequence[Result]) -> str:
    names = list(dict.fromkeys(result["problem"] for result in results))
    groups = {name: [name] for name in names}
    groups["Synthetic"] = [name for name in names if name in SYNTHETIC]
    groups["Real tuning"] = [name for name in names if name not in SYNTHETIC]
    groups["**All**"] = names
    chosen = {name: [r for r in results if r["problem"] in group] for name, group in groups.items()}
    header = ["Problem", "Runs", "Stopped", "Trials saved", "Lost under 2%", "Most lost"]
    return grid(header, [[name, *_cells(runs)] for name, runs in chosen.items() if runs])


def _cells(results: Sequence[Result]) -> list[str]:
    n_trials, lost = (np.array([r[field] for r in results]) for field in ("n_trials", "lost"))
    return [
        str(len(results)),
        str((n_trials < N_TRIALS).sum()),
        f"{1 - n_trials.mean() / N_TRIALS:.0%}",
        str((lost < TOLERATED).sum()),
        f"{lost.max():.1%}",
    ]
