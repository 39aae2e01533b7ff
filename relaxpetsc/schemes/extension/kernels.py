"""Integrals of a system's loops against the hats, a tile at a time. They serve every equation.

`padded` holds both families in the + frame and then the coefficients, at nodes -HALO to n + HALO. Each cell
has four Gauss points, two on each side of the - family's kink, and each hat spans eight of them in a row.
`rule` has the points' places in their cell, then the same from the - family's node, and then node 0's place.
"""

from __future__ import annotations

import math

from ...arrays import Indices, Matrix, MatrixIn, Stack, Vector, VectorIn
from ...expressions.blocks import transpose
from ...expressions.compiler import helper
from ...expressions.loops import run_loop

FORCING, SLOPES, ZONING, GHOSTS, GAINS, INSPECTION = range(6)  # places in the list of loops
# Places in memory: the two equations' weights, the gap's rate, and what an inspection finds. Then come both
# ends' averages, their ghosts, and the numbers that change with time.
MIXES, RATE, FASTEST, BROKEN, AVERAGES = 0, 4, 5, 6, 7
HALO, TILE = 5, 128
POINTS = 4 * (TILE + 3)
SHARED_ROWS = 2  # of a band, which the rank to the left also holds


def run(loop: int, work: Matrix, memory: Vector, count: int) -> None:
    run_loop(loop, 0, work.ctypes.data, work.shape[1], memory.ctypes.data, count, 0, count)


@helper
def _between(nodes: VectorIn, left: float, right: float, out: Vector) -> None:
    for cell in range(out.size):
        out[cell] = left * nodes[cell] + right * nodes[cell + 1]


@helper
def _evaluate(
    loop: int, padded: MatrixIn, size: int, start: int, cells: int, rule: Vector, work: Matrix, memory: Vector
) -> int:
    """On the cells from `start` - 2 on. Returns the first row of results."""
    known, first = len(padded) - 2 * size, start - 2 + HALO
    for point in range(4):
        low, high = point * cells, (point + 1) * cells
        for row in range(len(padded)):
            place = rule[4 + point] if size <= row < 2 * size else rule[point]
            node = math.floor(place)
            _between(padded[row, first + node :], 1 - (place - node), place - node, work[row, low:high])
            if row >= 2 * size:
                _between(padded[row, first:], -1.0, 1.0, work[row + known, low:high])
        places = work[len(padded) + known, low:high]
        for cell in range(cells):
            places[cell] = (start - 2 + cell) + (rule[8] + rule[point])
    run_loop(loop, 0, work.ctypes.data, work.shape[1], memory.ctypes.data, 4 * cells, 0, 0)
    return len(padded) + known + 1


@helper
def _weighted(values: Vector, cells: int, first: int, weights: Vector, constant: float, out: Vector) -> None:
    """The eight points begin with number `first`, counted from the second cell before the node."""
    a, b = values[first % 4 * cells + first // 4 :], values[(first + 1) % 4 * cells + first // 4 :]
    c = values[(first + 2) % 4 * cells + (first + 2) // 4 :]
    d = values[(first + 3) % 4 * cells + (first + 2) // 4 :]
    w0, w1, w2, w3, w4, w5, w6, w7 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5], weights[6], weights[7]  # fmt: skip # noqa: E501
    for j in range(out.size):
        near = constant + w0 * a[j] + w1 * b[j] + w2 * c[j] + w3 * d[j]
        out[j] = near + (w4 * a[j + 1] + w5 * b[j + 1] + w6 * c[j + 1] + w7 * d[j + 1])


def add_moments(
    loop: int,
    padded: MatrixIn,
    size: int,
    rule: Vector,
    firsts: Indices,
    tests: Matrix,
    work: Matrix,
    memory: Vector,
    out: Matrix,
) -> None:
    """The first half of the loop's results is weighed by the first of `tests`, the rest by the other."""
    for start in range(0, out.shape[1], TILE):
        count = min(TILE, out.shape[1] - start)
        results = _evaluate(loop, padded, size, start, count + 3, rule, work, memory)
        for row in range(len(out)):
            family, sums, target = 2 * row // len(out), work[0, :count], out[row, start:]
            _weighted(work[results + row], count + 3, firsts[family], tests[family], 0.0, sums)
            for j in range(count):
                target[j] += sums[j]


def assemble(
    loop: int,
    padded: MatrixIn,
    size: int,
    rule: Vector,
    firsts: Indices,
    products: Stack,
    constants: Matrix,
    work: Matrix,
    memory: Vector,
    entries: Matrix,
    first: int,
    band: Matrix,
) -> None:
    """A row of `band` for each node from `first` - SHARED_ROWS on, by diagonal, column and row of a block.

    `products` and `constants` are by the equation's family, and then by diagonal and the unknown's family.
    """
    for start in range(0, len(band), TILE):
        count = min(TILE, len(band) - start)
        results = _evaluate(loop, padded, size, first + start - SHARED_ROWS, count + 3, rule, work, memory)
        for pair in range(10):
            for family in range(2):
                weights = products[family, pair]
                overlap = weights.any()  # three of the ten pairs of hats never do
                for row in range(family * size, (family + 1) * size):
                    for column in range(size):
                        out = entries[(pair * size + column) * 2 * size + row, :count]
                        constant = constants[family, pair] if row - family * size == column else 0.0
                        if overlap:
                            _weighted(
                                work[results + row * size + column],
                                count + 3,
                                firsts[family],
                                weights,
                                constant,
                                out,
                            )
                        else:
                            out[:] = 0.0
        for j in range(0, count - 3, 4):
            for entry in range(0, len(entries), 4):
                transpose(
                    band.ctypes.data + 8 * ((start + j) * len(entries) + entry),
                    len(entries),
                    entries.ctypes.data + 8 * (entry * entries.shape[1] + j),
                    entries.shape[1],
                )
        for j in range(count - count % 4, count):
            for entry in range(len(entries)):
                band[start + j, entry] = entries[entry, j]
