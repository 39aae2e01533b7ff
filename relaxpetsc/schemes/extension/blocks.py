"""A direct parallel solve with a periodic band of blocks, plus a few terms of rank one.

As in the scalar solver, each rank eliminates its interior in O(N / ranks), and one allgather gives every
rank the small interface system, which it solves with pivoting. The terms of rank one border that system,
so the band alone may be singular.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.partition import Partition
from ...parallel.runtime import event
from ..hats.algebra.stencils import Border
from . import block_kernels as kernels
from .kernels import SHARED_ROWS, TILE

_CACHED_BYTES = 2**19
_LARGEST_DENSE = 64  # unknowns of the interface; beyond them a sparse LU keeps the cost linear in the ranks


class BlockSolver:
    def __init__(self, partition: Partition, size: int, border: int) -> None:
        self._band = np.zeros((partition.size + SHARED_ROWS, 5 * size * size))
        self._partition, self._outer, spikes = partition, 2 * size, 2 * size + border
        # Few of these pages are ever touched, since most spikes soon fade.
        self._spikes = np.empty((2, spikes, partition.size, size))
        self._extents = np.zeros((2, spikes, 2), np.int64)
        self._x, self._reduced = np.empty((partition.size, size)), np.zeros(spikes + 2 * size)
        self._schur = np.zeros(2 * self._reduced.shape)
        own = np.arange(partition.ranks * self._outer).reshape(partition.ranks, -1)
        self._borders = own.size + np.arange(border)
        self._seats = np.c_[np.roll(own, 1, axis=0), np.tile(self._borders, (partition.ranks, 1)), own]
        self._count = count = own.size + border
        self._places = np.r_[
            (count * self._seats[:, :, None] + self._seats[:, None]).ravel(), (count + 1) * self._borders
        ]
        sizes: dict[str, Any] = {"SIZE": size, "TWO_BLOCKS": 2 * size}
        self._lay = compiled(kernels.lay_border, partition.comm, **sizes)
        self._eliminate = compiled(kernels.eliminate, partition.comm, **sizes)
        self._complement = compiled(kernels.complement, partition.comm, **sizes)
        self._condense = compiled(kernels.condense, partition.comm, **sizes)
        self._expand = compiled(kernels.expand, partition.comm, **sizes)

    def factor(self, fill: Callable[[int, Array], None], borders: Sequence[Border], scale: float) -> None:
        """`fill` writes the band's rows from a given one on (see block_kernels), times `scale`.

        That should leave their entries of order one. It is asked for as many at a time as stay in the cache.
        """
        with event("RelaxBandFactor"):
            self._scale, first = scale, self._outer
            for each in borders:
                some, first = slice(first, first + len(each.columns)), first + len(each.columns)
                for side, factors in enumerate(
                    [(each.column_profile, scale * each.columns), (each.row_profile, each.rows)]
                ):
                    self._lay(*factors, self._spikes[side, some], self._extents[side, some].ravel())
            band, (columns, rows), extents = self._band, self._spikes, self._extents.ravel()
            nodes = self._partition.size
            count = TILE * max(_CACHED_BYTES // band[0].nbytes // TILE, 1)
            filled = 0
            for start in range(0, nodes, count):
                stop = min(start + count, nodes)
                fill(filled, band[filled : (filled := stop + 2 * SHARED_ROWS)])
                self._eliminate(band, columns, rows, extents, start, stop)
            self._complement(band, columns, rows, extents, self._schur)
            self._interface = self._factored(self._partition.share(self._schur))

    def _factored(self, schurs: Array) -> Callable[[Array], Array]:
        """Each of the border's unknowns is the product of its row with the solution."""
        count = self._count
        places, values = self._places, np.concatenate([schurs.ravel(), -np.ones(len(self._borders))])
        if count <= _LARGEST_DENSE:
            factors, pivots, _ = dgetrf(np.bincount(places, values, count * count).reshape(count, count))
            return lambda right: dgetrs(factors, pivots, right)[0]
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        try:
            # SciPy before 1.11.2 takes only 32-bit indices here.
            return splu(csc_array((values, np.array(np.divmod(places, count), np.intc)))).solve
        except RuntimeError:  # it is singular
            return lambda right: right * np.nan

    def solve(self, right: Array, out: Array) -> None:
        """A singular system gives values that are not finite."""
        with event("RelaxBandSolve"):
            (columns, rows), extents = self._spikes, self._extents.ravel()
            self._condense(self._band, rows, extents, right, self._scale, self._x, self._reduced)
            interface = self._interface(
                np.bincount(self._seats.ravel(), self._partition.share(self._reduced).ravel())
            )
            self._expand(
                self._band, columns, extents, interface[self._seats[self._partition.rank]], self._x, out
            )
