"""The error of a system on the moving hats, by comparison with `lumped`, which is far cheaper.

Epsilon's part is that of `lumped` without its limiter, on the grid that is as viscous.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ...arrays import round_up
from ...convergence.estimator import LEAST_WORK, TASK, Estimate, Estimator, Outcome
from ...convergence.reruns import Checks, Reruns
from ...convergence.richardson import Unmeasurable
from ...convergence.sizing import LEAST_ORDERS, Pilots, Sizer
from ...parallel.runtime import Comm
from ...stepping.watch import Watch
from ..cells.discretisation import StaggeredCells
from ..cells.estimator import CellEstimator
from ..hats.estimator import CHEAPEST_INTEGRATOR, CLEAR, SHARE_OF_RUN
from ..hats.sizer import STEPS_AN_EPSILON
from .discretisation import ExtendedHats

_FIRST_CELLS = 48
_VISCOUS_ORDER = 0.75  # between a contact's and a shock's


def _reruns(setup: ExtendedHats, comm: Comm, watch: Watch, task: str, checks: Checks) -> Reruns:
    return Reruns(
        setup.lumped(), comm, watch, task, checks, 2 * setup.speed * setup.problem.t_end / setup.mesh.length
    )


def _viscous(setup: ExtendedHats, cells: int) -> StaggeredCells:
    """Returns `lumped` with no limiter, at the hats' speed.

    Its viscosity is that of epsilon = dx / (4 speed).
    """
    lumped = setup.lumped()
    return replace(lumped, method=replace(lumped.method, cells=cells, speed=setup.speed, limiter="none"))


class ExtendedEstimator(CellEstimator):
    setup: ExtendedHats

    @property
    def can_repeat(self) -> bool:
        return False

    def of_predictions(self) -> Estimator | None:
        return self

    def estimate(self, run: Outcome, watch: Watch, only_above: float) -> Estimate | None:
        setup, (field, history, stepping, steps) = self.setup, run
        reruns = _reruns(setup, field.partition.comm, watch, TASK, Checks.like(history, setup))
        budget = max(LEAST_WORK, SHARE_OF_RUN * CHEAPEST_INTEGRATOR * setup.work(steps, setup.mesh.cells))
        cells, sequence = max(_FIRST_CELLS, field.partition.ranks), self.sequence()
        while len(sequence.fields) < 3 or reruns.work(cells) < budget:
            sequence.add(reruns.solve(cells))
            cells *= 2
            if len(sequence.fields) >= 3:
                distance, own = sequence.distance(field), sequence.error_at(sequence.cells)
                whole = self.whole_run(reruns.histories_of(sequence.fields))
                worst, own_worst = whole.worst_of(history, 0.5), whole.worst_at(sequence.cells).error
                if worst.error + own_worst < only_above:
                    return None
                if (
                    worst.error > CLEAR * own_worst
                    and distance > CLEAR * own
                    or worst.error + distance < 1e-10
                ):
                    break
        as_viscous = setup.mesh.length / (4 * setup.speed * setup.epsilon)
        cells = max(min(round(as_viscous), sequence.cells), 4, field.partition.ranks)
        is_long = stepping and (stepping.adaptive or stepping.step > 1.01 * setup.epsilon)
        cause = "step" if is_long and worst.error > 3 * whole.worst_at(setup.mesh.cells).error else "grid"
        cause = cause if stepping else "reduction"
        with suppress(Unmeasurable):  # a wave has outrun the speed, which is reported already
            viscous = whole.worst_of(reruns.histories[reruns.run(_viscous(setup, cells))], 0.0).error
            cause = "epsilon" if viscous * (cells / as_viscous) ** _VISCOUS_ORDER > worst.error / 2 else cause
        return Estimate(whole.at_the_end(history, distance + own / 2), cause, worst.error, worst.where)


class _ViscousPilots(Pilots):
    """Runs of `lumped` that stand in for the hats, since they are as viscous."""

    def __init__(self, setup: ExtendedHats, comm: Comm, watch: Watch) -> None:
        super().__init__(CellEstimator(setup.lumped()), comm, watch)
        self._hats, self.least_order = setup, LEAST_ORDERS["none"]
        self._reruns.steps_a_cell = 2 * setup.speed * setup.problem.t_end / setup.mesh.length
        self.cells_a_pilots = 4 * setup.speed * setup.pilot.epsilon(1.0, setup.speed)

    def refine(self, cells: int) -> None:
        self.fields.append(self._reruns.run(_viscous(self._hats, cells)))


class ExtendedSizer(Sizer):
    setup: ExtendedHats

    def pilots(self, comm: Comm, watch: Watch) -> Pilots:
        return _ViscousPilots(self.setup, comm, watch)

    def epsilon_at(self, cells: int) -> float:
        return round_up(self.setup.pilot.epsilon(self.setup.mesh.length / cells, self.setup.speed))

    def steps_at(self, cells: int, steps_a_cell: float) -> float:
        return self.setup.problem.t_end / (self.epsilon_at(cells) / STEPS_AN_EPSILON)

    def alternatives(self) -> Iterator[Sizer]:
        yield self
        yield Sizer(CellEstimator(self.setup.lumped()))

    def cells_at_own_epsilon(self, comm: Comm) -> int | None:
        setup = self.setup
        return max(
            2 * setup.mesh.cells,
            math.ceil(setup.pilot.epsilon(setup.mesh.length, setup.speed) / setup.epsilon),
        )
