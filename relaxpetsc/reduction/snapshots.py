"""One training run, whose snapshots are compressed as they arrive."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..basis.grid import Grid
from ..basis.mass import weigh
from ..stepping.plan import NEAR, Plan
from ..stepping.run import Run
from ..stepping.watch import Watch
from . import pod
from .pod import Compressed, Reduction

_BATCH = 64
_MOST_SNAPSHOTS = 2000
Key = tuple[int, int]  # a window and a family


@dataclass(frozen=True)
class TrainingRun:
    """`final` is u at the end time at the check points, and `parts` holds this rank's nodes."""

    parts: dict[Key, Compressed]
    final: Array
    steps: int
    seconds: float
    mass_drift: float


def check_points(grid: Grid) -> Array:
    """Where held-out errors are measured. Their number is bounded, so every rank can hold them."""
    count = min(4 * grid.cells, 8192)
    return grid.domain[0] + grid.length * (np.arange(count) + 0.5) / count


def snapshot_spacing(plan: Plan, horizon: float, windows: int) -> float:
    """About epsilon, in which a shock moves by less than its width; and always whole steps."""
    setup = plan.setup
    wanted = min(setup.kind.effective_epsilon(setup) or math.inf, horizon / max(100, 10 * windows))
    return plan.stepping.step * max(
        1, round(max(wanted, horizon / max(_MOST_SNAPSHOTS, 10 * windows)) / plan.stepping.step)
    )


def training_run(
    plan: Plan, edges: Array, reduction: Reduction | None, comm: Any, watch: Watch, task: str
) -> TrainingRun:
    """With no `reduction` only the final state is kept. Windows share the snapshots next to their edges."""
    setup, t_end = plan.setup, plan.setup.problem.t_end
    spacing = snapshot_spacing(plan, edges[-1], len(edges) - 1)
    times = np.r_[np.arange(math.ceil(t_end / spacing - NEAR) if reduction else 0) * spacing, t_end]
    parts: dict[Key, Compressed] = {}
    waiting: dict[int, list[Array]] = {}

    def absorb(window: int) -> None:
        assert reduction is not None
        for family, new in enumerate(pod.of_snapshots(np.array(waiting.pop(window)), run.ring, reduction)):
            old = [parts[window, family]] if (window, family) in parts else []
            parts[window, family] = pod.compress([*old, new], run.ring, reduction, pod.WITHIN_RUN)

    with Run(plan, comm) as run:
        mass, drift = run.mean(), 0.0
        for field in run.frames(times, watch, task):
            drift = max(drift, abs(field.mean() - mass))
            if reduction is None:
                continue
            weighted = weigh(run.ring, field.coefficients, setup.grid.spacing)
            near = (edges[:-1] - field.time < spacing * (1 - NEAR)) & (
                field.time - edges[1:] < spacing * (1 - NEAR)
            )
            for window in np.flatnonzero(near).tolist():
                waiting.setdefault(window, []).append(weighted)
            for window in list(waiting):
                rank = len(parts[window, 0].rows) if (window, 0) in parts else 0
                if not near[window] or field.time == t_end or len(waiting[window]) >= max(_BATCH, rank):
                    absorb(window)
        return TrainingRun(parts, field(check_points(setup.grid)), run.march.steps, run.seconds, drift)
