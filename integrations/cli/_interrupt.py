"""Let Ctrl-C stop a run only where the study stays whole."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from .._task import BlackBox, Params, Task


@contextmanager
def interruptible(task: Task) -> Iterator[None]:
    """Hold Ctrl-C back until one of the task's black boxes is running. A second one never waits.

    Optuna fails the trial of an interrupted objective, but an interrupt that arrives while it
    writes to the storage leaves the trial running for ever.
    """
    pressed = evaluating = False

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        urgent, pressed = evaluating or pressed, True
        if urgent:
            raise KeyboardInterrupt

    def guarded(black_box: BlackBox) -> BlackBox:
        def call(params: Params) -> float:
            nonlocal evaluating
            evaluating = True
            try:
                if pressed:
                    raise KeyboardInterrupt
                return black_box(params)
            finally:
                evaluating = False

        return call

    objectives, constraints = task.objectives, task.constraints
    task.objectives = {name: guarded(function) for name, function in objectives.items()}
    task.constraints = {name: guarded(function) for name, function in constraints.items()}
    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        task.objectives, task.constraints = objectives, constraints
