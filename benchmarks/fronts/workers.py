"""Fills the cache, in long-lived single-threaded processes."""

import os
import time
import traceback
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import optuna
import threadpoolctl
import torch

from benchmarks.fronts import records
from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.records import SETTINGS, Key
from benchmarks.fronts.runner import run, with_recommendation
from benchmarks.fronts.synthetic import SYNTHETIC

# Left to itself, glibc returns each large tensor to the system and faults its pages in again,
# which can take a third of GPSampler's time. Every method runs with these settings.
KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**32)}


@dataclass(frozen=True)
class Job:
    """Brings one run's record up to date."""

    directory: Path
    key: Key
    recommend: bool = True
    rerun: bool = False
    rescore: bool = False

    def is_done(self) -> bool:
        record = self._cached()
        return record is not None and not self._needs_recommendation(record)

    def __call__(self) -> None:
        record = self._cached()
        if record is None:
            problem, setting, method, seed = self.key
            noisy, batch = SETTINGS[setting]
            record = run(problem, METHODS[method](seed, batch), seed, noisy, batch)
            records.save(self.directory, self.key, record)
        if self._needs_recommendation(record):
            records.save(self.directory, self.key, with_recommendation(record))

    def _cached(self) -> records.Record | None:
        return None if self.rerun else records.load(self.directory, self.key)

    def _needs_recommendation(self, record: records.Record) -> bool:
        wanted = self.recommend and self.key.problem in SYNTHETIC
        return wanted and (self.rescore or record.recommended is None)


def complete(jobs: Sequence[Job], n_workers: int) -> list[Key]:
    """Do the jobs that are not done, in order, and return the keys of those that failed."""
    waiting = [job for job in jobs if not job.is_done()]
    print(f"{len(waiting)} runs to do, {len(jobs) - len(waiting)} cached", flush=True)
    failed = []
    os.environ.update(KEEP_FREED_MEMORY)
    pool = ProcessPoolExecutor(n_workers, get_context("spawn"), _set_up_worker)
    try:
        keys = {pool.submit(_timed, job): job.key for job in waiting}
        for count, future in enumerate(as_completed(keys), start=1):
            if error := future.exception():
                traceback.print_exception(error)
                failed.append(keys[future])
            result = "FAILED" if error else f"{future.result():.1f} CPU s"
            print(f"[{count}/{len(keys)}]", *keys[future], result, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return failed


def _set_up_worker() -> None:
    threadpoolctl.threadpool_limits(1)
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)


def _timed(job: Job) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started
