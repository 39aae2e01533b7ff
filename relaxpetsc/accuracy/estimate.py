"""Estimates a result's L1 distance from the entropy solution, over that solution's variation.

The result is compared with `lumped` at epsilon = 0 on ever finer grids, until that yardstick's own
error is small beside the distance. If the work allowed runs out first, the result is about as good as
the yardstick or better. Then the grid's part is extrapolated from the ladder, and epsilon's part is
measured on a coarser grid with an epsilon that is larger in proportion.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..basis.cells import CellField
from ..basis.field import Field
from ..errors import RunError
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..reference.exact import exact
from ..schemes.folded.setup import FoldedSetup
from ..schemes.galerkin import continuous
from ..schemes.preparation import with_bounds
from ..schemes.protocol import SemiDiscrete, Setup
from ..schemes.staggered.setup import AnySetup, SystemSetup
from ..schemes.waves import Waves
from ..stepping.frames import Frames
from ..stepping.stepper import Stepping
from ..stepping.watch import Watch
from .ladder import FIRST_ORDER, POINTS_A_CELL, Gauge, Ladder, Unmeasurable
from .refinement import Ladders, Refiner, refinement_error
from .yardstick import Frame, Yardstick, run_work

LARGE = 0.05
_SHARE_OF_RUN = 0.15  # of the run's own work, for the ladder
_LEAST_WORK = 4e7  # which any estimate may spend
_CHEAPEST_INTEGRATOR = 0.2  # of the default one's work a step
_WITHOUT_LIMITER = 0.4  # of the work of lumped's limited step
_FIRST_CELLS = 48
_VISCOUS_ORDER = 0.75  # between a contact's and a shock's
_SHOCKS_ORDER = 0.8  # the least for a curved flux, which has no contacts; an unlimited fan's
_CLEAR = 6.0  # a distance this many times the yardstick's own error needs no finer grid


class Estimate(NamedTuple):
    """`cause` is the main one: "epsilon", "grid", "step", or for a prediction "reduction"."""

    error: float
    cause: str


def estimate(
    setup: AnySetup,
    field: Any,
    stepping: Stepping | None,
    steps: int,
    watch: Watch,
    only_above: float = 0.0,
) -> Estimate | None:
    """Collective. None if the error is plainly under `only_above`, or no yardstick can be had.

    `stepping` and `steps` are the run's, or None and 0 for a prediction.
    """
    try:
        found: Estimate | None
        if isinstance(setup, FoldedSetup):
            found = _against_lumped(setup, field, stepping, steps, watch, only_above)
        elif isinstance(setup, SystemSetup):
            found = Estimate(refinement_error(setup, field, steps, _LEAST_WORK, watch, only_above), "grid")
        elif setup.kind.relaxes:
            found = _Estimator(setup, field, stepping, steps, watch).estimate(only_above)
        else:
            found = _against_characteristics(setup, field, "step" if stepping else "reduction", watch)
    except Unmeasurable:
        return None
    return found if found and found.error >= only_above else None


def estimate_frames(frames: Frames, watch: Watch) -> Estimate | None:
    """For a prediction, or for a solution whose plan is no longer at hand."""
    if frames.step is None:
        return estimate_prediction(frames.setup, frames.field(), watch)
    setup = with_bounds(frames.setup)
    return estimate(setup, frames.field(), Stepping(None, frames.step, False, math.inf), frames.steps, watch)


def estimate_prediction(setup: Any, field: Field, watch: Watch) -> Estimate | None:
    return estimate(with_bounds(continuous(setup)), field, None, 0, watch) if setup.problem.is_known else None


def _against_lumped(
    setup: FoldedSetup,
    field: CellField,
    stepping: Stepping | None,
    steps: int,
    watch: Watch,
    only_above: float,
) -> Estimate | None:
    """A system on the moving hats. Epsilon's part is that of `lumped` on the grid that is as viscous."""
    refiner, ladders = Refiner(setup, field.ring.comm, watch, "error estimate"), Ladders()
    budget = max(_LEAST_WORK, _SHARE_OF_RUN * _CHEAPEST_INTEGRATOR * run_work(setup, steps))
    cells = max(_FIRST_CELLS, field.ring.ranks)
    while len(ladders.fields) < 3 or refiner.work(cells) < budget:
        ladders.add(refiner.solve(cells))
        cells *= 2
        if len(ladders.fields) >= 3:
            distance, own = ladders.distance(field), ladders.error_at(ladders.cells)
            if distance + own < only_above:
                return None
            if distance > _CLEAR * own or distance + own < 1e-10:
                break
    error, as_viscous = distance + own / 2, setup.grid.length / (4 * setup.speed * setup.epsilon)
    cells = max(min(round(as_viscous), ladders.cells), 4, field.ring.ranks)
    with suppress(Unmeasurable):  # a wave has outrun the speed, which is reported already
        if ladders.distance(refiner.viscous(cells)) * (cells / as_viscous) ** _VISCOUS_ORDER > error / 2:
            return Estimate(error, "epsilon")
    if stepping is None:
        return Estimate(error, "reduction")
    is_long = stepping.adaptive or stepping.step > 1.01 * setup.epsilon
    return Estimate(error, "step" if is_long and error > 3 * ladders.error_at(setup.grid.cells) else "grid")


