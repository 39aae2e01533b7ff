"""Runs of `lumped` on a ladder of grids, which cost little enough to measure any other run by.

Work is counted in steps of one node with a plain flux, about a nanosecond each. It is counted and not
timed, so that an estimate is the same on any machine and number of ranks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..basis.cells import AnyField
from ..basis.field import Field
from ..expressions.tree import Quietly
from ..parallel.ring import Ring
from ..parallel.runtime import Comm, stage
from ..problem.law import Law
from ..problem.method import Method
from ..schemes.folded.setup import FoldedSetup
from ..schemes.lumped import Lumped
from ..schemes.protocol import SemiDiscrete, Setup
from ..schemes.scales import least_speed, natural_drift
from ..schemes.staggered.setup import AnySetup, SystemSetup
from ..schemes.waves import Waves
from ..stepping.history import History
from ..stepping.probes import probe_times
from ..stepping.stepper import LatticeStepper, State, Stepping
from ..stepping.watch import Watch
from .ladder import Unmeasurable, operations_work
from .refinement import system_work
from .reruns import UNCHECKED, Checks, step_through

_SET_UP_A_NODE = 600  # projecting the data, and comparing the result
# Of the default integrator; see docs/performance.md. A system's callbacks are in Python.
_TS_STEP, _TS_STEP_A_NODE, _SYSTEM_STEP, _SYSTEM_STEP_A_BLOCK = 4e4, 110, 1e6, 300
_PROBE_STRIDE = 8  # of a run's probe times; stopping at them all would cost more than the steps
_LUMPED = Method(scheme=Lumped.name)


@dataclass(frozen=True)
class Frame:
    speed: float
    drift: float


def node_step_work(law: Law) -> float:
    work = {key: operations_work(law.trees[key]) for key in ("flux", "flux_slope", "source")}
    return 0.8 + 2 * work["flux"] + work["flux_slope"] + (1 + 4 * work["source"]) * law.has_source


def run_work(setup: AnySetup, steps: float, cells: int | None = None) -> float:
    """What that many steps of this setup's scheme cost, on its own grid or another."""
    if isinstance(setup, FoldedSetup):
        nodes = setup.nodes * (cells or setup.grid.cells) / setup.grid.cells
        return steps * (_SYSTEM_STEP + _SYSTEM_STEP_A_BLOCK * len(setup.form.variables) ** 2 * nodes)
    if isinstance(setup, SystemSetup):
        return system_work(setup, steps, cells or setup.grid.cells)
    cells, each = cells or setup.grid.cells, node_step_work(setup.law)
    a_step = (
        _TS_STEP + cells * (_TS_STEP_A_NODE + 4 * each)
        if issubclass(setup.kind, SemiDiscrete)
        else cells * each
    )
    return steps * a_step + _SET_UP_A_NODE * cells


class Yardstick:
    """Solves one problem on any grid. `setup.bounds` must be the problem's own. Collective throughout."""

    def __init__(
        self, setup: Setup, comm: Comm, watch: Watch, task: str = "", checks: Checks = UNCHECKED
    ) -> None:
        self.setup, self._comm, self._watch, self._task, self._checks = setup, comm, watch, task, checks
        self.waves = Waves.of(setup.problem, setup.law, setup.u_range)
        self._node_step = node_step_work(setup.law)
        self._fields: dict[tuple[int, Frame, float, str], Field] = {}
        self.histories = dict[AnyField, History]()  # by the last field

    @property
    def best_frame(self) -> Frame:
        """The least speed, in the frame that makes it least."""
        if self.setup.bounds is None and self.setup.kind.relaxes:
            return self.own_frame
        drift = natural_drift([self.waves])
        return Frame(least_speed([self.waves], drift), drift)

    @property
    def own_frame(self) -> Frame:
        """The setup's, unless its source outruns that."""
        if not self.setup.kind.relaxes:
            return self.best_frame
        drift = self.setup.law.drift
        least = max(self.waves.fastest - drift, drift - self.waves.slowest)
        return Frame(max(self.setup.speed, least), drift)

    def first_cells(self) -> float:
        """A grid that begins to resolve the data."""
        waves = self.waves
        return max(
            48.0,
            4 * waves.length * waves.graph.rise / waves.graph.variation if waves.graph.variation else 0.0,
        )

    def scale(self, variation: float) -> float:
        """The variation; or where that has died out, or never was, something that is not mere noise."""
        waves, (low, high) = self.waves, self.setup.u_range
        size = max(abs(low), abs(high)) * waves.length
        if not waves.graph.height:
            return size or 1.0
        return max(variation, 1e-6 * waves.graph.variation, 1e-11 * size)

    def work(self, cells: int, frame: Frame) -> float:
        steps = 2 * self._speed(cells, frame) * self.waves.t_end * cells / self.waves.length
        return cells * (steps * self._node_step + _SET_UP_A_NODE)

    def _speed(self, cells: int, frame: Frame) -> float:
        """A stiff source needs a short step, which a greater speed gives."""
        return max(frame.speed, self.waves.source_rate * self.waves.length / cells)

    def _lumped(self, cells: int, frame: Frame, epsilon: float, limiter: str) -> Setup:
        method = _LUMPED.choosing(cells=cells, epsilon=epsilon, limiter=limiter)
        law = self.setup.law.seen_from(frame.drift)
        return Setup(self.setup.problem, method, Lumped, law, self._speed(cells, frame), self.setup.bounds)

    def solve(self, cells: int, frame: Frame, epsilon: float = 0.0, limiter: str = "auto") -> Field:
        key = (cells, frame, epsilon, limiter)
        if key not in self._fields:
            with stage("Error estimate"), Quietly():
                self._fields[key] = self._step_through(self._lumped(*key))
        return self._fields[key]

    def _step_through(self, setup: Setup) -> Field:
        ring, t_end, step = (
            Ring(self._comm, setup.grid.cells),
            setup.problem.t_end,
            Lumped.default_step(setup),
        )
        scheme = Lumped(setup, ring)
        stepper = LatticeStepper(
            scheme, Stepping(None, step, False, math.inf), State(0.0, 0, step, scheme.initial(rough=True))
        )
        places, readings = np.array(self.setup.method.probe), list[Array]()
        stops = (
            probe_times(t_end)[::_PROBE_STRIDE] if len(places) and len(self._checks.times) else np.empty(0)
        )
        recorder = step_through(
            stepper, setup, ring, self._checks, self._watch, self._task, stops,
            lambda field: readings.append(field(places)),
        )  # fmt: skip
        field = setup.field(ring, t_end, stepper.coefficients())
        if not all(map(math.isfinite, ring.extremes(field.coefficients))):
            raise Unmeasurable
        self.histories[field] = recorder.history(np.array(readings).T[None] if readings else None)
        return field
