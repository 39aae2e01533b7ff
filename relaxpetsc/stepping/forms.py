"""Hands a system to a TS in the form that its integrator needs (see integrators.py)."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..parallel.options import option
from ..parallel.runtime import PETSc, event
from ..schemes.protocol import SemiDiscrete
from .assembled import AssembledSolver

Rate = Callable[[float, Array, Array], None]
_RESONANT, _RECENT_STAGES = 6, 40  # by chance, one stage in fifty falls near a singular time


def reading(vec: Any, rows: int) -> Array:
    return vec.getArray(readonly=True).reshape(rows, -1)


def writing(vec: Any, rows: int) -> Array:
    return vec.getArray().reshape(rows, -1)


def set_explicit(ts: Any, rate: Rate, rows: int) -> None:
    def right_hand_side(_ts: Any, time: float, state: Any, out: Any) -> None:
        with event("RelaxResidual"):
            rate(time, reading(state, rows), writing(out, rows))

    ts.setRHSFunction(right_hand_side)


class Newton:
    """The IFunction and IJacobian, and the Python context of both the matrix and its preconditioner.

    In the solved form the Jacobian is E^-1 (sigma E - g'), so both forms share one factorisation.
    """

    def __init__(self, ts: Any, system: SemiDiscrete, solved: bool, fixed_step: float) -> None:
        self._time, self._fixed_step = math.nan, fixed_step
        self._near_misses: deque[bool] = deque(maxlen=_RECENT_STAGES)
        self._system, self._solved, self._rows = system, solved, system.rows
        ring = system.ring
        sizes = (self._rows * ring.size, self._rows * ring.cells)
        self._assembled = AssembledSolver(ring, self._rows) if option("pc_type") is not None else None
        self._matrix = PETSc.Mat().createPython((sizes, sizes), _Product(self), comm=ring.comm)
        self._matrix.setUp()
        self._residual = self._matrix.createVecLeft()
        ts.setEquationType(PETSc.TS.EquationType.ODE_EXPLICIT if solved else PETSc.TS.EquationType.IMPLICIT)
        ts.setIFunction(self.residual, self._residual)
        ts.setIJacobian(self.jacobian, self._matrix)
        snes = ts.getSNES()
        ksp = snes.getKSP()
        matrix_free = option("snes_mf") is not None or option("snes_mf_operator") is not None
        ksp.setType("preonly" if (system.exact_solve or self._assembled) and not matrix_free else "gmres")
        ksp.setTolerances(rtol=1e-7, max_it=100)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)
        if self._assembled:
            ksp.setOptionsPrefix("frame_")  # -ksp_* and -pc_* go to the assembled solver inside it

    def residual(self, _ts: Any, time: float, state: Any, rate: Any, out: Any) -> None:
        with event("RelaxResidual"):
            system, result = self._system, writing(out, self._rows)
            if self._solved:
                system.rate(time, reading(state, self._rows), result)
                np.subtract(reading(rate, self._rows), result, out=result)
            else:
                system.apply_mass(time, reading(rate, self._rows), result)
                system.subtract_forcing(time, reading(state, self._rows), result)

    def jacobian(self, _ts: Any, time: float, state: Any, _rate: Any, sigma: float, *matrices: Any) -> None:
        with event("RelaxJacobian"):
            self.scale = 1.0
            if time != self._time:
                self._time = time
                self._watch_for_resonance()
            self._system.linearise(time, reading(state, self._rows), sigma)
        if self._assembled:
            self._assembled.factor(self._system.stencils())
        else:
            self._system.factor()
        if matrices[0] != matrices[1]:
            matrices[0].assemble()  # -snes_mf_operator takes its base point from this

    def _watch_for_resonance(self) -> None:
        self._near_misses.append(self._system.near_singular(self._time, self._fixed_step))
        if self._near_misses[-1] and sum(self._near_misses) >= _RESONANT:
            warn(
                f"steps of {self._fixed_step:g} keep landing near the singular times, which can amplify the "
                "shortest waves. Leave the step to the default, or use --scheme galerkin."
            )
            self._fixed_step = 0.0

    @property
    def linear_failure(self) -> bool:
        return self._assembled is not None and self._assembled.ksp.getConvergedReason() < 0

    def multiply(self, values: Any, out: Any) -> None:
        product = self.scale * self._system.stencils().multiply(reading(values, self._rows))
        if self._solved:
            self._system.solve_mass(self._time, product, writing(out, self._rows))
        else:
            writing(out, self._rows)[:] = product

    def apply(self, _pc: Any, right: Any, out: Any) -> None:
        values = reading(right, self._rows)
        if self._solved:
            unsolved, values = values, np.empty_like(values)
            self._system.apply_mass(self._time, unsolved, values)
        (self._assembled or self._system).solve(values, writing(out, self._rows))
        if self.scale != 1:
            out.scale(1 / self.scale)

    def view(self, _pc: Any, viewer: Any) -> None:
        if self._assembled:
            self._assembled.ksp.view(viewer)
        else:
            viewer.printfASCII("  direct partitioned band solve\n")

    def release(self) -> None:
        for item in (self._matrix, self._residual, *([self._assembled] if self._assembled else [])):
            item.destroy()


class _Product:
    def __init__(self, newton: Newton) -> None:
        self._newton = newton

    def mult(self, _matrix: Any, values: Any, out: Any) -> None:
        self._newton.multiply(values, out)

    def scale(self, _matrix: Any, factor: float) -> None:
        """dirk starts from the mass matrix, which it gets by scaling a Jacobian with a huge shift."""
        self._newton.scale *= factor
