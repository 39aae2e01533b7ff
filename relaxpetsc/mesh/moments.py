"""Integrals of data over cells, exact to round-off even where it jumps inside one."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..expressions.compiler import compiled
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..problem.profile import nudge_in
from . import moment_kernels as kernels
from .interval import IntervalMesh

# From points, a row for each of some cells, and those cells' numbers; to the functions that set the
# tolerance, and those to integrate.
Sampler = Callable[[Array, Array], tuple[Array, Array]]

_CHUNK = 2**12


def cell_moments(
    sample: Sampler,
    breaks: Array,
    mesh: IntervalMesh,
    cells: range,
    comm: Comm,
    sizes: Array | None = None,
    summed: bool = False,
) -> Array:
    """Collective. Returns each cell's share of the integrals for its left node and for its right one.

    Given the functions' `sizes`, they are the same to the last bit on any ranks.
    """
    first_pieces, add_smooth = compiled(kernels.first_pieces, comm), compiled(kernels.add_smooth, comm)
    line, parts = (*map(float, mesh.domain), mesh.spacing, nudge_in(mesh.domain)), []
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
