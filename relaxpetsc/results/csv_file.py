"""final.csv: x and u at even points, in full precision, with a column for each member."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..basis.grid import Grid
from ..parallel.ring import Ring
from ..parallel.team import shared_errors
from .storage import atomic


def own_places(ring: Ring, samples: int) -> tuple[Array, Array]:
    """The numbers of the samples that fall in this rank's cells, and their places in cells."""
    first, last = (-(-node * (samples - 1) // ring.cells) for node in (ring.start, ring.stop))
    rows = np.arange(first, last + (ring.rank == ring.ranks - 1))
    return rows, rows * float(ring.cells) / (samples - 1)


def write_csv(path: Path, grid: Grid, ring: Ring, samples: int, columns: Sequence[Array]) -> None:
    """Collective. Each column holds u at this rank's `own_places`."""
    rows, _ = own_places(ring, samples)
    x = np.where(rows == samples - 1, grid.domain[1], grid.domain[0] + rows * (grid.length / (samples - 1)))
    names = ["u"] if len(columns) == 1 else [f"u{member}" for member in range(len(columns))]
    with shared_errors(ring.comm), ring.stream(np.column_stack([x, *columns])) as pieces:
        if ring.rank == 0:
            with atomic(path) as file:
                file.write(",".join(["x", *names]).encode() + b"\n")
                for piece in pieces:
                    file.writelines(",".join(map(repr, row.tolist())).encode() + b"\n" for row in piece)
