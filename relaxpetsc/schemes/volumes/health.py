"""Watches a run of `fv` for what its own steps do not: PETSc's, and flow that is too fast for a junction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import RunError, warn
from ...mesh.field import Field
from ..cells.health import CellHealth, first_fault
from .field import VolumeField
from .setup import VolumeSetup

_OVERSHOOT = 0.02  # of a value's distance from the mean, by which it may pass a bound unremarked


class VolumeHealth(CellHealth):
    def __init__(self, setup: VolumeSetup) -> None:
        super().__init__(setup)
        self._setup, form = setup, setup.form
        has_flow = bool(form.eigenvalues) and setup.law.system.has_variables(form.eigenvalues[0])
        self._has_junctions = (
            has_flow and bool(len(setup.cuts.faces)) and not form.ground and bool(form.kicked)
        )
        self._may_overshoot = bool(setup.integration and form.conditions)
        self.is_watchful |= self._has_junctions

    def _remedy(self) -> str:
        integration = self._setup.integration
        if integration and integration.step and not integration.has_implicit_waves:
            return (
                f"Explicit steps must stay under about {2 * self._setup.default_step:.2g} here. Lower "
                "-ts_dt, or drop it so that they follow the waves."
            )
        return "Drop the PETSc options, since fv's own step is safer; or check the source and the ends."

    def blow_up(self, time: float) -> RunError:
        if not self._setup.integration:
            return super().blow_up(time)
        return RunError(f"the solution blew up by t = {time:.6g}. {self._remedy()}")

    def inspect(self, field: Field) -> None:
        assert isinstance(field, VolumeField)
        if self._setup.integration and len(field.coefficients) > 1:
            is_sound = field.in_cells(list(field.law.system.conditions.values())).all()
            if field.partition.max(not is_sound):
                raise RunError(f"the state turned inadmissible {first_fault(field)}. {self._remedy()}")
        elif self._may_overshoot:
            self._inspect_overshoot(field)
        super().inspect(field)
        if self._has_junctions:
            self._inspect_junctions(field)

    def _inspect_overshoot(self, field: VolumeField) -> None:
        """A single law goes on past its bounds, and a little of that does no harm."""
        nearer = field.coefficients + _OVERSHOOT * (field.mean() - field.coefficients)
        if where := first_fault(replace(field, coefficients=nearer)):
            self._may_overshoot = False
            warn(f"these steps overshoot, {where}. Drop the PETSc options: fv's own step keeps the bounds.")

    def _inspect_junctions(self, field: VolumeField) -> None:
        law, partition, cuts = field.law, field.partition, self._setup.cuts
        cells = (cuts.faces + np.array([[-1], [0]])).ravel() - partition.start
        mine = (cells >= 0) & (cells < partition.size)
        x, state = field.cell_places()[cells[mine]], field.coefficients[:, cells[mine]]
        middle, variance = law(law.system.spectrum, x, field.time, state)
        if (place := float(partition.max(x[middle**2 >= variance].max(initial=-np.inf)))) > -np.inf:
            self._has_junctions = False
            warn(
                f"at t = {field.time:.4g} the flow is supercritical at the jump near x = {place:.6g}, where "
                "a junction does not hold, so what passes it is only rough. Spread the change over 16 cells "
                "or more."
            )
