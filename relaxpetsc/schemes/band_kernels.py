"""One rank's part of a periodic solve with seven diagonals and a border.

`band[d, i + 3]` is the entry in row i and column i + d - 3, for rows -3 to n - 1. The last three
unknowns are the separator, and the rest the interior. The interface has seven unknowns here: the
left neighbour's separator, our own, and the border, whose row and column are `sign` (-1)^i.
"""

from __future__ import annotations

from ..arrays import Matrix, Stack, Vector, VectorIn
from ..expressions.compiler import helper

# Far below round-off, and far above the subnormal numbers on which some processors crawl.
_NEGLIGIBLE = 1e-24
SLOTS = 5  # a rank's unknowns in the interface system: its separator, the border, and a running sum


@helper
def _entry(band: Matrix, row: int, column: int) -> float:
    # Entries among the neighbour's unknowns are the neighbour's to add.
    return band[column - row + 3, row + 3] if abs(column - row) <= 3 and max(row, column) >= 0 else 0.0


@helper
def _edge(slot: int, interior: int) -> int:
    """The index of one of the first three or last three interior unknowns."""
    return slot if slot < 3 or interior <= 6 else interior - 6 + slot


@helper
def _alternating(sign: float, index: int) -> float:
    return sign - 2 * sign * (index & 1)


@helper
def _save_edges(band: Matrix, sign: float, edges: Stack, schur: Matrix) -> None:
    """Copies out all that couples to a separator, before the factors overwrite it."""
    interior = band.shape[1] - 6
    schur[6, 6] = 0.0
    for slot in range(6):
        unknown = slot - 3 if slot < 3 else interior + slot - 3
        schur[slot, 6] = schur[6, slot] = _alternating(sign, unknown) if slot >= 3 else 0.0
        for other in range(6):
            schur[slot, other] = _entry(band, unknown, other - 3 if other < 3 else interior + other - 3)
        for edge in range(min(interior, 6)):
            edges[0, edge, slot] = _entry(band, _edge(edge, interior), unknown)
            edges[1, edge, slot] = _entry(band, unknown, _edge(edge, interior))


@helper
def _decompose(band: Matrix) -> None:
    """LU of the interior in place. Rows are divided by their pivots, whose inverses are kept."""
    a0, a1, a2, a3, a4, a5, a6 = band[0, 3:-3], band[1, 3:], band[2, 3:], band[3, 3:], band[4, 3:], band[5, 3:], band[6, 3:]  # fmt: skip # noqa: E501
    one_up = two_up = three_up = (0.0, 0.0, 0.0)
    for i in range(a0.size):
        far = a0[i]
        middle = a1[i] - far * three_up[0]
        near = a2[i] - far * three_up[1] - middle * two_up[0]
        inverse = 1 / (a3[i] - far * three_up[2] - middle * two_up[1] - near * one_up[0])
        upper = (
            (a4[i] - middle * two_up[2] - near * one_up[1]) * inverse,
            (a5[i] - near * one_up[2]) * inverse,
            a6[i] * inverse,
        )
        a0[i], a1[i], a2[i], a3[i] = far * inverse, middle * inverse, near * inverse, inverse
        a4[i], a5[i], a6[i] = upper
        one_up, two_up, three_up = upper, one_up, two_up


@helper
def _spike_row(band: Matrix, i: int, sign: float, edges: Stack, spikes: Stack, schur: Matrix) -> bool:
    """Eliminates unknown i from the interface's columns and rows; says if any but the border's live on."""
    interior, at, alive = band.shape[1] - 6, i + 3, False
    edge = i if i < 3 or interior <= 6 else i - interior + 6
    now, one, two, three = i & 3, (i - 1) & 3, (i - 2) & 3, (i - 3) & 3
    columns, rows = spikes[0], spikes[1]
    for slot in range(7):
        column = row = _alternating(sign, i) if slot == 6 else 0.0
        if slot < 6 and (i < 3 or i >= interior - 3):
            column, row = edges[0, edge, slot], edges[1, edge, slot]
        column = column * band[3, at] - band[0, at] * columns[three, slot] - band[1, at] * columns[two, slot]
        column -= band[2, at] * columns[one, slot]
        row -= band[6, at - 3] * rows[three, slot] + band[5, at - 2] * rows[two, slot]
        row -= band[4, at - 1] * rows[one, slot]
        columns[now, slot] = 0.0 if abs(column) < _NEGLIGIBLE else column
        rows[now, slot] = 0.0 if abs(row) < _NEGLIGIBLE else row
        alive |= slot < 6 and (columns[now, slot] != 0 or rows[now, slot] != 0)
    for slot in range(7):
        if rows[now, slot] != 0:
            for other in range(7):
                schur[slot, other] -= rows[now, slot] * columns[now, other]
    return alive


