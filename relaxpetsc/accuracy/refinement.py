"""The error of a system's run, from runs of the same scheme on grids that halve and double.

At the end time it is the worst of the variables', each over a scale of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..basis.cells import CellField
from ..expressions.algebra import together
from ..parallel.ring import Ring
from ..parallel.runtime import Comm, stage
from ..schemes.staggered.setup import SystemSetup
from ..stepping.history import MOST_CELLS, History
from ..stepping.paced import PacedStepper
from ..stepping.probes import CellProbes
from ..stepping.watch import Watch
from .ladder import Gauge, Ladder, Unmeasurable, operations_work
from .reruns import UNCHECKED, Checks, step_through
from .variation import FADED, has_profile
from .whole_run import WholeRun

_SET_UP, _SET_UP_A_NODE, _A_STEP = 1e6, 1000, 2000  # work, as `yardstick` counts it
_A_STEP_IN_PYTHON, _ON_GROUND = (
    12_000,
    5,
)  # where each round reads data or probes; and a node's more over a bed
_FEWEST_CELLS = 8
_TELLING_CELLS = 40  # a grid this fine can vouch for a much finer one
# The run's cells over those of its coarser runs. The first choice that is cheap enough is taken.
_COARSER = ((8, 4, 2), (6, 3), (8, 4), (12, 6))
_SHARE_OF_RUN, _CHEAP = 0.22, 1.5e8  # they may take this share of the run's work, or else this much
_STANDING_IN = 2**15  # cells at most, of the runs whose histories stand in for a far finer one's
_STILL_THERE = 0.5  # of the initial variation; with less, the waves have left or died down


def system_work(setup: SystemSetup, steps: float, cells: int) -> float:
    form = setup.form
    a_node = (
        1.2 * len(form.variables)
        + 2 * operations_work(together(form.flux), True)
        + 4 * operations_work(together(form.source), True)
    )
    a_step = _A_STEP_IN_PYTHON if setup.signals or setup.method.probe else _A_STEP
    return (
        _SET_UP
        + _SET_UP_A_NODE * cells
        + steps * (a_step + (a_node + _ON_GROUND * bool(form.ground)) * cells)
    )


class Refiner:
    """Solves one problem on any grid. Collective throughout."""

    def __init__(
        self, setup: SystemSetup, comm: Comm, watch: Watch, task: str = "", checks: Checks = UNCHECKED
    ) -> None:
        self._setup, self._comm, self._watch, self._task, self._checks = setup, comm, watch, task, checks
        self.steps_a_cell = 2 * setup.speed * setup.problem.t_end / setup.grid.length
        self.fields = dict[int, CellField]()
        self.histories = dict[CellField, History]()  # by the last field

    def work(self, cells: int) -> float:
        return system_work(self._setup, self.steps_a_cell * cells, cells)

    def solve(self, cells: int) -> CellField:
        if cells not in self.fields:
            self.fields[cells] = self._step_through(self._setup.on(cells))
        return self.fields[cells]

    def viscous(self, cells: int) -> CellField:
        """With no limiter, at the setup's speed. Its viscosity is that of an epsilon of dx / (4 speed)."""
        setup = self._setup.on(cells)
        return self._step_through(
            replace(setup, method=replace(setup.method, speed=self._setup.speed, limiter="none"))
        )

    def _step_through(self, setup: SystemSetup) -> CellField:
        ring = Ring(self._comm, setup.grid.cells)
        probes = CellProbes(setup, ring, {}) if setup.method.probe and len(self._checks.times) else None
        with stage("Error estimate"):
            stepper = PacedStepper(setup, ring, probes=probes, pauses=False)
            recorder = step_through(stepper, setup, ring, self._checks, self._watch, self._task)
        field, self.steps_a_cell = (
            setup.field(ring, stepper.time, stepper.values()),
            stepper.steps / ring.cells,
        )
        self.histories[field] = recorder.history(probes.series() if probes else None)
        return field

    def whole_run(self, fields: Sequence[CellField]) -> WholeRun:
        """From these runs' histories. Where they are too fine to have any, coarser runs stand in."""
        if sum(each.grid.cells <= MOST_CELLS for each in fields) < min(len(fields), 3):
            finest = min(fields[0].grid.cells // 2, _STANDING_IN)
            fields = [*(self.solve(finest // share) for share in (4, 2, 1)), *fields]
        return WholeRun(
            self._setup.problem, self._setup.method.probe, [self.histories[each] for each in fields]
        )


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
        FADED * np.abs(state - law(law.system.initial, x)),
        *(1e-9 * np.abs(rows)),
    ]
    found = ring.sum(np.nan_to_num(np.sum(parts, axis=2))).max(axis=0) * field.grid.spacing
    return [float(each) or 1.0 for each in found]


def ends_tell_all(setup: SystemSetup) -> bool:
    """Whether a run's error at its end time speaks for all of it, so long as its waves have not left."""
    system = setup.law.system
    return not (setup.method.probe or setup.signals or has_profile(setup.problem)) and not (
        system.ground and setup.law.scan[1][system.ground.variable].min() <= 0
    )


def is_plainly_under(error: float, setup: SystemSetup, field: CellField, refiner: Refiner) -> bool:
    """Whether the run is so near one on a far coarser grid that it needs no further estimate."""
    cells, sizes = setup.grid.cells, scales(field)
    is_whole = field in refiner.histories
    if not is_whole:
        initial = setup.law.scan[1]
        at_first = np.abs(initial - initial.mean(axis=1, keepdims=True)).mean(axis=1) * setup.grid.length
        if not (ends_tell_all(setup) and (np.array(sizes) > _STILL_THERE * at_first).all()):
            return False
    for rung in (each for k in range(20, 0, -1) if (each := round(cells / 2**k)) >= _TELLING_CELLS):
        if rung < field.ring.ranks or (rung > cells / 4 and refiner.work(rung) > _CHEAP):
            continue
        with suppress(Unmeasurable):
            coarse = refiner.solve(rung)
            apart = (
                max(
                    Gauge(coarse.named(w)).distance(field.named(w)) / s
                    for w, s in zip(setup.form.variables, sizes, strict=True)
                )
                if not is_whole
                else refiner.whole_run([coarse, field]).greatest_change(refiner.histories[field])
            )
            if apart < error * min(math.sqrt(cells / rung) - 1, 2):
                return True
    return False


def refined(field: CellField, refiner: Refiner, least_work: float) -> Ladders:
    """The run among coarser ones that cost at most a fifth of it, and finer ones while they are cheap."""
    cells, fewest = field.grid.cells, max(_FEWEST_CELLS, field.ring.ranks)
    allowed = max(_CHEAP, _SHARE_OF_RUN * refiner.work(cells))
    choices = [
        [round(cells / each) for each in ratios if round(cells / each) >= fewest] for ratios in _COARSER
    ]
    rungs = next((each for each in choices if sum(map(refiner.work, each)) <= allowed), choices[-1])
    ladders = Ladders()
    for rung in rungs:
        try:
            ladders.add(refiner.solve(rung))
        except Unmeasurable:
            ladders = Ladders()
    ladders.add(field)
    while len(ladders.fields) < 3 or (
        ladders.cells < 4 * cells and refiner.work(2 * ladders.cells) < least_work
    ):
        ladders.add(refiner.solve(2 * ladders.cells))
    return ladders