def _against_characteristics(setup: Setup, field: Field, other_cause: str, watch: Watch) -> Estimate:
    """Transport has an exact solution, which is cheaper than any yardstick."""
    grid, ring = field.grid, field.ring
    a_cell = max(POINTS_A_CELL, 2048 // grid.cells)
    places = (np.arange((ring.start - 1) * a_cell, (ring.stop + 1) * a_cell) + 0.5) / a_cell
    try:
        with shared_errors(ring.comm):
            padded = exact(setup, field.time, grid.domain[0] + grid.spacing * places)
    except RunError:
        raise Unmeasurable from None
    ours, theirs, mean = field.near(places[a_cell:-a_cell]), padded[a_cell:-a_cell], field.mean()
    # A line through two nodes misses a twelfth of the second difference.
    bends = (padded[: -2 * a_cell] - 2 * theirs + padded[2 * a_cell :]) / 12
    sums = np.abs([ours - theirs, bends, theirs - mean, ours - mean]).sum(axis=1)
    distance, from_grid, *variations = ring.sum(sums) * grid.spacing / a_cell
    # Data narrower than these points shows only in the result's own variation.
    scale = Yardstick(setup, ring.comm, watch).scale(max(variations[0], variations[1] / 2))
    return Estimate(float(distance / scale), other_cause if distance > 5 * from_grid else "grid")


def telling_members(setups: Sequence[AnySetup]) -> list[int]:
    """The few of a sweep to estimate: its ends, and of up to 64 the one that viscosity smears most."""

    if len(setups) <= 3:
        return list(range(len(setups)))

    def smearing(member: int) -> float:
        setup = setups[member]
        if isinstance(setup, SystemSetup):
            return -abs(member - len(setups) / 2)  # there is no model of its error, so the middle one
        waves = Waves.of(setup.problem, setup.law, setup.u_range)
        viscous = max(setup.epsilon, setup.grid.spacing / (4 * abs(setup.speed) or 1))
        return waves.error(viscous, abs(setup.speed), setup.law.drift)

    return sorted({0, max(range(0, len(setups), math.ceil(len(setups) / 64)), key=smearing), len(setups) - 1})


class _Estimator:
    def __init__(
        self, setup: Setup, field: Field, stepping: Stepping | None, steps: int, watch: Watch
    ) -> None:
        self._setup, self._field, self._stepping = setup, field, stepping
        self._comm: Comm = field.ring.comm
        self._yardstick = Yardstick(setup, self._comm, watch, "error estimate")
        self._on_ts = issubclass(setup.kind, SemiDiscrete)
        # A lumped run is measured in its own frame, so that the ladder extrapolates to it.
        self._frame = self._yardstick.best_frame if self._on_ts else self._yardstick.own_frame
        limited = setup.method.limiter != "none" and setup.epsilon < setup.kind.effective_epsilon(setup)
        thrift = _CHEAPEST_INTEGRATOR if self._on_ts else 1.0 if limited else _WITHOUT_LIMITER
        self._budget = max(_LEAST_WORK, _SHARE_OF_RUN * thrift * run_work(setup, steps))

    def _rung(self, doublings: int) -> int:
        return max(round(self._setup.grid.cells * 2.0**doublings), self._comm.size, 4)

    def _affordable(self, frame: Frame, budget: float) -> int:
        """The most doublings of the run's grid that a ladder can pay for."""
        doublings = math.floor(math.log2(16 / self._setup.grid.cells))
        if self._yardstick.work(self._rung(doublings), frame) > 100 * budget:
            raise Unmeasurable
        while 1.5 * self._yardstick.work(self._rung(doublings + 1), frame) <= budget:
            doublings += 1
        return doublings

    def _is_plainly_under(self, error: float) -> bool:
        """Whether a run of `lumped` is so near a coarser one of its own kind that it needs no ladder."""
        setup, yardstick = self._setup, self._yardstick
        cells = max(math.ceil(yardstick.first_cells()), self._comm.size)
        ratio = setup.grid.cells / cells
        if (
            self._on_ts
            or not self._stepping
            or ratio < 2
            or yardstick.work(cells, self._frame) > self._budget
        ):
            return False
        order = _SHOCKS_ORDER if setup.law.curvature(setup.u_range) else FIRST_ORDER
        gauge = Gauge(yardstick.solve(cells, self._frame, ratio * setup.epsilon, setup.method.limiter))
        allowed = error * yardstick.scale(gauge.variation()) * min(ratio**order - 1, 1.0)
        return gauge.distance(self._field) < allowed

    def estimate(self, only_above: float) -> Estimate | None:
        if only_above and self._is_plainly_under(only_above):
            return None
        cells, ladder = self._setup.grid.cells, Ladder()
        last = self._affordable(self._frame, self._budget)
        first = min(math.ceil(math.log2(self._yardstick.first_cells() / cells)), last - 2)
        for doublings in range(first, last + 1):
            ladder.add(self._yardstick.solve(self._rung(doublings), self._frame), self._yardstick.scale)
            if doublings > first:
                distance, own = (
                    ladder.gauge.distance(self._field) / ladder.scale,
                    ladder.error_at(ladder.cells),
                )
                if distance + own < only_above:
                    return None
                if doublings > first + 1 and (distance > _CLEAR * own or distance + own < 1e-10):
                    break
        from_grid, measured = ladder.error_at(cells), distance > 2 * own or ladder.cells > cells
        from_epsilon = self._from_epsilon(ladder, doublings, magnified=not measured)
        if measured:
            # Two runs of lumped err the same way, so the yardstick hides its whole error of the other's.
            error = distance + own * (0.5 if self._on_ts else 1.0)
        else:
            if not self._on_ts and ladder.cells < cells:
                # The run is a further rung of the ladder, and bounds what the coarser ones suggest.
                from_grid = min(
                    from_grid,
                    2 * (distance + from_epsilon) / ((cells / ladder.cells) ** max(ladder.order, 1) - 1),
                )
            error = max(from_grid + from_epsilon, distance - own)
        return Estimate(error, self._cause(error, from_epsilon, from_grid))

    def _from_epsilon(self, ladder: Ladder, doublings: int, magnified: bool) -> float:
        """What viscosity alone does: epsilon's, and without the limiter also the grid's."""
        setup, frame = self._setup, self._yardstick.own_frame
        limiter = setup.method.limiter if magnified else "auto"
        if setup.epsilon == 0 and limiter == "auto":
            return 0.0
        cells = self._rung(min(doublings, self._affordable(frame, self._budget / (1 + self._on_ts))))
        factor = max(setup.grid.cells / cells, 1.0) if magnified else 1.0
        viscous = self._yardstick.solve(cells, frame, factor * setup.epsilon, limiter)
        distance = Gauge(viscous).distance(self._yardstick.solve(cells, frame))
        return distance / ladder.scale / factor ** min(ladder.order, 1.0)

    def _cause(self, error: float, from_epsilon: float, from_grid: float) -> str:
        setup, stepping = self._setup, self._stepping
        # Without the limiter an epsilon under the effective one is not what sets the viscosity.
        overruled = setup.method.limiter == "none" and setup.epsilon < setup.kind.effective_epsilon(setup)
        if from_epsilon > error / 2 and not overruled:
            return "epsilon"
        if stepping is None:
            return "reduction" if error - from_epsilon > 3 * from_grid else "grid"
        if not self._on_ts:
            return "grid"
        # The grid's part is only known from lumped, so the step is blamed for what far exceeds that.
        unusual = stepping.adaptive or stepping.step > 1.01 * setup.kind.default_step(setup)
        return "step" if error - from_epsilon > (3 if unusual else 10) * from_grid else "grid"
