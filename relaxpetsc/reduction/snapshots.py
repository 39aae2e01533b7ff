"""One training run, whose snapshots are compressed as they arrive."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..accuracy.estimate import estimate
from ..arrays import Array
from ..convergence.estimator import Estimate
from ..errors import Stopped
from ..parallel.partition import Partition
from ..parallel.runtime import Comm
from ..parallel.team import Cancelled
from ..stepping.discretisation import Plan
from ..stepping.run import Run, Tally
from ..stepping.stepper import NEAR, State
from ..stepping.watch import Watch
from . import pod
from .pod import Compressed, Reduction

_BATCH = 64
_MOST_SNAPSHOTS = 2000
Key = tuple[int, int]  # a window and a family


@dataclass
class TrainingRun:
    """A run's account so far. Arrays of snapshots hold this rank's nodes.

    `waiting` has each open window's snapshots that are not yet compressed into `parts`. An unfinished
    run has a `state`; a finished one has `final`, which is u at the end time at the check points.
    """

    parts: dict[Key, Compressed] = field(default_factory=dict)
    waiting: dict[int, list[Array]] = field(default_factory=dict)
    tally: Tally = Tally()
    state: State | None = None
    final: Array | None = None
    estimate: Estimate | None = None


def snapshot_spacing(plan: Plan, horizon: float, windows: int) -> float:
    """About epsilon, in which a shock moves by less than its width; and always whole steps."""
    setup = plan.setup
    wanted = min(setup.effective_epsilon or math.inf, horizon / max(100, 10 * windows))
    return plan.stepping.step * max(
        1, round(max(wanted, horizon / max(_MOST_SNAPSHOTS, 10 * windows)) / plan.stepping.step)
    )


def training_run(
    plan: Plan,
    account: TrainingRun,
    edges: Array,
    reduction: Reduction | None,
    comm: Comm,
    watch: Watch,
    task: str,
    save: Callable[[], None],
    estimates_above: float | None,
) -> None:
    """Carries `account` on to the end time. With no `reduction` only the final state is kept.

    Its error is estimated unless `estimates_above` is None, and kept if it is above that.
    """
    setup, t_end = plan.setup, plan.setup.problem.t_end
    partition = Partition(comm, setup.nodes)
    spacing = snapshot_spacing(plan, edges[-1], len(edges) - 1)
    times = np.r_[np.arange(math.ceil(t_end / spacing - NEAR) if reduction else 0) * spacing, t_end]

    def checkpoint(frames_to_repeat: int = 0) -> None:
        account.state = run.state()
        account.tally = replace(run.tally, frames=run.tally.frames - frames_to_repeat)
        save()

    with Run(replace(plan, recorded=estimates_above is not None), comm, account.state, account.tally) as run:
        for snapshot in run.frames(times[run.tally.frames :], watch, task, checkpoint):
            if snapshot.time == t_end and estimates_above is not None:
                try:
                    steps, history = run.tally.steps, run.history()
                    account.estimate = estimate(
                        setup, snapshot, history, plan.stepping, steps, watch, estimates_above
                    )
                except (Stopped, Cancelled):
                    checkpoint(frames_to_repeat=1)
                    raise
            if reduction:
                # Windows share the snapshots next to their edges.
                near = np.maximum(edges[:-1] - snapshot.time, snapshot.time - edges[1:]) < spacing * (
                    1 - NEAR
                )
                snapshots = setup.snapshots(snapshot, run.stepper.values(), partition)
                _take(account, snapshots, partition, near, snapshot.time == t_end, reduction)
        account.state, account.tally, account.final = None, run.tally, setup.checked_values(snapshot)
    save()


def _take(
    account: TrainingRun,
    snapshots: Array,
    partition: Partition,
    near: Array,
    last: bool,
    reduction: Reduction,
) -> None:
    """Each variable is a snapshot of its own, of both families."""
    parts, waiting = account.parts, account.waiting
    for window in np.flatnonzero(near).tolist():
        waiting.setdefault(window, []).extend(snapshots)
    for window in list(waiting):
        rank = len(parts[window, 0].rows) if (window, 0) in parts else 0
        if last or not near[window] or len(waiting[window]) >= max(_BATCH, rank):
            for family, new in enumerate(pod.of_snapshots(waiting.pop(window), partition, reduction)):
                old = [parts[window, family]] if (window, family) in parts else []
                parts[window, family] = pod.compress([*old, new], partition, reduction, pod.WITHIN_RUN)
