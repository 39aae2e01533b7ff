"""The residual, the Jacobian and the direct solve of a semi-discrete scheme, as callbacks in Python."""

import math
from typing import Any

import numpy as np

from ....arrays import Array
from ....parallel.options import option
from ....parallel.runtime import event
from ....stepping.forms import DIRECT_SOLVE, Implicit, is_unpreconditioned, reading, writing
from ..scheme import SemiDiscrete
from .assembled import AssembledSolver


class Newton(Implicit):
    """The IFunction and IJacobian in Python, and the context of the preconditioner."""

    def __init__(self, ts: Any, system: SemiDiscrete, solved: bool) -> None:
        self._time, self._times, self._system, self._rows = math.nan, list[float](), system, system.rows
        partition, assembles = system.partition, option("pc_type") is not None
        self._assembled = AssembledSolver(partition, self._rows) if assembles else None
        super().__init__(ts, partition, self._rows, solved, system.solves_exactly(system.setup) or assembles)
        ts.setIFunction(self.residual, self.residual_vector)
        ts.setIJacobian(self.jacobian, self.matrix)
        ksp = ts.getSNES().getKSP()
        if is_unpreconditioned():
            ksp.getPC().setType("none")  # no Jacobian is ever made, and PETSc 3.26 would keep ours unfactored
            ksp.setTolerances(rtol=1e-5, max_it=10_000)  # PETSc's own, since nothing preconditions
        else:
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self)
        if assembles:
            ksp.setOptionsPrefix("frame_")  # -ksp_* and -pc_* go to the assembled solver inside it

    def residual(self, _ts: Any, time: float, state: Any, rate: Any, out: Any) -> None:
        with event("RelaxResidual"):
            system, result = self._system, writing(out, self._rows)
            if self.solved:
                system.rate(time, reading(state, self._rows), result)
                np.subtract(reading(rate, self._rows), result, out=result)
            else:
                system.apply_mass(time, reading(rate, self._rows), result)
                system.subtract_forcing(time, reading(state, self._rows), result)

    def jacobian(self, _ts: Any, time: float, state: Any, _rate: Any, sigma: float, *matrices: Any) -> None:
        with event("RelaxJacobian"):
            self._scale = 1.0
            if time != self._time:
                self._time = time
                self._times.append(time)
            self._system.linearise(time, reading(state, self._rows), sigma)
        if self._assembled:
            self._assembled.factor(self._system.stencils())
        else:
            self._system.factor()
        if matrices[0] != matrices[1]:
            matrices[0].assemble()  # -snes_mf_operator takes its base point from this

    def stage_times(self) -> Array:
        times, self._times = self._times, []
        return np.array(times)

    def rescale(self, factor: float) -> None:
        self._scale *= factor

    @property
    def linear_failure(self) -> bool:  # type: ignore[override]
        return self._assembled is not None and self._assembled.ksp.getConvergedReason() < 0

    def multiply(self, values: Any, out: Any) -> None:
        product = self._scale * self._system.stencils().multiply(reading(values, self._rows))
        if self.solved:
            self._system.solve_mass(self._time, product, writing(out, self._rows))
        else:
            writing(out, self._rows)[:] = product

    def apply(self, _pc: Any, right: Any, out: Any) -> None:
        values = reading(right, self._rows)
        if self.solved:
            unsolved, values = values, np.empty_like(values)
            self._system.apply_mass(self._time, unsolved, values)
        (self._assembled or self._system).solve(values, writing(out, self._rows))
        if self._scale != 1:
            out.scale(1 / self._scale)

    def view(self, _pc: Any, viewer: Any) -> None:
        if self._assembled:
            self._assembled.ksp.view(viewer)
        else:
            viewer.printfASCII(f"  {DIRECT_SOLVE}\n")

    def release(self) -> None:
        super().release()
        if self._assembled:
            self._assembled.destroy()
