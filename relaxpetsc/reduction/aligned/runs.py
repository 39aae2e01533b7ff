"""Full runs that are kept only as curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ...accuracy.estimate import estimate
from ...arrays import Array
from ...convergence.estimator import Estimate
from ...errors import Stopped
from ...parallel.runtime import Comm
from ...parallel.team import Cancelled
from ...stepping.discretisation import Plan
from ...stepping.run import Run, Tally
from ...stepping.stepper import State
from ...stepping.watch import Watch
from .reading import Reader


@dataclass
class CurveRun:
    """A run's account so far. It has a `state` while it is unfinished, and will have so many `frames`."""

    parameters: dict[str, float]
    curves: list[Array] = field(default_factory=list)
    tally: Tally = Tally()
    state: State | None = None
    estimate: Estimate | None = None
    probes: Array | None = None
    frames: int | None = None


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
    reader, account.frames = Reader(plan.setup.problem), len(times)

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