@helper
def _border_rows(band: Matrix, start: int, stop: int, sign: float, spikes: Stack, schur: Matrix) -> None:
    """The same, over rows in which only the border's spikes are left."""
    columns, rows = spikes[0], spikes[1]
    c1, c2, c3 = columns[(start - 1) & 3, 6], columns[(start - 2) & 3, 6], columns[(start - 3) & 3, 6]
    r1, r2, r3 = rows[(start - 1) & 3, 6], rows[(start - 2) & 3, 6], rows[(start - 3) & 3, 6]
    far, middle, near, inverse = (
        band[0, start + 3 :],
        band[1, start + 3 :],
        band[2, start + 3 :],
        band[3, start + 3 :],
    )
    up1, up2, up3 = band[4, start + 2 :], band[5, start + 1 :], band[6, start:]
    e, total = _alternating(sign, start), 0.0
    for i in range(stop - start):
        c1, c2, c3 = e * inverse[i] - far[i] * c3 - middle[i] * c2 - near[i] * c1, c1, c2
        r1, r2, r3 = e - up3[i] * r3 - up2[i] * r2 - up1[i] * r1, r1, r2
        total += r1 * c1
        e = -e
    schur[6, 6] -= total
    columns[(stop - 1) & 3, 6], columns[(stop - 2) & 3, 6], columns[(stop - 3) & 3, 6] = c1, c2, c3
    rows[(stop - 1) & 3, 6], rows[(stop - 2) & 3, 6], rows[(stop - 3) & 3, 6] = r1, r2, r3


def eliminate(band: Matrix, sign: float, edges: Stack, spikes: Stack, schur: Matrix) -> None:
    """Factors the interior and leaves its Schur complement on the interface. Spikes are not stored."""
    interior = band.shape[1] - 6
    _save_edges(band, sign, edges, schur)
    _decompose(band)
    for slot in range(8):
        for turn in range(4):
            spikes[0, turn, slot] = spikes[1, turn, slot] = 0.0
    i = dead_rows = 0
    while i < interior:
        if dead_rows >= 4 and i < interior - 3:
            if sign != 0:
                _border_rows(band, i, interior - 3, sign, spikes, schur)
            i = interior - 3
        dead_rows = 0 if _spike_row(band, i, sign, edges, spikes, schur) else dead_rows + 1
        i += 1


@helper
def _substitute(band: Matrix, right: Vector, border: float, x: Vector) -> float:
    """x = interior^-1 (right - border (-1)^i); returns the sum of (-1)^i x_i."""
    far, middle, near, inverse = band[0, 3:-3], band[1, 3:], band[2, 3:], band[3, 3:]
    up1, up2, up3 = band[4, 3:], band[5, 3:], band[6, 3:]
    x1 = x2 = x3 = 0.0
    for i in range(far.size):
        x1, x2, x3 = (right[i] - border) * inverse[i] - far[i] * x3 - middle[i] * x2 - near[i] * x1, x1, x2
        x[i] = x1
        border = -border
    x1 = x2 = x3 = total = 0.0
    for back in range(far.size):
        i = far.size - 1 - back
        x1, x2, x3 = x[i] - up3[i] * x3 - up2[i] * x2 - up1[i] * x1, x1, x2
        x[i] = x1
        total = x1 - total
    return total


def condense(band: Matrix, sign: float, edges: Stack, right: Vector, x: Vector, reduced: Vector) -> None:
    """This rank's share of the interface's right-hand side. `x` is scratch."""
    interior = right.size - 3
    reduced[6] = -sign * _substitute(band, right, 0.0, x)
    for slot in range(6):
        reduced[slot] = right[interior + slot - 3] if slot >= 3 else 0.0
        for edge in range(min(interior, 6)):
            reduced[slot] -= edges[1, edge, slot] * x[_edge(edge, interior)]


def expand(band: Matrix, sign: float, edges: Stack, right: Vector, interface: VectorIn, x: Vector) -> None:
    """The rank's unknowns, given those of the interface. `right` is overwritten."""
    interior = right.size - 3
    for slot in range(6):
        for edge in range(min(interior, 6)):
            right[_edge(edge, interior)] -= edges[0, edge, slot] * interface[slot]
    _substitute(band, right, sign * interface[6], x)
    for slot in range(3):
        x[interior + slot] = interface[3 + slot]


@helper
def seat(rank: int, ranks: int) -> int:
    """Where a rank's unknowns start once the ring is folded flat, which makes the system a plain band."""
    rank %= ranks
    return SLOTS * (2 * rank if 2 * rank < ranks else 2 * (ranks - rank) - 1)


@helper
def _add(matrix: Matrix, row: int, column: int, value: float) -> None:
    matrix[column, 2 * (matrix.shape[1] // 3) + row - column] += value


def assemble_interface(schurs: Stack, weight: float, matrix: Matrix) -> None:
    """The interface system in LAPACK's band storage, transposed.

    A dense border would make the cost quadratic in the ranks. So each rank gets its own copy of the
    border's unknown, and a running sum of the border's row.
    """
    ranks = schurs.shape[0]
    last = SLOTS * (ranks - 1)
    for rank in range(ranks):
        left, own = seat(rank - 1, ranks), seat(rank, ranks)
        for slot in range(6):
            home = left if slot < 3 else own
            for other in range(6):
                _add(
                    matrix,
                    home + slot % 3,
                    (left if other < 3 else own) + other % 3,
                    schurs[rank, slot, other],
                )
            _add(matrix, home + slot % 3, home + 3, schurs[rank, slot, 6])
            _add(matrix, home + 4, home + slot % 3, weight * schurs[rank, 6, slot])
        _add(matrix, own + 4, own + 3, weight * schurs[rank, 6, 6])
        _add(matrix, own + 4, own + 4, -1.0)
        if own > 0:
            _add(matrix, own + 4, own + 4 - SLOTS, 1.0)
        _add(matrix, own + 3, own + 3, 1.0)
        _add(matrix, own + 3, own + 3 + SLOTS if own < last else own + 4, -1.0)
