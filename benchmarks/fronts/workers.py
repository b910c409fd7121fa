"""Fills the cache, in long-lived single-threaded processes."""

import ctypes
import platform
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Protocol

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
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4
KEEP_FREED_MEMORY = {M_MMAP_MAX: 0, M_TRIM_THRESHOLD: 2**31 - 1}


class Work(Protocol):
    @property
    def key(self) -> Key: ...

    def is_done(self) -> bool: ...

    def __call__(self) -> None: ...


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


def complete(jobs: Sequence[Work], n_workers: int) -> list[Key]:
    """Do the jobs that are not done, in order, and return the keys of those that failed.

    A single worker is this process.
    """
    waiting = [job for job in jobs if not job.is_done()]
    print(f"{len(waiting)} runs to do, {len(jobs) - len(waiting)} cached", flush=True)
    failed = []
    for count, (key, seconds) in enumerate(_attempts(waiting, n_workers), start=1):
        if seconds is None:
            failed.append(key)
        result = "FAILED" if seconds is None else f"{seconds:.1f} CPU s"
        print(f"[{count}/{len(waiting)}]", *key, result, flush=True)
    return failed


def _attempts(jobs: Sequence[Work], n_workers: int) -> Iterator[tuple[Key, float | None]]:
    if n_workers == 1:
        _set_up_worker()
        yield from map(_attempt, jobs)
        return
    pool = ProcessPoolExecutor(n_workers, get_context("spawn"), _set_up_worker)
    try:
        for future in as_completed([pool.submit(_attempt, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _set_up_worker() -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in KEEP_FREED_MEMORY.items():
            ctypes.CDLL(None).mallopt(option, value)
    threadpoolctl.threadpool_limits(1)
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)


def _attempt(job: Work) -> tuple[Key, float | None]:
    """The job's key and its CPU seconds, or None if it failed."""
    started = time.process_time()
    try:
        job()
    except Exception:
        traceback.print_exc()
        return job.key, None
    return job.key, time.process_time() - started
