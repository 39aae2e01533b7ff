"""A Jacobian as periodic bands in the first family's frame: for products, and for assembly."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..parallel.ring import Ring

WIDEST = 2  # no block reaches further from its diagonal


@dataclass(frozen=True)
class Block:
    """`diagonals[d, j]` multiplies node j + first + d of one family, in row j of another."""

    row: int
    column: int
    first: int
    diagonals: Array


@dataclass(frozen=True)
class Stencils:
    """Families' rows and columns are rotated so that the large entries lie on the diagonal.

    The last family also has `rank_one` e e^T, with e_j = (-1)^j.
    """

    ring: Ring
    blocks: list[Block]
    row_shifts: tuple[int, ...]
    column_shifts: tuple[int, ...]
    rank_one: float = 0.0

    def rotated(self, values: Array, shifts: tuple[int, ...], back: bool = False, halo: int = 0) -> Array:
        sign = -1 if back else 1
        return np.array(
            [self.ring.fetch(row, sign * k, halo, halo) for row, k in zip(values, shifts, strict=True)]
        )

    def multiply(self, values: Array) -> Array:
        padded, size = self.rotated(values, self.column_shifts, halo=WIDEST), self.ring.size
        product = np.zeros(values.shape)
        for block in self.blocks:
            for start, diagonal in enumerate(block.diagonals, WIDEST + block.first):
                product[block.row] += diagonal * padded[block.column, start : start + size]
        if self.rank_one:
            signs = alternating(self.ring)
            product[-1] += self.rank_one * self.ring.sum(signs @ padded[-1, WIDEST:-WIDEST]) * signs
        return self.rotated(product, self.row_shifts, back=True)


def alternating(ring: Ring) -> Array:
    return 1.0 - 2.0 * (np.arange(ring.start, ring.stop) % 2)
