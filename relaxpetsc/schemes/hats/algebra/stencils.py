"""A Jacobian as periodic bands in the first family's frame: for products, and for assembly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....parallel.partition import Partition

WIDEST = 2  # no block reaches further from its diagonal


@dataclass(frozen=True)
class Block:
    """`diagonals[d, j]` multiplies node j + first + d of one family, in row j of another."""

    row: int
    column: int
    first: int
    diagonals: Array


class Border(NamedTuple):
    """A few terms of rank one, each a column times a row.

    Each of those is a row of amounts, one for each unknown of a node, times a profile, which has a row of
    nodes for the + family and one for the - family.
    """

    column_profile: Array
    columns: Array
    row_profile: Array
    rows: Array

    def dense(self) -> tuple[Array, Array]:
        """Returns the columns and the rows, each shaped as a state."""
        half = self.rows.shape[1] // 2
        return (
            self.columns[:, :, None] * np.repeat(self.column_profile, half, axis=0),
            self.rows[:, :, None] * np.repeat(self.row_profile, half, axis=0),
        )


@dataclass(frozen=True)
class Stencils:
    """Families' rows and columns are rotated so that the large entries lie on the diagonal.

    Each of the last `regularised` families also has `rank_one` e e^T, with e_j = (-1)^j.
    """

    partition: Partition
    blocks: list[Block]
    row_shifts: tuple[int, ...]
    column_shifts: tuple[int, ...]
    rank_one: float = 0.0
    regularised: int = 1
    borders: Sequence[Border] = ()

    def rotated(self, values: Array, shifts: tuple[int, ...], back: bool = False, halo: int = 0) -> Array:
        sign = -1 if back else 1
        return np.array(
            [self.partition.fetch(row, sign * k, halo, halo) for row, k in zip(values, shifts, strict=True)]
        )

    def multiply(self, values: Array) -> Array:
        padded, size = self.rotated(values, self.column_shifts, halo=WIDEST), self.partition.size
        product = np.zeros(values.shape)
        for block in self.blocks:
            for start, diagonal in enumerate(block.diagonals, WIDEST + block.first):
                product[block.row] += diagonal * padded[block.column, start : start + size]
        if self.rank_one:
            signs, last = alternating(self.partition), slice(-self.regularised, None)
            product[last] += np.outer(
                self.rank_one * self.partition.sum(padded[last, WIDEST:-WIDEST] @ signs), signs
            )
        for columns, rows in (border.dense() for border in self.borders):
            product += np.tensordot(
                self.partition.sum(np.tensordot(rows, padded[:, WIDEST:-WIDEST])), columns, 1
            )
        return self.rotated(product, self.row_shifts, back=True)


def alternating(partition: Partition) -> Array:
    return 1.0 - 2.0 * (np.arange(partition.start, partition.stop) % 2)
