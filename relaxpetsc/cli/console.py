"""What the user sees: a progress bar on a terminal, sparse lines in a log, and each warning once."""

import logging
import os
import shutil
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import NOTES, RelaxWarning
from ..parallel.runtime import Comm

_REDRAW_SECONDS, _FIRST_LOG_SECONDS = 0.1, 5.0


class Console:
    """Only the leading rank speaks; the others' warnings wait for `gather_warnings`."""

    def __init__(self, leads: bool, quiet: bool, monitored: bool = False) -> None:
        self.leads, self._speaks = leads, leads and not quiet
        self._bar = _on_terminal() and not monitored
        self._began = time.monotonic()
        self._due, self._drawn = self._began + (0.3 if self._bar else _FIRST_LOG_SECONDS), False
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def capture_warnings(self) -> None:
        others = warnings.showwarning

        def show(message: Any, category: type[Warning], *where: Any) -> None:
            if issubclass(category, RelaxWarning):
                self.warn(str(message))
            else:
                others(message, category, *where)

        def take(record: logging.LogRecord) -> bool:
            self.note(record.getMessage().removeprefix("note: "))
            return False  # so that it is not printed again

        NOTES.filters[:] = [take]
        warnings.simplefilter("always", RelaxWarning)
        warnings.showwarning = show  # type: ignore[assignment]

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.say(f"note: {message}")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self.leads and len(self.warnings) <= 10:
                self.complain(f"warning: {message}")
            elif self.leads and len(self.warnings) == 11:
                self.complain("warning: there are more; summary.json lists them all.")

    def gather_warnings(self, comm: Comm) -> None:
        for messages in comm.allgather(self.warnings):
            for message in messages:
                self.warn(message)

    def complain(self, text: str) -> None:
        self._clear()
        sys.stderr.write(text + "\n")
        sys.stderr.flush()

    def say(self, text: str) -> None:
        if self._speaks:
            self._clear()
            try:
                print(text, flush=True)
            except BrokenPipeError:  # A reader such as `head` has left; the job goes on.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
        self.say("\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))

    def progress(self, task: str, fraction: float) -> None:
        if not self._speaks or (now := time.monotonic()) < self._due:
            return
        elapsed = now - self._began
        if self._bar:
            done = round(30 * fraction)
            text = f"{task} [{'#' * done}{'.' * (30 - done)}] {fraction:4.0%}  {elapsed:.0f} s"
            sys.stdout.write(f"\r{text[: shutil.get_terminal_size().columns - 1]}\x1b[K")
            sys.stdout.flush()
            self._due, self._drawn = now + _REDRAW_SECONDS, True
        else:
            self.say(f"{task}: {fraction:.0%} after {elapsed:.0f} s")
            self._due = now + min(max(_FIRST_LOG_SECONDS, elapsed / 2), 600)

    def _clear(self) -> None:
        if self._drawn:
            sys.stdout.write("\r\x1b[K")
            sys.stdout.flush()
            self._drawn = False


def _on_terminal() -> bool:
    """Open MPI gives each rank a pseudo-terminal even when logging, so there ask about the launcher."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ and "PMI_SIZE" not in os.environ:
        return sys.stdout.isatty()
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
