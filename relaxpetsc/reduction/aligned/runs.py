"""Full runs that are kept only as curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...accuracy.estimate import Estimate, estimate
from ...arrays import Array
from ...errors import Stopped
from ...parallel.runtime import Comm
from ...parallel.team import Cancelled
from ...stepping.plan import Plan
from ...stepping.run import Run, Tally
from ...stepping.stepper import State
from ...stepping.watch import Watch
from .reading import Reader

# Where a window has its frames. Were they even, a wave that laps the ring between two would seem to rest.
_IN_A_WINDOW = (0.0, 0.2192, 0.5, 0.7808)
_FIRST_SHARE = 1 / 32  # of a window, for one more at the start, where a jump in the data breaks into waves
FRAMES_A_WINDOW = len(_IN_A_WINDOW)


@dataclass
class CurveRun:
    """A run's account so far. It has a `state` while it is unfinished."""

    parameters: dict[str, float]
    curves: list[Array] = field(default_factory=list)
    tally: Tally = Tally()
    state: State | None = None
    estimate: Estimate | None = None
    probes: Array | None = None


def frame_times(horizon: float, windows: int) -> Array:
    """Each window shares its last with the next. They belong to the format of a run's curves."""
    edges = np.r_[0, _FIRST_SHARE, np.arange(1, windows + 1)] * (horizon / windows)
    return np.r_[(edges[:-1, None] + np.diff(edges)[:, None] * _IN_A_WINDOW).ravel(), horizon]


def carry_on(
    account: CurveRun,
    plan: Plan,
    times: Array,
    comm: Comm,
    watch: Watch,
    task: str,
    save: Callable[[], None] = lambda: None,
    estimates: bool = False,
) -> CurveRun:
    """Collective. Takes `account` through these times, the last of which is the end time."""
    reader = Reader(plan.setup.problem)

    def checkpoint() -> None:
        account.state, account.tally = run.state(), replace(run.tally, frames=len(account.curves))
        save()

    with Run(replace(plan, recorded=estimates), comm, account.state, account.tally) as run:
        for snapshot in run.frames(times[len(account.curves) :], watch, task, checkpoint):
            if estimates and len(account.curves) == len(times) - 1:
                try:
                    account.estimate = estimate(
                        plan.setup, snapshot, run.history(), plan.stepping, run.tally.steps, watch
                    )
                except (Stopped, Cancelled):
                    checkpoint()
                    raise
            account.curves.append(reader.curve(snapshot))
        account.state, account.tally, account.probes = None, run.tally, run.probes()
    save()
    return account
