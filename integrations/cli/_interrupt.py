"""Let Ctrl-C stop a run only at a moment that leaves the study consistent."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

from .._task import Task


@contextmanager
def interruptible(task: Task) -> Iterator[None]:
    """Defer Ctrl-C until one of the task's black boxes is computing. A second one acts at once.

    Optuna fails the trial of an interrupted objective, but an interrupt that arrives while it
    writes to the storage leaves the trial running for ever.
    """
    if threading.current_thread() is not threading.main_thread():  # No signal reaches it.
        yield
        return
    pressed = computing = False

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        urgent, pressed = computing or pressed, True
        if urgent:
            raise KeyboardInterrupt

    def set_computing(is_computing: bool) -> None:
        nonlocal computing
        computing = is_computing and not pressed
        if is_computing and pressed:
            raise KeyboardInterrupt

    @contextmanager
    def phase(is_computing: bool) -> Iterator[None]:
        set_computing(is_computing)
        try:
            yield
        finally:
            set_computing(not is_computing)

    originals = task.objectives, task.constraints, task._storing
    task.objectives = {name: phase(True)(box) for name, box in task.objectives.items()}
    task.constraints = {name: phase(True)(box) for name, box in task.constraints.items()}
    task._storing = partial(phase, False)
    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        task.objectives, task.constraints, task._storing = originals
