"""The time since start-up, and the signals that ask a job to stop."""

import signal
import time
from typing import Any


class Clock:
    """Made first of all, so that a signal during start-up is not lost and the wall time is honest."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.signal: str | None = None
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)

    def _note(self, number: int, _frame: Any) -> None:
        if number == signal.SIGINT and self.signal == "SIGINT":
            # A second Ctrl-C does not wait; files are written atomically, so that is safe.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        self.signal = signal.Signals(number).name

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began
