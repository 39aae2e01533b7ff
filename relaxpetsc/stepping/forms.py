"""Hands a system to a TS in the form that its integrator needs (see integrators.py)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel.options import option
from ..parallel.ring import Ring
from ..parallel.runtime import PETSc, event
from ..schemes.protocol import SemiDiscrete
from .assembled import AssembledSolver

Rate = Callable[[float, Array, Array], None]
DIRECT_SOLVE = "direct partitioned band solve"


def reading(vec: Any, rows: int) -> Array:
    return vec.getArray(readonly=True).reshape(rows, -1)


def writing(vec: Any, rows: int) -> Array:
    return vec.getArray().reshape(rows, -1)


def set_explicit(ts: Any, rate: Rate, rows: int) -> None:
    def right_hand_side(_ts: Any, time: float, state: Any, out: Any) -> None:
        with event("RelaxResidual"):
            rate(time, reading(state, rows), writing(out, rows))

    ts.setRHSFunction(right_hand_side)


def is_matrix_free() -> bool:
    return option("snes_mf") is not None or option("snes_mf_operator") is not None


def is_unpreconditioned() -> bool:
    return option("snes_mf") is not None and option("snes_mf_operator") is None


class Implicit(ABC):
    """An implicit TS's matrix and linear solver. `exact` says that the preconditioner inverts the matrix.

    In the solved form the Jacobian is E^-1 (sigma E - g'), so both forms share one factorisation.
    """

    linear_failure = False

    def __init__(self, ts: Any, ring: Ring, rows: int, solved: bool, exact: bool) -> None:
        sizes, self.solved = (rows * ring.size, rows * ring.cells), solved
        self.matrix = PETSc.Mat().createPython((sizes, sizes), _Product(self), comm=ring.comm)
        self.matrix.setUp()
        self.residual_vector = self.matrix.createVecLeft()
        ts.setEquationType(PETSc.TS.EquationType.ODE_EXPLICIT if solved else PETSc.TS.EquationType.IMPLICIT)
        ksp = ts.getSNES().getKSP()
        ksp.setType("preonly" if exact and not is_matrix_free() else "gmres")
        ksp.setTolerances(rtol=1e-7, max_it=100)

    @abstractmethod
    def multiply(self, values: Any, out: Any) -> None: ...

    @abstractmethod
    def rescale(self, factor: float) -> None:
        """Multiplies the present Jacobian."""

    @abstractmethod
    def stage_times(self) -> Array:
        """Those at which a Jacobian was made since the last call."""

    def release(self) -> None:
        self.matrix.destroy()
        self.residual_vector.destroy()


class Newton(Implicit):
    """The IFunction and IJacobian in Python, and the context of the preconditioner."""

    def __init__(self, ts: Any, system: SemiDiscrete, solved: bool) -> None:
        self._time, self._times, self._system, self._rows = math.nan, list[float](), system, system.rows
        ring, assembles = system.ring, option("pc_type") is not None
        self._assembled = AssembledSolver(ring, self._rows) if assembles else None
        super().__init__(ts, ring, self._rows, solved, system.solves_exactly(system.setup) or assembles)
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


class _Product:
    def __init__(self, newton: Implicit) -> None:
        self._newton = newton

    def mult(self, _matrix: Any, values: Any, out: Any) -> None:
        self._newton.multiply(values, out)

    def scale(self, _matrix: Any, factor: float) -> None:
        """dirk starts from the mass matrix, which it gets by scaling a Jacobian with a huge shift."""
        self._newton.rescale(factor)
