"""Runs of one problem on other grids, each with a history to compare."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import RunError
from ..parallel.ring import Ring
from ..schemes.protocol import OnGrid
from ..stepping.history import History, Recorder, check_times, points_for
from ..stepping.run import stop_if_asked
from ..stepping.stepper import Stepper
from ..stepping.watch import Watch
from .ladder import Unmeasurable


class Checks(NamedTuple):
    """The times and the number of points at which runs are compared. With no times they keep no history."""

    times: Array
    points: int

    @staticmethod
    def like(history: History, setup: OnGrid) -> Checks:
        """Those of a run's history, if it has any. The start is always among them."""
        if not len(history.times):
            return Checks(check_times(setup), points_for(history.cells))
        return Checks(np.union1d(0, history.times), history.values.shape[2])

    @staticmethod
    def for_pilots(setup: OnGrid, first_cells: float) -> Checks:
        """Those of runs on ever finer grids, from one that begins to resolve the data."""
        return Checks(check_times(setup), points_for(round(32 * first_cells)))


UNCHECKED = Checks(np.empty(0), 0)


def step_through(
    stepper: Stepper, setup: Any, ring: Ring, checks: Checks, watch: Watch, task: str,
    stops: Array = UNCHECKED.times, at_stop: Callable[[Any], None] = lambda _: None,
) -> Recorder:  # fmt: skip
    """Collective. Takes a run to its end time. `at_stop` is given its field at each of the `stops`."""
    recorder, t_end, stopping = Recorder(ring, *checks), setup.problem.t_end, set(stops.tolist())
    for target in np.union1d(np.r_[checks.times, stops], t_end).tolist():
        while stepper.time < target:
            try:
                stepper.advance(target)
            except RunError as error:
                raise Unmeasurable from error
            if task:
                watch.progress(task, stepper.time / t_end)
            stop_if_asked(watch, ring, "while estimating the error")
        if target >= recorder.next_time or target in stopping:
            field = setup.field(ring, target, stepper.coefficients())
            if target >= recorder.next_time:
                recorder.add(field)
            if target in stopping:
                at_stop(field)
    return recorder
