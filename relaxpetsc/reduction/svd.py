"""Left singular vectors of a matrix whose rows are spread over ranks, by SLEPc."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..basis.options import option, reading_options
from ..basis.ring import Ring
from ..basis.runtime import PETSc, SLEPc, explain
from ..errors import RunError, warn

ROUND_OFF = 2e-13  # singular values under this share of the matrix's norm are noise
_ATTEMPTS = 8


def left_singular(snapshots: Array, ring: Ring, floor: float = 0.0) -> tuple[Array, Array]:
    """Orthonormal modes and falling singular values. Snapshots and modes are rows of local nodes.

    All that is returned lies above `floor` and round-off. Some of SLEPc's solvers stop early on a
    rank-deficient matrix without saying so; whatever they missed is sought again in the remainder.
    """
    norm = _norm(snapshots, ring)
    modes, values = np.empty((0, ring.size)), np.empty(0)
    floor, remainder = max(floor, ROUND_OFF * norm), snapshots
    for _ in range(_ATTEMPTS):
        left = _norm(remainder, ring)
        if left <= floor:
            break
        found, sizes = _solve(remainder / left, ring, floor / left)
        complete = len(sizes) and sizes[-1] * left <= floor
        keep = sizes * left > floor
        modes, values = orthonormal(np.r_[modes, found[keep]], ring), np.r_[values, left * sizes[keep]]
        remainder = snapshots - ring.sum(snapshots @ modes.T) @ modes
        if complete and _norm(remainder, ring) <= 2 * floor * np.sqrt(min(len(snapshots), ring.cells)):
            break
    else:
        raise RunError("SLEPc's SVD did not converge. Drop the -svd_ options, or try -svd_type lapack.")
    order = np.argsort(-values, kind="stable")
    return modes[order], values[order]


def _norm(rows: Array, ring: Ring) -> float:
    return float(np.sqrt(ring.sum(np.vdot(rows, rows))))


def orthonormal(modes: Array, ring: Ring) -> Array:
    """Cholesky QR, which leaves each leading span as it is. The modes are nearly orthonormal already."""
    if not len(modes):
        return modes
    try:
        return np.linalg.solve(np.linalg.cholesky(ring.sum(modes @ modes.T)), modes)
    except np.linalg.LinAlgError:
        raise RunError("SLEPc's SVD gave dependent modes. Drop the -svd_ options.") from None


def _solve(snapshots: Array, ring: Ring, floor: float) -> tuple[Array, Array]:
    count = min(len(snapshots), ring.cells)
    matrix = PETSc.Mat().createDense(((ring.size, ring.cells), (None, len(snapshots))), comm=ring.comm)
    matrix.setUp()
    matrix.getDenseArray()[:] = snapshots.T
    matrix.assemble()
    svd, mode = SLEPc.SVD().create(ring.comm), matrix.createVecLeft()
    try:
        svd.setOperators(matrix)
        svd.setType("trlanczos")
        svd.setImplicitTranspose(True)
        svd.setDimensions(count, count, count)
        svd.setConvergenceTest(SLEPc.SVD.Conv.ABS)
        svd.setTolerances(1e-14, 50)
        with reading_options("-svd_"):
            svd.setFromOptions()
        _solve_or_fall_back(svd)
        modes, values = np.empty((svd.getConverged(), ring.size)), np.empty(svd.getConverged())
        for index in range(len(values)):
            values[index] = svd.getSingularTriplet(index, mode)
            modes[index] = mode.getArray(readonly=True)
        # The cross product squares the condition number, so its small triplets are noise.
        trusted = values > (1e-4 if svd.getType() in ("cross", "cyclic") else -1.0)
        return modes[trusted], values[trusted]
    finally:
        for item in (svd, mode, matrix):
            item.destroy()


def _solve_or_fall_back(svd: Any) -> None:
    try:
        svd.solve()
    except PETSc.Error as error:
        if svd.getType() == "trlanczos":
            raise RunError(f"SLEPc's SVD failed: {explain(error)}. Try -svd_type lapack.") from None
        warn(f"-svd_type {option('svd_type')} failed on rank-deficient snapshots, so trlanczos took over.")
        svd.setType("trlanczos")
        _solve_or_fall_back(svd)
