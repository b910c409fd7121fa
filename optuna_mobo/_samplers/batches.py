"""Share one batch among trials, in any processes, through the storage alone.

Storages have no locks, so nothing is claimed: a batch is for a run of trial numbers, and each
trial takes the point at its own number. The first to arrive leaves word that it is choosing, and
the others wait for it, though not for ever, since it may have died.
"""

import time
from collections.abc import Callable

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import records
from optuna_mobo._study.records import Batch, Codes

_PATIENCE, _POLL = 30.0, 0.05  # seconds


def _neighbours(study: Study, number: int, size: int) -> list[FrozenTrial]:
    return [t for t in study.get_trials(deepcopy=False) if 0 < abs(t.number - number) < size]


def _covering(trials: list[FrozenTrial], number: int) -> list[tuple[int, Batch]]:
    """Batches for trial ``number`` that are chosen or being chosen, with their authors."""
    batches = [(trial, records.read_batch(trial)) for trial in trials]
    return [
        (trial.number, batch)
        for trial, batch in batches
        if batch
        and 0 <= number - batch.first < batch.size
        and (batch.points is not None or trial.state == TrialState.RUNNING)
    ]


def _first_unserved(trials: list[FrozenTrial], number: int) -> int:
    """Trials just before ``number`` that have started but not asked for anything yet."""
    idle = {
        t.number
        for t in trials
        if t.state == TrialState.RUNNING
        and not (t.params or records.read_proposal(t) or _covering(trials, t.number))
    }
    while number - 1 in idle:
        number -= 1
    return number


def point_of_batch(
    study: Study, trial: FrozenTrial, size: int, choose: Callable[[], list[Codes]]
) -> Codes:
    """This trial's point, from a batch that it finds, waits for, or gets from ``choose``."""
    number, deadline = trial.number, time.monotonic() + _PATIENCE
    mine: Batch | None = None
    while time.monotonic() < deadline:
        neighbours = _neighbours(study, number, size)
        batches = _covering(neighbours, number)
        for _, batch in reversed(batches):
            if batch.points is not None:
                if mine:  # Two announced at once and this one gave way.
                    records.write_batch(study, trial, Batch(number, 0, []))
                return batch.points[number - batch.first]
        if any(mine is None or author < number for author, _ in batches):
            time.sleep(_POLL)
        elif mine is None:
            mine = Batch(_first_unserved(neighbours, number), size, None)
            records.write_batch(study, trial, mine)
        else:
            break
    first = mine.first if mine else number
    try:
        points = choose()
    except BaseException:
        records.write_batch(study, trial, Batch(number, 0, []))
        raise
    records.write_batch(study, trial, Batch(first, size, points))
    return points[number - first]
