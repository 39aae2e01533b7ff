"""Integrals of initial data against the hats, exact to round-off even where it jumps inside a cell."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..parallel.ring import Ring
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..problem.profile import Profile, nudge_in
from .grid import Grid

Equilibrium = Callable[[Array], Array]  # from u to the families' values, stacked on a new first axis
# From points, a row for each of some cells, to the functions that set the tolerance and those to integrate.
Sampler = Callable[[Array, Array], tuple[Array, Array]]

_CHUNK = 2**12
_TOLERANCE = 1e-13
_MOST_PIECES = 2**17  # data that is noise at every scale stops here

# Five Gauss points give the integral. Four Lobatto points check it, since they also see a jump that
# lies beyond the outermost Gauss point.
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
_POINTS = (1 + np.r_[_GAUSS, -1, -(0.2**0.5), 0.2**0.5, 1]) / 2
_DIFFERENCE = np.r_[_GAUSS_WEIGHTS, -1 / 6, -5 / 6, -5 / 6, -1 / 6] / 2
_WEIGHTS = np.r_[_GAUSS_WEIGHTS, 0, 0, 0, 0] / 2


def hat_averages(profile: Profile, equilibrium: Equilibrium, grid: Grid, ring: Ring) -> Array:
    """The lumped projection: the integral of phi_j w over the cell width, for this rank's nodes."""

    def sample(x: Array, _cells: Array) -> tuple[Array, Array]:
        u = profile(x)
        return u[None], equilibrium(u)

    left, right = cell_moments(sample, profile.breaks, grid, range(ring.start, ring.stop), ring.comm)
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
    with shared_errors(comm):
        chunks = (
            _moments(sample, breaks, grid, range(first, min(first + _CHUNK, cells.stop)), sizes)
            for first in cells[::_CHUNK]
        )
        parts = [each.sum(axis=0) if summed else each for each in chunks]
    return np.concatenate(parts, axis=-1)


def _weighted(values: Array, weights: Array) -> Array:
    """BLAS would round a row by its place in the array."""
    return np.einsum("...i,i", values, weights)


def _moments(sample: Sampler, cuts: Array, grid: Grid, chunk: range, sizes: Array | None) -> Array:
    """Lengths here are in cells."""
    first, last = chunk.start, chunk.stop
    breaks = (cuts - grid.domain[0]) / grid.spacing
    inner = breaks[np.searchsorted(breaks, first, "right") : np.searchsorted(breaks, last)]
    edges = np.union1d(np.arange(first, last + 1.0), inner)
    cells = np.floor(edges[:-1])
    starts, widths = edges[:-1] - cells, np.diff(edges)
    nudge = nudge_in(grid.domain)
    moments, scale = 0.0, np.zeros(1) if sizes is None else sizes[:, None]
    while len(cells):
        places = starts[:, None] + widths[:, None] * _POINTS
        x = grid.domain[0] + grid.spacing * (cells[:, None] + places)
        # Just inside the ends, and off round values, where the data may have only a limit.
        x[:, [2, 5]] += nudge
        x[:, 8] -= nudge
        u, values = sample(x.clip(grid.domain[0] + nudge, grid.domain[1] - nudge), cells.astype(int))
        scale = np.where(scale > 0, scale, np.abs(u).max(axis=(1, 2))[:, None])
        # Far from x = 0 the rounding of x itself is noise in u, which no halving removes.
        noise = np.abs(u[..., 8] - u[..., 5]) * nudge / grid.spacing
        rough = (np.abs(_weighted(u, _DIFFERENCE)) * widths > _TOLERANCE * scale + noise).any(axis=0)
        rough &= (widths * grid.spacing > 4 * nudge) & (len(cells) < _MOST_PIECES)
        w = values * (widths * ~rough)[:, None]
        whole, right = _weighted(w, _WEIGHTS), _weighted(w * places, _WEIGHTS)
        index = cells.astype(int) - first
        moments += np.array(
            [[np.bincount(index, row, last - first) for row in side] for side in (whole - right, right)]
        )
        cells, half = np.repeat(cells[rough], 2), widths[rough] / 2
        starts, widths = np.c_[starts[rough], starts[rough] + half].ravel(), np.repeat(half, 2)
    return np.asarray(moments)
