"""Let Ctrl-C end a fit at once, but never a write to the study."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupts:
    def __init__(self) -> None:
        self.requested = False
        self._is_allowed = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Only note a Ctrl-C, unless it is ``allowed`` or is the second. Neither leaves this block.

        A program that has its own handler of the signal keeps it.
        """
        handles = (
            _in_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        earlier = sys.exception()  # The caller may be handling an interrupt of its own.
        try:
            if handles:
                signal.signal(signal.SIGINT, self._on_signal)
            yield
        except (KeyboardInterrupt, Exception) as error:
            if not self.requested and not _follows_interrupt(error, earlier):
                raise
            self.requested = True
        finally:
            if handles:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Raise ``KeyboardInterrupt`` for a Ctrl-C before or within this block.

        That holds even if the block catches it, as ``MLPClassifier.fit`` does, since the scores of
        a fit that was cut short must not be kept.
        """
        try:
            self._is_allowed = _in_main_thread()
            self.check()
            yield
        finally:
            self._is_allowed = False
            self.check()

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt

    def _on_signal(self, *_: Any) -> None:
        is_second, self.requested = self.requested, True
        if self._is_allowed or is_second:
            raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _follows_interrupt(error: BaseException | None, earlier: BaseException | None) -> bool:
    """Return whether ``error`` is an interrupt, or arose from one since the ``earlier`` error.

    Optuna raises ``UnboundLocalError`` if it is interrupted while it stores a result.
    """
    while error is not None and error is not earlier:
        if isinstance(error, KeyboardInterrupt):
            return True
        error = error.__context__
    return False
