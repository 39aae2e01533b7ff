"""Integrals of initial data against the hats, exact to round-off even where it jumps inside a cell."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..expressions.compiler import compiled
from ..parallel.ring import Ring
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..problem.profile import Profile, nudge_in
from . import projection_kernels as kernels
from .grid import Grid

Equilibrium = Callable[[Array], Array]  # from u to the families' values, stacked on a new first axis
# From points, a row for each of some cells, and those cells' numbers; to the functions that set the
# tolerance, and those to integrate.
Sampler = Callable[[Array, Array], tuple[Array, Array]]

_CHUNK = 2**12


def hat_averages(
    profile: Profile, equilibrium: Equilibrium, grid: Grid, ring: Ring, rough: bool = False
) -> Array:
    """The lumped projection: the integral of phi_j w over the cell width, for this rank's nodes.

    If it may be `rough`, its last three digits are not worth a second round.
    """

    def sample(x: Array, _cells: Array) -> tuple[Array, Array]:
        u = profile(x)
        return u[None], equilibrium(u)

    sizes = None
    if rough:
        low, high = profile.range
        sizes = np.array([max(1e3 * (high - low), -low, high)])
    left, right = cell_moments(sample, profile.breaks, grid, range(ring.start, ring.stop), ring.comm, sizes)
    return left + ring.fetch(right, shift=-1)


def cell_moments(
    sample: Sampler,
    breaks: Array,
    grid: Grid,
    cells: range,
    comm: Comm,
    sizes: Array | None = None,
    summed: bool = False,
) -> Array:
    """Collective. Each cell's share for its left node and for its right one.

    Given the functions' `sizes`, they are the same to the last bit on any ranks.
    """
    first_pieces, add_smooth = compiled(kernels.first_pieces, comm), compiled(kernels.add_smooth, comm)
    line, parts = (*map(float, grid.domain), grid.spacing, nudge_in(grid.domain)), []
    with shared_errors(comm):
        for first in cells[::_CHUNK]:
            last = min(first + _CHUNK, cells.stop)
            pieces, x = first_pieces(breaks, first, last, line)  # type: ignore[arg-type]
            moments = None
            while len(pieces):
                watched, values = (np.ascontiguousarray(each, float) for each in sample(x, pieces[:, 0]))
                if moments is None:
                    moments = np.zeros((2, len(values), last - first))
                    seen = np.zeros(len(watched)) if sizes is None else sizes.copy()
                pieces, x = add_smooth(pieces, watched, values, seen, first, line, moments)  # type: ignore[arg-type]
            assert moments is not None
            parts.append(moments[0] + moments[1] if summed else moments)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
