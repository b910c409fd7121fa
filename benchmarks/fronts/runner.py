"""One run: a sampler on a problem, from the start-up trials that every sampler shares."""

import time
import zlib
from dataclasses import replace
from importlib import import_module

import numpy as np
import optuna

from benchmarks.fronts.catalogue import PROBLEMS
from benchmarks.fronts.problem import Array, Outcome, sobol_points
from benchmarks.fronts.records import Record, Trial
from benchmarks.fronts.synthetic import SYNTHETIC

N_TRIALS = 60
N_STARTUP_TRIALS = 10
N_RECOMMENDED = 50
NOISE_SHARE = 0.1


def run(
    problem: str,
    sampler: optuna.samplers.BaseSampler,
    seed: int,
    noisy: bool = False,
    batch: int = 1,
    n_trials: int = N_TRIALS,
) -> Record:
    """Optimise the named problem. ``seed`` fixes the start-up trials and the noise."""
    source = PROBLEMS[problem]
    study = optuna.create_study(directions=["minimize"] * source.n_objectives, sampler=sampler)
    for params in sobol_points(source.space, N_STARTUP_TRIALS, _seed_of(problem, seed)):
        study.enqueue_trial(params)
    noise = _noise(problem, seed, n_trials) if noisy else None

    trials = []
    for size in batch_sizes(n_trials, batch):
        started = time.process_time()
        pending = [study.ask(source.space) for _ in range(size)]
        cpu_seconds = (time.process_time() - started) / size
        for trial in pending:
            truth = source.evaluate(trial.params)
            observed = truth if noise is None else _perturbed(truth, noise[trial.number])
            for name, value in _named(observed.constraints).items():
                trial.set_constraint(name, value)
            study.tell(trial, observed.values)
            trials.append(Trial(trial.params, observed, truth, cpu_seconds))
    return Record(problem, trials)


def batch_sizes(n_trials: int, batch: int) -> list[int]:
    """The start-up trials singly, then whole batches, then what is left."""
    starts = range(N_STARTUP_TRIALS, n_trials, batch)
    return [1] * min(N_STARTUP_TRIALS, n_trials) + [min(batch, n_trials - n) for n in starts]


def rebuild_study(record: Record) -> optuna.Study:
    """The study as its sampler saw it, without anything that the sampler stored."""
    source = PROBLEMS[record.problem]
    study = optuna.create_study(directions=["minimize"] * source.n_objectives)
    study.add_trials(
        optuna.trial.create_trial(
            params=trial.params,
            distributions=source.space,
            values=trial.observed.values,
            constraints=_named(trial.observed.constraints),
        )
        for trial in record.trials
    )
    return study


def with_recommendation(record: Record) -> Record:
    """The record, with the truth at the points that ``recommend`` picks from its trials."""
    source = PROBLEMS[record.problem]
    front = import_module("optuna_mobo").recommend(rebuild_study(record), n_points=N_RECOMMENDED)
    return replace(record, recommended=[source.evaluate(point.params) for point in front])


def _seed_of(problem: str, seed: int) -> int:
    """Differs between problems, so that one lucky design does not favour them all."""
    return zlib.crc32(f"{problem}/{seed}".encode())


def _noise(problem: str, seed: int, n_trials: int) -> Array:
    spread = SYNTHETIC[problem].spread
    rng = np.random.default_rng([_seed_of(problem, seed), 1])
    return NOISE_SHARE * spread * rng.standard_normal((n_trials, len(spread)))


def _perturbed(truth: Outcome, noise: Array) -> Outcome:
    outputs = (truth.values + truth.constraints + noise).tolist()
    return Outcome(outputs[: len(truth.values)], outputs[len(truth.values) :])


def _named(constraints: list[float]) -> dict[str, float]:
    return {f"c{index}": value for index, value in enumerate(constraints)}
