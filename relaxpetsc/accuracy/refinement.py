"""The error of a system's run, from runs of the same scheme on grids that halve and double.

It is the worst of the variables', each over a scale of its own.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..basis.cells import CellField
from ..errors import RunError
from ..expressions.algebra import together
from ..parallel.ring import Ring
from ..parallel.runtime import Comm, stage
from ..schemes.staggered.setup import SystemSetup
from ..stepping.paced import PacedStepper
from ..stepping.run import stop_if_asked
from ..stepping.watch import Watch
from .ladder import Gauge, Ladder, Unmeasurable, operations_work

_SET_UP, _SET_UP_A_NODE, _A_STEP = 1e6, 1000, 2000  # work, as `yardstick` counts it
_FEWEST_CELLS = 8
_TELLING_CELLS = 40  # a grid this fine can vouch for a much finer one
_FADED = 0.01  # of the change since the start: the least scale, once the waves have left


def system_work(setup: SystemSetup, steps: float, cells: int) -> float:
    form = setup.form
    a_node = (
        1.2 * len(form.variables)
        + 2 * operations_work(together(form.flux))
        + 4 * operations_work(together(form.source))
    )
    return _SET_UP + _SET_UP_A_NODE * cells + steps * (_A_STEP + a_node * cells)


class Refiner:
    """Solves one problem on any grid. Collective throughout."""

    def __init__(self, setup: SystemSetup, comm: Comm, watch: Watch, task: str = "") -> None:
        self._setup, self._comm, self._watch, self._task = setup, comm, watch, task
        self.steps_a_cell = 2 * setup.speed * setup.problem.t_end / setup.grid.length
        self.fields = dict[int, CellField]()

    def work(self, cells: int) -> float:
        return system_work(self._setup, self.steps_a_cell * cells, cells)

    def solve(self, cells: int) -> CellField:
        if cells not in self.fields:
            self.fields[cells], steps = self._step_through(self._setup.on(cells))
            self.steps_a_cell = steps / cells
        return self.fields[cells]

    def viscous(self, cells: int) -> CellField:
        """With no limiter, at the setup's speed. Its viscosity is that of an epsilon of dx / (4 speed)."""
        setup = self._setup.on(cells)
        return self._step_through(
            replace(setup, method=replace(setup.method, speed=self._setup.speed, limiter="none"))
        )[0]

    def _step_through(self, setup: SystemSetup) -> tuple[CellField, int]:
        ring, t_end = Ring(self._comm, setup.grid.cells), setup.problem.t_end
        with stage("Error estimate"):
            stepper = PacedStepper(setup, ring, pauses=False)
            while stepper.time < t_end:
                try:
                    stepper.advance(t_end)
                except RunError as error:
                    raise Unmeasurable from error
                if self._task:
                    self._watch.progress(self._task, stepper.time / t_end)
                stop_if_asked(self._watch, ring, "while estimating the error")
        return setup.field(ring, t_end, stepper.values()), stepper.steps


class Ladders:
    """A ladder for each variable. It answers as that of the worst."""

    def __init__(self) -> None:
        self.fields, self._ladders = list[CellField](), list[Ladder]()

    def add(self, field: CellField) -> None:
        self.fields.append(field)
        self._ladders = self._ladders or [Ladder() for _ in field.coefficients]
        for ladder, word, scale in zip(self._ladders, field.law.system.variables, scales(field), strict=True):
            ladder.add(field.named(word), lambda _, scale=scale: scale)  # type: ignore[misc]

    @property
    def cells(self) -> int:
        return self.fields[-1].grid.cells

    @property
    def order(self) -> float:
        return max(self._ladders, key=lambda ladder: ladder.error_at(self.cells)).order

    def error_at(self, cells: float) -> float:
        return max(ladder.error_at(cells) for ladder in self._ladders)

    def distance(self, field: CellField) -> float:
        """From the finest."""
        pairs = zip(self._ladders, field.law.system.variables, strict=True)
        return max(ladder.gauge.distance(field.named(word)) / ladder.scale for ladder, word in pairs)

    def error_of(self, field: CellField) -> float:
        """Of a coarser run, which errs the same way as the finest."""
        words = field.law.system.variables
        return max(
            ladder.gauge.distance(field.named(word)) / ladder.scale + ladder.error_at(self.cells)
            for ladder, word in zip(self._ladders, words, strict=True)
        )


def scales(field: CellField) -> list[float]:
    """Each variable's variation, or its flux's over the speed if that is more, as for a steady discharge."""
    law, ring, x, state = field.law, field.ring, field.positions(), field.coefficients
    *flux, speeds = law([*law.system.flux, law.system.speed], x, field.time, state)
    rows = np.array([state, np.array(flux) / (ring.max(speeds.max()) or 1.0)])
    means = ring.sum(rows.sum(axis=2, keepdims=True)) / field.grid.cells
    parts = [
        *np.abs(rows - means),
        _FADED * np.abs(state - law(law.system.initial, x)),
        *(1e-9 * np.abs(rows)),
    ]
    found = ring.sum(np.nan_to_num(np.sum(parts, axis=2))).max(axis=0) * field.grid.spacing
    return [float(each) or 1.0 for each in found]


def refinement_error(
    setup: SystemSetup, field: CellField, steps: int, budget: float, watch: Watch, only_above: float
) -> float:
    """Grids finer than the run's are used as far as the `budget` of work goes.

    0 if plainly under `only_above`.
    """
    comm, cells = field.ring.comm, setup.grid.cells
    refiner = Refiner(setup, comm, watch, "error estimate")
    refiner.fields[cells], refiner.steps_a_cell = field, steps / cells
    coarser = [
        each for k in range(20, 0, -1) if (each := round(cells / 2**k)) >= max(_FEWEST_CELLS, comm.size)
    ]
    sizes = scales(field)
    for rung in (each for each in coarser if only_above and each >= _TELLING_CELLS):
        with suppress(Unmeasurable):
            coarse = refiner.solve(rung)
            apart = max(
                Gauge(coarse.named(w)).distance(field.named(w)) / s
                for w, s in zip(setup.form.variables, sizes, strict=True)
            )
            if apart < only_above * min(math.sqrt(cells / rung) - 1, 2):
                return 0.0
    ladders = Ladders()
    for rung in coarser[-3:]:
        try:
            ladders.add(refiner.solve(rung))
        except Unmeasurable:
            ladders = Ladders()
    ladders.add(field)
    while len(ladders.fields) < 3 or (ladders.cells < 4 * cells and refiner.work(2 * ladders.cells) < budget):
        ladders.add(refiner.solve(2 * ladders.cells))
    return ladders.error_of(field)
