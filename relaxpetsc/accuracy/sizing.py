"""Finds the grid and epsilon that reach a given error, from pilot runs of `lumped`, and their cost.

The pilots double their cells. For `dae` and `galerkin` they halve epsilon as they do so, keeping it
where shocks just do not ring, and so stand in for those schemes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .. import limits
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..schemes.folded.setup import FoldedSetup
from ..schemes.protocol import SemiDiscrete
from ..schemes.scales import least_resolved, round_up
from ..schemes.staggered.setup import AnySetup, SystemSetup
from ..stepping.watch import Watch
from .ladder import Ladder
from .refinement import Ladders, Refiner
from .yardstick import Yardstick, run_work

AIM = 0.6  # of the error asked for, since both the pilots and the estimate are uncertain
_MARGIN_ON_RINGING = 1.6
_FARTHEST = 6.0  # the pilots are extrapolated to at most this many times their cells
_LEAST_ORDERS = {"auto": 2 / 3, "none": 1 / 2}  # by limiter; they are those of a jump in a linear flux
_PILOT_WORK = 1e9  # after this much they stop, if the run is out of reach
_FEWEST_CELLS = 32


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


def size_at(setup: AnySetup, cells: float, order: float) -> Size:
    """The epsilon that suits that many cells, and the cost."""
    cells = int(round_up(min(max(cells, _FEWEST_CELLS), 1e30)))
    spacing, epsilon = setup.grid.length / cells, _epsilon_at(setup, cells)
    if not issubclass(setup.kind, SemiDiscrete):
        step = spacing / (2 * setup.speed)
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
    return max(
        (size_at(setup, finest.cells, finest.order) for setup in setups), key=lambda size: size.epsilon
    )


def _pilots(
    setup: AnySetup, comm: Comm, watch: Watch
) -> tuple[Ladder | Ladders, Callable[[int], None], Callable[[int], float], float]:
    """A ladder, what adds a run on so many cells to it, the work of that, and a first grid."""
    if isinstance(setup, SystemSetup):
        refiner, ladders = Refiner(setup, comm, watch), Ladders()
        solve = refiner.viscous if isinstance(setup, FoldedSetup) else refiner.solve
        return ladders, lambda cells: ladders.add(solve(cells)), refiner.work, 2 * _FEWEST_CELLS
    yardstick, ladder = Yardstick(setup, comm, watch), Ladder()
    frame, limiter = yardstick.own_frame, setup.method.limiter
    return (
        ladder,
        lambda cells: ladder.add(
            yardstick.solve(cells, frame, _epsilon_at(setup, cells), limiter), yardstick.scale
        ),
        lambda cells: yardstick.work(cells, frame),
        yardstick.first_cells(),
    )


def _size_for(setup: AnySetup, error: float, patience: float, comm: Comm, watch: Watch) -> Size:
    ladder, climb, work, first = _pilots(setup, comm, watch)
    cells = 2 ** math.ceil(math.log2(first))
    while cells > 8 and work(4 * cells) > _PILOT_WORK / 16:
        cells //= 2
    cells = max(cells, comm.size)
    while True:
        climb(cells)
        cells *= 2
        if len(ladder.fields) < 3:
            continue
        excess = ladder.error_at(ladder.cells) / (AIM * error)
        # A coarser grid than the last pilot's may be short of its order, so that is taken as high.
        order = max(
            ladder.order, _LEAST_ORDERS["none" if isinstance(setup, FoldedSetup) else setup.method.limiter]
        )
        needed = ladder.cells * excess ** (1 / (order if excess > 1 else 2))
        size = size_at(
            setup, max(needed * _cells_a_pilots(setup), 3 * comm.size, _stable_cells(setup)), order
        )
        hopeless = size.seconds > patience or size.cells > limits.CELLS
        if needed <= _FARTHEST * ladder.cells or (hopeless and work(cells) > _PILOT_WORK):
            return size


def _cells_a_pilots(setup: AnySetup) -> float:
    """The cells that make a system's epsilon as viscous as one cell makes a pilot."""
    return 4 * setup.speed * setup.survey.epsilon(1.0, setup.speed) if isinstance(setup, FoldedSetup) else 1.0


def _stable_cells(setup: AnySetup) -> float:
    """`lumped` needs a step well under the source's time."""
    return (
        0.0 if issubclass(setup.kind, SemiDiscrete) else setup.source_rate * setup.grid.length / setup.speed
    )
