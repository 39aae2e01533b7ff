"""Hands a system to a TS in the form that its integrator needs (see integrators.py)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel.options import option
from ..parallel.partition import Partition
from ..parallel.runtime import PETSc, event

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


class Solver(ABC):
    """What a stepper knows of an implicit TS's linear solver."""

    linear_failure = False

    def stage_times(self) -> Array:
        """Returns the times at which a Jacobian was made since the last call, if it keeps them."""
        return np.empty(0)

    @abstractmethod
    def release(self) -> None:
        """Frees what it holds of PETSc's."""


class Implicit(Solver):
    """An implicit TS's matrix and linear solver. `exact` says that the preconditioner inverts the matrix.

    In the solved form the Jacobian is E^-1 (sigma E - g'), so both forms share one factorisation.
    """

    def __init__(self, ts: Any, partition: Partition, rows: int, solved: bool, exact: bool) -> None:
        sizes, self.solved = (rows * partition.size, rows * partition.cells), solved
        self.matrix = PETSc.Mat().createPython((sizes, sizes), _Product(self), comm=partition.comm)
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

    def release(self) -> None:
        self.matrix.destroy()
        self.residual_vector.destroy()


class _Product:
    def __init__(self, newton: Implicit) -> None:
        self._newton = newton

    def mult(self, _matrix: Any, values: Any, out: Any) -> None:
        self._newton.multiply(values, out)

    def scale(self, _matrix: Any, factor: float) -> None:
        """dirk starts from the mass matrix, which it gets by scaling a Jacobian with a huge shift."""
        self._newton.rescale(factor)
