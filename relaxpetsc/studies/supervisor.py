"""Watches a job's runs: shows progress, and turns signals and the clock into a request to save or stop."""

import math
from collections.abc import Collection

from ..errors import warn
from ..parallel.options import SOLVER_PREFIXES, current_options, is_used, unused_message
from ..stepping.watch import Action
from .forecast import Forecast
from .report import Report

# The wall time's margin, in seconds: this much and a tenth of it, but no more than that.
_LEAST_MARGIN, _MOST_MARGIN = 0.3, 30.0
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


class Supervisor(Forecast):
    def __init__(
        self, report: Report, wall_time: float | None, checkpoint_every: float, others: Collection[str]
    ) -> None:
        """`others` are options in PETSc's database that are the calling program's business."""
        super().__init__(report.leads, str)
        self._report = report
        self._wall_time, self._interval = wall_time or math.inf, checkpoint_every
        self._saved_at, self._asked_at = report.elapsed, math.inf
        self._longest_step = self._longest_save = 0.0
        self._reported = set(others)
        self._stepped = False

    def progress(self, task: str, fraction: float) -> None:
        super().progress(task, fraction)
        self._report.seconds_left = self.seconds_left
        self._report.progress(task, fraction)
        if fraction > 0 and not self._stepped and task.startswith(("full model", "training run")):
            # The stepper's options are all read by now, so a misspelling need not cost a whole run.
            self._stepped = True
            self.report_unused(SOLVER_PREFIXES)

    def action(self) -> Action:
        now = self._report.elapsed
        # A slow step is remembered for a while, but compiling between two runs must not count for ever.
        self._longest_step = max(0.9 * self._longest_step, now - self._asked_at)
        self._asked_at = now
        margin = min(_MOST_MARGIN, _LEAST_MARGIN + 0.1 * self._wall_time) + 2 * (
            self._longest_step + self._longest_save
        )
        if self._report.signal or now + margin >= self._wall_time:
            return Action.STOP
        return Action.CHECKPOINT if now - self._saved_at >= self._interval else Action.CONTINUE

    def saved(self, seconds: float) -> None:
        self._saved_at, self._longest_save = self._report.elapsed, max(self._longest_save, seconds)

    @property
    def cause(self) -> str:
        return self._report.signal or ("the wall time" if self._wall_time < math.inf else "a signal")

    def report_unused(self, prefixes: tuple[str, ...] | None = None) -> None:
        names = [name for name in current_options() if name not in self._reported and not is_used(name)]
        names = [name for name in names if not name.startswith(_READ_AT_EXIT)]
        if prefixes:
            names = [name for name in names if name.startswith(prefixes) and "view" not in name]
        if names and self._report.leads:
            self._reported.update(names)
            warn(unused_message(names))
