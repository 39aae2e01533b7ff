"""Steps `fv` by PETSc's TS, and keeps its probes, its maps and its balance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import RunError
from ...parallel.options import option, options_set
from ...parallel.partition import Partition
from ...parallel.runtime import PETSc
from ...stepping.probes import Probes
from ...stepping.stepper import State, Stepping
from ...stepping.timeline import timeline_of
from ..cells.health import first_fault
from ..cells.layout import TINY
from ..cells.ledger import balance, opened
from ..cells.probes import CellProbes
from ..cells.setup import SPEED_MARGIN
from ..cells.stepper import shown_maps
from ..cells.tile_kernels import UNLIMITED
from .integration import tolerance_for
from .lines import Lines
from .maps import recorded
from .pacing import PacedStepper
from .setup import VolumeSetup

# Where data jump, steps are shorter than the amount let in would need, so that a probe sees the leap.
_AT_JUMPS = 1 / 4
_PROBED_STEPS = 200  # at least, if they adapt, since a probe's readings are joined by lines
_THIN = 1e-3  # of the greatest depth; thinner water is capped after each explicit step
_STEPS_A_CALL = 64
_STEPS_A_LOOK, _HOPELESS = 2048, 1e8  # adaptive steps, at whose pace so many more would be needed
_LAG = 4  # Newton's iterations that share a Jacobian. Most stages need no more


class LinesStepper(PacedStepper):
    """It starts from a checkpoint, which has the maps after the variables, or else from these `cells`."""

    shows_start = True

    def __init__(
        self, setup: VolumeSetup, partition: Partition, stepping: Stepping, start: State | None,
        cells: Array | None, probes: Probes,
    ) -> None:  # fmt: skip
        assert setup.integration
        self._setup, self._partition, self.integration = setup, partition, setup.integration
        self._lines, count = Lines(setup, partition), len(setup.form.variables)
        self._probes = probes if isinstance(probes, CellProbes) and len(probes.cells) else None
        if start:
            cells, self._maps = start.values[:count], start.values[count:]
            self._ledger = start.extras["ledger"] * (partition.rank == 0)
        else:
            assert cells is not None
            self._ledger, self._maps = opened(setup, cells), np.empty((0, partition.size))
            if setup.map_names:
                self._maps = recorded(setup.map_trees, setup.field(partition, 0.0, cells))
            first = setup.default_step if self.integration.is_paced else stepping.step * stepping.first_share
            start = State(0.0, 0, first, cells)
        self.pace, self._read = start.step, list[tuple[float, Array]]()
        if self.integration.is_paced:  # so that no multiple of a step cuts those that the waves allow
            stepping = replace(stepping, step=setup.problem.t_end or 1.0)
        elif stepping.adaptive and setup.method.probe and setup.problem.t_end:
            stepping = replace(stepping, longest=min(stepping.longest, setup.problem.t_end / _PROBED_STEPS))
        packed = self._lines.packed(cells)
        size = max(float(partition.max(np.abs(packed).max())), 1.0)
        timeline = timeline_of(setup.law, setup.problem.t_end, _AT_JUMPS * setup.integration.growth)
        with options_set({name: value for name, value in self._defaults().items() if option(name) is None}):
            super().__init__(
                self._lines.connect, stepping, replace(start, values=packed), setup.problem.t_end,
                (size, 1.0), partition.comm, timeline=timeline,
            )  # fmt: skip
        self.steps_a_call = max(self.steps_a_call, min(_STEPS_A_CALL, 2**20 // partition.cells))
        self._cap, self._looked_at = UNLIMITED, -math.inf
        self._mind_thin_water()
        self._note_probes()
        self._flush_probes()

    def _defaults(self) -> dict[str, str]:
        found = {} if self.integration.is_explicit else {"snes_lag_jacobian": str(_LAG)}
        if self.integration.adaptive and not self.integration.is_users:
            found["ts_rtol"] = str(tolerance_for(self._partition.cells))
        return found

    def advance(self, target: float) -> None:
        self.advance_many(
            target, 1 if self._setup.order == 5 and self._setup.method.probe else math.inf, math.inf, math.inf
        )

    def advance_many(self, target: float, most_steps: float, until: float, ceiling: float) -> None:
        super().advance_many(target, most_steps, until, ceiling)
        self._flush_probes()

    def take(self, end: float) -> None:
        setup, began = self._setup, self.time
        super().take(end)
        self._mind_thin_water()
        if self.integration.adaptive and not self.steps % _STEPS_A_LOOK:
            self._check_headway()
        if len(self._maps):
            field = setup.field(self._partition, self.time, self.coefficients())
            self._maps = recorded(setup.map_trees, field, self._maps, (began + self.time) / 2)
        self._note_probes()

    def _check_headway(self) -> None:
        gained, self._looked_at = self.time - self._looked_at, self.time
        if _STEPS_A_LOOK * (self.t_end - self.time) > _HOPELESS * gained > 0 and not self._setup.signals:
            raise RunError(
                f"by t = {self.time:.6g} the adaptive steps have shrunk to {gained / _STEPS_A_LOOK:.2g}, and "
                "would take hours. Shocks need fv's own step, with no PETSc option; or loosen -ts_rtol."
            )

    def take_once(self, end: float) -> float:
        if not self.integration.has_implicit_waves:
            self._lines.expect(end - self.time, self._cap)
        try:
            super().take_once(end)
        finally:
            self._lines.raise_any_error()
        if self.integration.has_implicit_waves and not self.integration.is_paced:
            return math.inf
        fastest = self._lines.fastest()
        self.pace = self._setup.step_at(max(SPEED_MARGIN * fastest, self._setup.least_speed))
        return self._setup.step_at(1.0) / (fastest + TINY)

    def _mind_thin_water(self) -> None:
        """Holds it to the speed of the deeper water, after an explicit step.

        An implicit one cannot follow it.
        """
        setup, form, partition = self._setup, self._setup.form, self._partition
        if form.depth is None:
            return
        least, greatest = partition.extremes(
            self._lines.cells_in(self.vector.getArray(readonly=True))[:, form.depth]
        )
        if self.integration.has_implicit_waves and least <= 0:
            raise RunError(
                f"the ground fell dry by t = {self.time:.6g}, which implicit steps cannot follow. Drop the "
                "PETSc options, or use -ts_type ssp."
            )
        self._cap = UNLIMITED
        if least > _THIN * greatest or self.integration.has_implicit_waves or not form.caps:
            return
        cells, law = self.coefficients(), setup.law
        x, depths = setup.field(partition, self.time, cells).cell_places(), cells[form.depth]
        speeds = law([law.system.speed], x, self.time, cells)[0]
        is_deep = depths > _THIN * greatest * self._lines.scales[form.depth]
        self._cap = max(float(partition.max(speeds[is_deep].max(initial=0.0))), setup.data_speed)
        bounds = law(law.system.caps.values(), x, self.time, cells, speed=self._cap)
        scaled = self._lines.cells_in(self.vector.getArray())
        for index, bound in zip(map(form.variables.index, form.caps), bounds, strict=True):
            scaled[:, index] = cells[index].clip(-bound, bound) / self._lines.scales[index]
        self.ts.restartStep()

    def _note_probes(self) -> None:
        if self._probes:
            scaled = self._lines.cells_in(self.vector.getArray(readonly=True))
            self._read.append((self.time, self._probes.watched(scaled.T)))

    def _flush_probes(self) -> None:
        if self._probes:
            times, readings = map(np.array, zip(*self._read, strict=True))
            readings *= self._lines.scales[:, None]
            if (depth := self._setup.form.depth) is not None:
                readings[:, depth] = readings[:, depth].clip(0)
            self._probes.add(times, readings.reshape(len(times), -1))
            self._read = self._read[-1:]

    def failure(self) -> str:
        reasons, snes = PETSc.SNES.ConvergedReason, self.ts.getSNES()
        if self.ts.getConvergedReason() != PETSc.TS.ConvergedReason.DIVERGED_NONLINEAR_SOLVE:
            return super().failure()
        if snes.getConvergedReason() == reasons.DIVERGED_LINEAR_SOLVE:
            return (
                f"the linear solve failed in the step from t = {self.time:.6g}. Drop the -pc_, -ksp_ and "
                "-snes_mf options, use -pc_type lu, or lower -ts_dt."
            )
        where = first_fault(self._setup.field(self._partition, self.time, self.coefficients()))
        return (
            f"Newton's method failed in the step from t = {self.time:.6g}{f', {where}' * bool(where)}. Lower "
            "-ts_dt, or drop it so that the steps adapt. Shocks need fv's own step, with no PETSc option; "
            "and the ends may be draining more than there is."
        )

    def _cells(self) -> Array:
        return (self._lines.cells_in(self.vector.getArray(readonly=True)) * self._lines.scales).T.copy()

    def shown(self) -> Array:
        return self._cells()

    def coefficients(self) -> Array:
        """A method that is not SSP may leave a depth a little under zero, which shows as dry."""
        cells, depth = self._cells(), self._setup.form.depth
        if depth is not None:
            cells[depth] = cells[depth].clip(0)
        return cells

    def maps(self) -> Array:
        return shown_maps(self._maps)

    def _whole_ledger(self) -> Array:
        """Returns it with what the ends have brought.

        A source's part is the rest of its variable's change.
        """
        ledger, form = self._ledger.copy(), self._setup.form
        ledger[1:3] += self._lines.inflows(self.vector.getArray(readonly=True))
        has_source = np.array(
            [
                not tree.equals(0) or name in form.caps
                for name, tree in zip(form.variables, form.source, strict=True)
            ]
        )
        ledger[3] = (opened(self._setup, self._cells())[0] - ledger[:3].sum(axis=0)) * has_source
        return ledger

    def balance(self) -> dict[str, dict[str, float]]:
        return balance(self._setup, self._partition, self._whole_ledger(), self._cells())

    def state(self) -> State:
        """Collective."""
        step = self.pace if self.integration.is_paced else self.next_step
        extras = {"ledger": self._partition.sum(self._whole_ledger())}
        return self.before_end or State(
            self.time, self.steps, step, np.concatenate([self._cells(), self._maps]), extras
        )
