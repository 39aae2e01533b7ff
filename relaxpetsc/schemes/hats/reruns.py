"""Runs of `lumped` on any grid and in any frame, which cost little enough to measure any other run by."""

from __future__ import annotations

from dataclasses import dataclass

from ...convergence.reruns import UNCHECKED, Checks, Reruns
from ...convergence.richardson import GridSequence
from ...mesh.field import Field
from ...parallel.runtime import Comm
from ...problem.method import Method
from ...stepping.watch import Watch
from .discretisation import SET_UP_A_NODE, MovingHats, node_step_work
from .lumped import Lumped
from .scales import least_speed, natural_drift
from .waves import Waves

_LUMPED = Method(scheme=Lumped.name)


@dataclass(frozen=True)
class Frame:
    """A frame that moves at `drift`, and the relaxation speed in it."""

    speed: float
    drift: float


class LumpedRuns:
    """Solves the problem of `setup`, whose bounds must be its own. It is collective throughout."""

    def __init__(
        self, setup: MovingHats, comm: Comm, watch: Watch, task: str = "", checks: Checks = UNCHECKED
    ) -> None:
        self.setup, self._reruns = setup, Reruns(setup, comm, watch, task, checks)
        self.waves, self.histories = Waves.of(setup.problem, setup.law, setup.u_range), self._reruns.histories
        self._node_step = node_step_work(setup.law)
        self._fields: dict[tuple[int, Frame, float, str], Field] = {}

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
        """Returns the variation; or where that has died out, or never was,
        something that is not mere noise.
        """
        waves, (low, high) = self.waves, self.setup.u_range
        size = max(abs(low), abs(high)) * waves.length
        if not waves.graph.height:
            return size or 1.0
        return max(variation, 1e-6 * waves.graph.variation, 1e-11 * size)

    def work(self, cells: int, frame: Frame) -> float:
        steps = 2 * self._speed(cells, frame) * self.waves.t_end * cells / self.waves.length
        return cells * (steps * self._node_step + SET_UP_A_NODE)

    def _speed(self, cells: int, frame: Frame) -> float:
        """A stiff source needs a short step, which a greater speed gives."""
        return max(frame.speed, self.waves.source_rate * self.waves.length / cells)

    def sequence(self) -> GridSequence:
        """Returns an empty sequence, whose errors are over the `scale`."""
        return GridSequence(
            self.setup.problem.variable_names, lambda _, norms: [self.scale(norms[0].variation())]
        )

    def solve(self, cells: int, frame: Frame, epsilon: float = 0.0, limiter: str = "auto") -> Field:
        """Returns the solution at the end time. No run is made twice."""
        if (key := (cells, frame, epsilon, limiter)) not in self._fields:
            setup, law = self.setup, self.setup.law.seen_from(frame.drift)
            method = _LUMPED.choosing(cells=cells, epsilon=epsilon, limiter=limiter, probe=setup.method.probe)
            lumped = MovingHats(setup.problem, method, Lumped, law, self._speed(cells, frame), setup.bounds)
            self._fields[key] = self._reruns.run(lumped)
        return self._fields[key]
