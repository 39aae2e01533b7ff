"""Watches a job's runs: shows progress, and turns signals and the clock into a request to save or stop."""

import math

from ..parallel.options import current_options, is_used, unused_message
from ..stepping.watch import Action, Watch
from .clock import Clock
from .console import Console

_READ_AT_EXIT = (
    "log_",
    "options_",
    "memory_view",
    "malloc",
    "objects_dump",
    "citations",
    "mpidump",
    "help",
    "info",
)


class Supervisor(Watch):
    def __init__(
        self, clock: Clock, console: Console, wall_time: float | None, checkpoint_every: float
    ) -> None:
        self._clock, self._console = clock, console
        self._wall_time, self._interval = wall_time or math.inf, checkpoint_every
        self._saved_at, self._asked_at = clock.elapsed, math.inf
        self._longest_step = self._longest_save = 0.0
        self._reported: set[str] = set()
        self._stepped = False

    def progress(self, task: str, fraction: float) -> None:
        self._console.progress(task, fraction)
        if fraction > 0 and not self._stepped and task.startswith(("full model", "training run")):
            # The stepper's options are all read by now, so a misspelling need not cost a whole run.
            self._stepped = True
            self.report_unused(("ts_", "snes_", "ksp_", "pc_"))

    def action(self) -> Action:
        now = self._clock.elapsed
        # A slow step is remembered for a while, but compiling between two runs must not count for ever.
        self._longest_step = max(0.9 * self._longest_step, now - self._asked_at)
        self._asked_at = now
        margin = min(30.0, 0.3 + 0.1 * self._wall_time) + 2 * (self._longest_step + self._longest_save)
        if self._clock.signal or now + margin >= self._wall_time:
            return Action.STOP
        return Action.CHECKPOINT if now - self._saved_at >= self._interval else Action.CONTINUE

    def saved(self, seconds: float) -> None:
        self._saved_at, self._longest_save = self._clock.elapsed, max(self._longest_save, seconds)

    @property
    def cause(self) -> str:
        return self._clock.signal or ("the wall time" if self._wall_time < math.inf else "a signal")

    def report_unused(self, prefixes: tuple[str, ...] | None = None) -> None:
        names = [name for name in current_options() if name not in self._reported and not is_used(name)]
        names = [name for name in names if not name.startswith(_READ_AT_EXIT)]
        if prefixes:
            names = [name for name in names if name.startswith(prefixes) and "view" not in name]
        if names and self._console.leads:
            self._reported.update(names)
            self._console.warn(unused_message(names))
