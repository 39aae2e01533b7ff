"""Integrals of initial data against the hats, exact to round-off even where it jumps inside a cell."""

from collections.abc import Callable

import numpy as np

from ....arrays import Array
from ....mesh.interval import IntervalMesh
from ....mesh.moments import cell_moments
from ....parallel.partition import Partition
from ....problem.profile import Profile

Equilibrium = Callable[[Array], Array]  # from u to the families' values, stacked on a new first axis


def hat_averages(
    profile: Profile, equilibrium: Equilibrium, mesh: IntervalMesh, partition: Partition, rough: bool = False
) -> Array:
    """Returns the lumped projection: the integral of phi_j w over the cell width, for this rank's nodes.

    If it may be `rough`, its last three digits are not worth a second round.
    """

    def sample(x: Array, _cells: Array) -> tuple[Array, Array]:
        u = profile(x)
        return u[None], equilibrium(u)

    sizes = None
    if rough:
        low, high = profile.range
        sizes = np.array([max(1e3 * (high - low), -low, high)])
    left, right = cell_moments(
        sample, profile.breaks, mesh, range(partition.start, partition.stop), partition.comm, sizes
    )
    return left + partition.fetch(right, shift=-1)
