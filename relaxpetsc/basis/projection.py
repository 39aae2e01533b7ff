"""Integrals of initial data against the hats, exact to round-off even where it jumps inside a cell."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..parallel.ring import Ring
from ..parallel.team import shared_errors
from ..problem.profile import Profile
from .grid import Grid

Equilibrium = Callable[[Array], Array]  # from u to the families' values, stacked on a new first axis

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
    with shared_errors(ring.comm):
        chunks = range(ring.start, ring.stop, _CHUNK)
        parts = [_cell_moments(profile, equilibrium, grid, c, min(c + _CHUNK, ring.stop)) for c in chunks]
    left, right = np.concatenate(parts, axis=-1)
    return left + ring.fetch(right, shift=-1)


def _cell_moments(profile: Profile, equilibrium: Equilibrium, grid: Grid, first: int, last: int) -> Array:
    """Each cell's share for its left node and for its right one. Lengths here are in cells."""
    breaks = (profile.breaks - grid.domain[0]) / grid.spacing
    inner = breaks[np.searchsorted(breaks, first, "right") : np.searchsorted(breaks, last)]
    edges = np.union1d(np.arange(first, last + 1.0), inner)
    cells = np.floor(edges[:-1])
    starts, widths = edges[:-1] - cells, np.diff(edges)
    nudge = 4 * np.spacing(max(map(abs, grid.domain)))
    moments, scale = 0.0, None
    while len(cells):
        places = starts[:, None] + widths[:, None] * _POINTS
        x = grid.domain[0] + grid.spacing * (cells[:, None] + places)
        # Just inside the ends, and off round values, where the data may have only a limit.
        x[:, [2, 5]] += nudge
        x[:, 8] -= nudge
        u = profile(x.clip(grid.domain[0] + nudge, grid.domain[1] - nudge))
        scale = scale or np.abs(u).max()
        # Far from x = 0 the rounding of x itself is noise in u, which no halving removes.
        noise = np.abs(u[:, 8] - u[:, 5]) * nudge / grid.spacing
        rough = np.abs(u @ _DIFFERENCE) * widths > _TOLERANCE * scale + noise
        rough &= (widths * grid.spacing > 4 * nudge) & (len(cells) < _MOST_PIECES)
        w = equilibrium(u) * (widths * ~rough)[:, None]
        whole, right = w @ _WEIGHTS, (w * places) @ _WEIGHTS
        index = cells.astype(int) - first
        moments += np.array(
            [[np.bincount(index, row, last - first) for row in side] for side in (whole - right, right)]
        )
        cells, half = np.repeat(cells[rough], 2), widths[rough] / 2
        starts, widths = np.c_[starts[rough], starts[rough] + half].ravel(), np.repeat(half, 2)
    return np.asarray(moments)
