"""Finds the grid and epsilon that reach a given error, from pilot runs of `lumped`, and their cost.

The pilots double their cells. For `dae` and `galerkin` they halve epsilon as they do so, keeping it
where shocks just do not ring, and so stand in for those schemes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import limits
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..schemes.folded.setup import FoldedSetup
from ..schemes.protocol import SemiDiscrete, Setup
from ..schemes.scales import least_resolved, round_up
from ..schemes.staggered.setup import AnySetup, SystemSetup
from ..stepping.history import MOST_CELLS
from ..stepping.watch import Watch
from .ladder import Ladder
from .refinement import Refiner
from .reruns import UNCHECKED, Checks
from .resolution import unresolved
from .whole_run import WholeRun
from .yardstick import Yardstick, run_work

AIM = 0.6  # of the error asked for, since both the pilots and the estimate are uncertain
_MARGIN_ON_RINGING = 1.6
_LEAST_ORDERS = {"auto": 2 / 3, "none": 1 / 2}  # by limiter; they are those of a jump in a linear flux
_PILOT_WORK = 1e9  # after this much they stop, if the run is out of reach
_FEWEST_CELLS = 32
_TASK = "choosing the grid"


@dataclass(frozen=True)
class Size:
    """`seconds` is what one run would take on one core, roughly; `order` is the error's in the cells."""

    cells: int
    epsilon: float
    steps: float
    seconds: float
    order: float

    def applied(self, method: Method) -> Method:
        return replace(method, cells=self.cells, epsilon=self.epsilon)

    def resized(self, setup: AnySetup, cells: float) -> Size:
        """The same run on another grid."""
        return size_at(setup, cells, self.order, self.steps / self.cells)


def size_at(setup: AnySetup, cells: float, order: float, steps_a_cell: float = 0.0) -> Size:
    """The epsilon that suits that many cells, and the cost.

    Waves may grow far faster than they start, so `lumped` takes at least the `steps_a_cell` of a pilot.
    """
    cells = int(round_up(min(max(cells, _FEWEST_CELLS), 1e30)))
    spacing, epsilon = setup.grid.length / cells, _epsilon_at(setup, cells)
    if not issubclass(setup.kind, SemiDiscrete):
        steps = max(2 * setup.speed * setup.problem.t_end / spacing, steps_a_cell * cells)
    else:
        step = epsilon / 1.3 if setup.kind.relaxes else setup.kind.default_step(setup)  # type: ignore[arg-type]
        steps = setup.problem.t_end / step
    seconds = 1e-9 * run_work(setup, steps, cells)
    return Size(cells, epsilon if setup.kind.relaxes else setup.epsilon, steps, seconds, order)


def _epsilon_at(setup: AnySetup, cells: int) -> float:
    if isinstance(setup, FoldedSetup):
        return round_up(setup.survey.epsilon(setup.grid.length / cells, setup.speed))
    if isinstance(setup, SystemSetup) or not (issubclass(setup.kind, SemiDiscrete) and setup.kind.relaxes):
        return 0.0
    slowest, fastest = setup.law.speeds(setup.u_range)
    spacing = setup.grid.length / cells
    resolved = least_resolved(spacing, fastest - slowest, setup.speed)
    return round_up(max(_MARGIN_ON_RINGING * resolved, 0.1 * spacing / setup.speed))


def size_for(setups: Sequence[AnySetup], error: float, patience: float, comm: Comm, watch: Watch) -> Size:
    """Collective. The size that serves all these members. Past `patience` seconds it is only rough."""
    sizes = [_size_for(setup, error, patience, comm, watch) for setup in setups]
    finest = max(sizes, key=lambda size: size.cells)
    return max((finest.resized(setup, finest.cells) for setup in setups), key=lambda size: size.epsilon)


