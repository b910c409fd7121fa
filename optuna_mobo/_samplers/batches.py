"""Share one batch among trials, in any processes, through the storage alone.

Storages have no locks, so points are not claimed. A batch covers consecutive trial numbers, and
each trial takes the point at its own number. The first trial to arrive announces that it is
choosing, by storing a batch without points. The others wait for it, with a timeout because its
worker may have died. An announcement is withdrawn by storing a batch of size zero.
"""

import time
from collections.abc import Callable

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import records
from optuna_mobo._study.records import Batch, Codes

_MAX_WAIT_SECONDS = 30.0  # for another worker to choose the batch; a guess


def _neighbours(study: Study, number: int, size: int) -> list[FrozenTrial]:
    """Return the other trials whose numbers are close enough to share a batch with ``number``."""
    return [t for t in study.get_trials(deepcopy=False) if 0 < abs(t.number - number) < size]


def _batches_covering(trials: list[FrozenTrial], number: int) -> list[tuple[int, Batch]]:
    """Return the batches that include trial ``number``, each after its author's trial number.

    An announced batch counts only while its author is still running.
    """
    batches = [(trial, records.read_batch(trial)) for trial in trials]
    return [
        (trial.number, batch)
        for trial, batch in batches
        if batch
        and 0 <= number - batch.first < batch.size
        and (batch.points is not None or trial.state == TrialState.RUNNING)
    ]


def _first_number_of_batch(trials: list[FrozenTrial], number: int) -> int:
    """Return the trial number at which a new batch for trial ``number`` should begin.

    That is ``number`` itself, unless the trials directly before it are running and have no point
    yet. The batch then begins at the first of those, so that it serves them too.
    """
    waiting = {
        t.number
        for t in trials
        if t.state == TrialState.RUNNING
        and not (t.params or records.read_proposal(t) or _batches_covering(trials, t.number))
    }
    while number - 1 in waiting:
        number -= 1
    return number


def point_of_batch(
    study: Study, trial: FrozenTrial, size: int, choose: Callable[[], list[Codes]]
) -> Codes:
    """Return this trial's point of a stored batch, or of a new one from ``choose``.

    If two trials announce a batch at once, the one with the higher number waits.
    """
    number, deadline = trial.number, time.monotonic() + _MAX_WAIT_SECONDS
    announced: Batch | None = None
    while time.monotonic() < deadline:
        neighbours = _neighbours(study, number, size)
        batches = _batches_covering(neighbours, number)
        for _, batch in reversed(batches):
            if batch.points is not None:
                if announced:  # Another trial announced at the same time, and chose first.
                    records.write_batch(study, trial, Batch(number, 0, []))
                return batch.points[number - batch.first]
        if any(announced is None or author < number for author, _ in batches):
            time.sleep(0.05)
        elif announced is None:
            announced = Batch(_first_number_of_batch(neighbours, number), size, None)
            records.write_batch(study, trial, announced)
        else:
            break
    first = announced.first if announced else number
    try:
        points = choose()
    except BaseException:
        records.write_batch(study, trial, Batch(number, 0, []))
        raise
    records.write_batch(study, trial, Batch(first, size, points))
    return points[number - first]
