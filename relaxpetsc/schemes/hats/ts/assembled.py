"""The Newton solve by any of PETSc's preconditioners, on an assembled Jacobian.

The matrix is assembled in the + frame, where its pattern is fixed and its diagonal heavy. The dense
rank-one term cannot be assembled, and without it the matrix can be singular. So one diagonal entry is
doubled in its place, and Woodbury's formula corrects for both, as it does for a system's ghosts.
"""

import numpy as np

from ....arrays import Array
from ....errors import warn
from ....parallel.options import option
from ....parallel.partition import Partition
from ....parallel.runtime import PETSc
from ..algebra.stencils import WIDEST, Stencils, alternating

_DIRECT = ("lu", "redundant", "svd")


class AssembledSolver:
    def __init__(self, partition: Partition, families: int) -> None:
        self._partition, self._families = partition, families
        width, local = families * (2 * WIDEST + 1), families * partition.size
        nodes = (
            np.arange(partition.start, partition.stop)[:, None] + np.arange(-WIDEST, WIDEST + 1)
        ) % partition.cells
        columns = (families * nodes[:, :, None] + np.arange(families)).reshape(partition.size, width)
        self._columns = np.repeat(columns, families, axis=0).astype(PETSc.IntType).ravel()
        self._starts = np.arange(0, width * local + 1, width, dtype=PETSc.IntType)
        sizes, outside = (local, families * partition.cells), families * partition.cells - local
        counts = min(width, local), min(width, outside)
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), bsize=families, nnz=counts, comm=partition.comm)
        self._solution, self._right = self._matrix.createVecs()
        self.ksp = PETSc.KSP().create(partition.comm)
        self.ksp.setOperators(self._matrix)
        self.ksp.setTolerances(rtol=1e-10)
        if option("pc_type") in _DIRECT:
            self.ksp.setType("preonly")
        self.ksp.setFromOptions()
        parallel_lu = any(PETSc.Sys.hasExternalPackage(package) for package in ("mumps", "superlu_dist"))
        if option("pc_type") == "lu" and partition.ranks > 1 and not parallel_lu:
            warn(
                "this PETSc has no parallel LU, so every rank factors the whole matrix (-pc_type redundant)."
            )
            self.ksp.getPC().setType("redundant")

    def factor(self, stencils: Stencils) -> None:
        partition, self._stencils = self._partition, stencils
        values = np.zeros((partition.size, self._families, 2 * WIDEST + 1, self._families))
        for block in stencils.blocks:
            first = WIDEST + block.first
            values[:, block.row, first : first + len(block.diagonals), block.column] = block.diagonals.T
        # PETSc's factorisations take any pivot under 1e-12 for zero, whatever the unit of time.
        self._scale = 1 / float(partition.max(np.abs(values).max()))
        terms = [pair for border in stencils.borders for pair in zip(*border.dense(), strict=True)]
        for family in range(-stencils.regularised, 0) if stencils.rank_one else ():
            sawtooth, first = np.zeros((2, self._families, partition.size))
            sawtooth[family], first[family, 0] = alternating(partition), partition.rank == 0
            added = partition.sum(abs(values[0, family, WIDEST, family]) * (partition.rank == 0))
            values[0, family, WIDEST, family] += added * (partition.rank == 0)
            terms += [(stencils.rank_one * sawtooth, sawtooth), (-added * first, first)]
        self._matrix.zeroEntries()
        self._matrix.setValuesCSR(self._starts, self._columns, self._scale * values.ravel(), addv=True)
        self._matrix.assemble()
        self._probes = np.array([row.ravel() for _, row in terms])
        if terms:
            self._responses = np.array([self._solve(column).ravel() for column, _ in terms])
            self._capacitance = np.eye(len(terms)) + partition.sum(self._probes @ self._responses.T)

    def solve(self, right: Array, out: Array) -> None:
        stencils = self._stencils
        solution = self._solve(stencils.rotated(right, stencils.row_shifts))
        if len(self._probes):
            amounts = np.linalg.solve(self._capacitance, self._partition.sum(self._probes @ solution.ravel()))
            solution -= (amounts @ self._responses).reshape(solution.shape)
        out[:] = stencils.rotated(solution, stencils.column_shifts, back=True)

    def _solve(self, right: Array) -> Array:
        """NaN on failure, which is how the Newton solver learns of it."""
        self._right.setArray(self._scale * right.T.ravel())
        self.ksp.solve(self._right, self._solution)
        solution = self._solution.getArray(readonly=True).reshape(-1, self._families).T.copy()
        return solution if self.ksp.getConvergedReason() > 0 else solution * np.nan

    def destroy(self) -> None:
        for item in (self.ksp, self._matrix, self._solution, self._right):
            item.destroy()
