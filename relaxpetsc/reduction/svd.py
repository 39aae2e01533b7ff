"""Left singular vectors of a matrix whose rows are spread over ranks, by SLEPc."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RunError, warn
from ..parallel.memory import check_memory
from ..parallel.options import current_options, option, options_set, reading_options
from ..parallel.ring import Ring
from ..parallel.runtime import Comm, PETSc, SLEPc, explain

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
        raise RunError("SLEPc's SVD did not converge. Drop the -svd_ options, or try -svd_type cross.")
    if not len(modes):
        return modes, np.empty(0)
    # One rank's rotation serves all, since close values would let rounding choose differently on each.
    values, rotation = ring.comm.bcast(
        np.linalg.svd(coordinates, full_matrices=False)[1:] if ring.rank == 0 else None
    )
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
    """SLEPc's triplets of snapshots of norm one."""
    # Lanczos breaks down on exactly dependent data, such as constants. Noise below round-off prevents that.
    noise = np.random.default_rng(ring.start).random(snapshots.shape) - 0.5
    noise *= ROUND_OFF / 4 / np.sqrt(len(snapshots) * ring.cells)
    matrix = PETSc.Mat().createDense(((ring.size, ring.cells), (None, len(snapshots))), comm=ring.comm)
    matrix.setUp()
    np.add(snapshots.T, noise.T, out=matrix.getDenseArray())
    matrix.assemble()
    try:
        try:
            return _triplets(matrix, ring)
        except PETSc.Error:
            if option("svd_type") in (None, "trlanczos"):
                raise
            warn(f"-svd_type {option('svd_type')} failed on these snapshots, so trlanczos took over.")
            with options_set({"svd_type": "trlanczos"}):
                return _triplets(matrix, ring)
    except PETSc.Error as error:
        raise RunError(f"SLEPc's SVD failed: {explain(error)}. Try -svd_type cross.") from None
    finally:
        matrix.destroy()


def _triplets(matrix: Any, ring: Ring) -> tuple[Array, Array]:
    svd, mode, count = _solver(matrix, ring.comm), matrix.createVecLeft(), min(matrix.getSize())
    try:
        svd.solve()
        count = min(count, svd.getConverged())
        modes, values = np.empty((count, ring.size)), np.empty(count)
        for index in range(count):
            values[index] = svd.getSingularTriplet(index, mode)
            modes[index] = mode.getArray(readonly=True)
        sound = np.isfinite(values) & (np.abs(ring.sum((modes**2).sum(axis=1)) - 1) < 0.5)
        return modes[sound], values[sound]
    finally:
        mode.destroy()
        with suppress(PETSc.Error):  # A solver that failed may be beyond destroying.
            svd.destroy()


def _solver(matrix: Any, comm: Comm) -> Any:
    svd = SLEPc.SVD().create(comm)
    if matrix is not None:
        count = min(matrix.getSize())
        svd.setOperators(matrix)
        svd.setDimensions(count, count, count)
    svd.setType("trlanczos")
    svd.setImplicitTranspose(True)
    svd.setConvergenceTest(SLEPc.SVD.Conv.ABS)
    svd.setTolerances(1e-14, 50)
    with reading_options("-svd_"):
        svd.setFromOptions()
    return svd


def check_svd_options(comm: Comm, cells: int) -> None:
    """Refuses bad options before the full runs rather than after them."""
    if any(name.startswith("svd_") for name in current_options()):
        _solver(None, comm).destroy()
    if (option("svd_type") or "").lower() == "lapack":
        # On every rank it makes three square matrices with as many rows as there are cells.
        check_memory(3 * 8 * cells**2, comm, "Drop -svd_type lapack, whose memory is quadratic in the cells")
