"""The mass matrix M0 of hats at rest: its inverse, and the factor that gives the L2 inner product."""

import math

import numpy as np

from ....arrays import Array
from ....expressions.compiler import compiled
from ....parallel.partition import Partition
from ....parallel.runtime import MPI
from . import mass_kernels as kernels
from .mass_kernels import REACH, ROOT


class MassInverse:
    """Entries of M0^-1 fall below round-off within REACH nodes, so one halo makes it exact."""

    def __init__(self, partition: Partition, halo: int = 0) -> None:
        self._partition, self._halo = partition, halo + REACH + 1
        self._values = np.empty(partition.size + 2 * self._halo)
        self._invert = compiled(kernels.invert_mass, partition.comm)

    def __call__(self, local: Array, scale: float = 1.0) -> Array:
        """scale (M0 / dx)^-1 local, with its halo; valid until the next call."""
        self._partition.fetch(local, 0, self._halo, self._halo, self._values)
        self._invert(self._values, scale)
        return self._values[REACH + 1 : -REACH - 1]


def projected(partition: Partition, averages: Array) -> Array:
    """Returns the L2 projection, from each family's averages under the hats."""
    inverse = MassInverse(partition)
    return np.array([inverse(row).copy() for row in averages])


def weigh(partition: Partition, local: Array, spacing: float) -> Array:
    """C local, where M0 = C^T C: dot products of the results are L2 inner products."""
    values = partition.fetch(local, right=1)
    return math.sqrt(spacing / (6 * ROOT)) * (values[..., :-1] + ROOT * values[..., 1:])


def unweigh(whole: Array, spacing: float) -> Array:
    """C^-1 along the last axis of an array that is not distributed."""
    values = np.multiply(whole, math.sqrt(6 * ROOT / spacing), order="C")
    compiled(kernels.invert_factor, MPI.COMM_SELF)(values.reshape(-1, values.shape[-1]))
    return values


def apply_mass(padded: Array, spacing: float) -> Array:
    """M0 times values that carry one node of halo on each side."""
    return spacing / 6 * (padded[..., :-2] + 4 * padded[..., 1:-1] + padded[..., 2:])
