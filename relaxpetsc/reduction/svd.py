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

    Only values above `floor` and round-off are returned. On a rank-deficient matrix SLEPc's solvers
    can stop early, or give wrong values, without saying so. So the values are checked by projecting
    the snapshots on the modes, and whatever that leaves over is decomposed in turn.
    """
    norm = _norm(snapshots, ring)
    floor, left = max(floor, ROUND_OFF * norm), norm
    modes, remainder = np.empty((0, ring.size)), snapshots
    coordinates = np.empty((len(snapshots), 0))
    for _ in range(_ATTEMPTS):
        if left <= floor:
            break
        found, sizes = _solve(remainder / left, ring)
        complete = len(sizes) and sizes.min() * left <= floor
        modes = _extended(modes, found[sizes * left > floor], ring)
        coordinates = ring.sum(snapshots @ modes.T)
        remainder = snapshots - coordinates @ modes
        left = _norm(remainder, ring)
        if complete and left <= floor * np.sqrt(min(len(snapshots), ring.cells)):
            break
    else:
        raise RunError("SLEPc's SVD did not converge. Drop the -svd_ options, or try -svd_type lapack.")
    if not len(modes):
        return modes, np.empty(0)
    # One rank's rotation serves all, since close values would let rounding choose differently on each.
    values, rotation = ring.comm.bcast(np.linalg.svd(coordinates, full_matrices=False)[1:] if ring.rank == 0 else None)
    return rotation[values > floor] @ modes, values[values > floor]


def _norm(rows: Array, ring: Ring) -> float:
    return float(np.sqrt(ring.sum(np.vdot(rows, rows))))


def _extended(modes: Array, more: Array, ring: Ring) -> Array:
    """An orthonormal basis of both sets of unit vectors."""
    joined = np.r_[modes, more]
    gram = ring.sum(joined @ joined.T)
    if np.abs(gram - np.eye(len(gram))).sum(axis=0).max(initial=0) > 0.5:
        sizes, mixtures = ring.comm.bcast(np.linalg.eigh(gram))
        joined = (mixtures[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])).T @ joined
    return orthonormal(joined, ring)


def orthonormal(modes: Array, ring: Ring) -> Array:
    """Cholesky QR of modes that are nearly orthonormal already. It keeps each leading span."""
    return np.linalg.inv(np.linalg.cholesky(ring.sum(modes @ modes.T))) @ modes


def _solve(snapshots: Array, ring: Ring) -> tuple[Array, Array]:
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
        sound = np.isfinite(values) & (np.abs(ring.sum((modes**2).sum(axis=1)) - 1) < 0.5)
        return modes[sound], values[sound]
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