class _SystemPilots:
    """Runs of a system on ever finer grids, and the greatest error over the run that they imply."""

    farthest = 4.0  # times their cells, to which they are extrapolated at most

    def __init__(self, setup: SystemSetup, comm: Comm, watch: Watch) -> None:
        self.least_cells = doubt.cells if (doubt := unresolved(setup.on(_FEWEST_CELLS))) else 0
        self._setup, self.first_cells = setup, max(2 * _FEWEST_CELLS, self.least_cells / 8)
        self._refiner = Refiner(setup, comm, watch, _TASK, Checks.for_pilots(setup, self.first_cells))
        self.work, self.fields = self._refiner.work, list[Any]()

    @property
    def steps_a_cell(self) -> float:
        return self._refiner.steps_a_cell

    def climb(self, cells: int) -> None:
        solve = self._refiner.viscous if isinstance(self._setup, FoldedSetup) else self._refiner.solve
        self.fields.append(solve(cells))

    def error(self) -> tuple[float, float]:
        """That of the finest, and its order. `least_cells` grows to cover what that does not resolve."""
        finest = self.fields[-1]
        if doubt := unresolved(self._setup.on(finest.grid.cells), self._refiner.histories[finest]):
            self.least_cells = max(self.least_cells, doubt.cells)
        whole = self._refiner.whole_run(self.fields)
        worst = whole.worst_of(self._refiner.histories[finest])
        return worst.error, worst.order


class _PeriodicPilots:
    """The same for a periodic law. No wave leaves it, so without probes its end time is all they look at."""

    farthest = 6.0
    least_cells = steps_a_cell = 0

    def __init__(self, setup: Setup, comm: Comm, watch: Watch) -> None:
        self._setup, self._ladder = setup, Ladder()
        self.fields, self.first_cells = self._ladder.fields, Yardstick(setup, comm, watch).first_cells()
        checks = Checks.for_pilots(setup, self.first_cells) if setup.method.probe else UNCHECKED
        self._yardstick = Yardstick(setup, comm, watch, _TASK, checks)

    def work(self, cells: int) -> float:
        return self._yardstick.work(cells, self._yardstick.own_frame)

    def climb(self, cells: int) -> None:
        setup, yardstick = self._setup, self._yardstick
        field = yardstick.solve(cells, yardstick.own_frame, _epsilon_at(setup, cells), setup.method.limiter)
        self._ladder.add(field, yardstick.scale)

    def error(self) -> tuple[float, float]:
        ladder, found = self._ladder, [(self._ladder.error_at(self._ladder.cells), self._ladder.order)]
        if self._setup.method.probe and ladder.cells <= MOST_CELLS:
            histories = [self._yardstick.histories[each] for each in ladder.fields]
            worst = WholeRun(self._setup.problem, self._setup.method.probe, histories).worst_at(ladder.cells)
            found.append((worst.error, worst.order))
        return max(found)


def _size_for(setup: AnySetup, error: float, patience: float, comm: Comm, watch: Watch) -> Size:
    pilots = (
        _SystemPilots(setup, comm, watch)
        if isinstance(setup, SystemSetup)
        else _PeriodicPilots(setup, comm, watch)
    )
    cells = 2 ** math.ceil(math.log2(pilots.first_cells))
    while cells > 8 and pilots.work(4 * cells) > _PILOT_WORK / 16:
        cells //= 2
    cells = max(cells, comm.size)
    while True:
        pilots.climb(cells)
        if len(pilots.fields) >= 3:
            found, order = pilots.error()
            # A coarser grid than the last pilot's may be short of its order, so that is taken as high.
            order = max(
                order, _LEAST_ORDERS["none" if isinstance(setup, FoldedSetup) else setup.method.limiter]
            )
            excess = found / (AIM * error)
            needed = cells * excess ** (1 / (order if excess > 1 else 2))
            least = max(3 * comm.size, _stable_cells(setup), pilots.least_cells)
            size = size_at(setup, max(needed * _cells_a_pilots(setup), least), order, pilots.steps_a_cell)
            hopeless = size.seconds > patience or size.cells > limits.CELLS
            is_near = max(needed, pilots.least_cells) <= pilots.farthest * cells
            if is_near or (hopeless and pilots.work(2 * cells) > _PILOT_WORK):
                return size
        cells *= 2


def _cells_a_pilots(setup: AnySetup) -> float:
    """The cells that make a system's epsilon as viscous as one cell makes a pilot."""
    return 4 * setup.speed * setup.survey.epsilon(1.0, setup.speed) if isinstance(setup, FoldedSetup) else 1.0


def _stable_cells(setup: AnySetup) -> float:
    """`lumped` needs a step well under the source's time."""
    return (
        0.0 if issubclass(setup.kind, SemiDiscrete) else setup.source_rate * setup.grid.length / setup.speed
    )
