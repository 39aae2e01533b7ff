"""A direct parallel solve of (S + weight e e^T) x = b, with S a periodic band and e_j = (-1)^j.

Each rank eliminates its interior, in O(N / ranks). One allgather to factor, and one to solve, give
every rank the small interface system, which it solves with pivoting in O(ranks). The rank-one term
is a border of that system, so S itself may be singular.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Array
from ....expressions.compiler import compiled
from ....parallel.partition import Partition
from ....parallel.runtime import event
from . import band_kernels as kernels
from .band_kernels import SLOTS, seat


def band_arrays(unknowns: int) -> tuple[Array, Array, Array, Array]:
    """Returns the band, edges, spikes and Schur complement that the kernels take."""
    return np.zeros((7, unknowns + 3)), np.zeros((2, 6, 6)), np.zeros((2, 4, 8)), np.zeros((7, 7))


class BandSolver:
    """Fill `band` (see band_kernels) with entries of order one, then `factor`, then `solve`.

    A kernel that eliminates the interior itself gets its arguments from `interior`, before `join`.
    """

    def __init__(self, partition: Partition, unknowns: int) -> None:
        from scipy.linalg import lapack  # slow to import, and most runs on one rank never get here

        self.band, self._edges, self._spikes, self._schur = band_arrays(unknowns)
        self._partition, self._reduced, self._lapack = partition, np.zeros(7), lapack
        self._width = min(3 * SLOTS, SLOTS * partition.ranks) - 1
        seats = np.array(
            [
                [seat(rank - 1, partition.ranks), seat(rank, partition.ranks)]
                for rank in range(partition.ranks)
            ]
        )
        self._rows = (seats[:, [0, 0, 0, 1, 1, 1, 1]] + [0, 1, 2, 0, 1, 2, 4]).ravel()
        self._mine = seats[partition.rank, [0, 0, 0, 1, 1, 1, 1]] + [0, 1, 2, 0, 1, 2, 3]
        self._condense = compiled(kernels.condense, partition.comm)
        self._expand = compiled(kernels.expand, partition.comm)
        self._assemble = compiled(kernels.assemble_interface, partition.comm)

    @cached_property
    def _eliminate(self) -> Any:
        return compiled(kernels.eliminate, self._partition.comm)

    def interior(self, weight: float) -> tuple[Any, ...]:
        self._weight = weight
        self._sign = (-1.0) ** (self._partition.start % 2) if weight else 0.0
        return self.band, self._sign, self._edges, self._spikes, self._schur

    def factor(self, weight: float = 0.0) -> None:
        self._eliminate(*self.interior(weight))
        self.join()

    def join(self) -> None:
        """Factors the interface system."""
        with event("RelaxBandFactor"):
            matrix, width = np.zeros((SLOTS * self._partition.ranks, 3 * self._width + 1)), self._width
            self._assemble(self._partition.share(self._schur), self._weight, matrix)
            self._factors, self._pivots, _ = self._lapack.dgbtrf(matrix.T, width, width, overwrite_ab=True)

    def solve(self, right: Array, out: Array) -> None:
        """Overwrites `right`. A singular system gives values that are not finite."""
        with event("RelaxBandSolve"):
            self._condense(self.band, self._sign, self._edges, right, out, self._reduced)
            self._reduced[6] *= self._weight
            reduced = np.bincount(self._rows, self._partition.share(self._reduced).ravel())
            interface, _ = self._lapack.dgbtrs(self._factors, self._width, self._width, reduced, self._pivots)
            self._expand(self.band, self._sign, self._edges, right, interface[self._mine], out)
