"""One rank's part of a periodic solve with seven diagonals and a border.

`band[d, i + 3]` is the entry in row i and column i + d - 3, for rows -3 to n - 1. The last three
unknowns are the separator, and the rest the interior. The interface has seven unknowns here: the
left neighbour's separator, our own, and the border, whose row and column are `sign` (-1)^i.
"""

from __future__ import annotations

from typing import Any

from ....arrays import Matrix, Stack, Vector, VectorIn
from ....expressions.compiler import Four, helper

# Far below round-off, and far above the subnormal numbers on which some processors crawl.
_NEGLIGIBLE = 1e-24
_NONE, _GONE = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
# What `decompose` carries on: the last three rows of U, the border's column and row there, and their product.
UNTOUCHED = (_NONE, _NONE, _NONE, _NONE, _NONE, 0.0)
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
def save_edges(band: Matrix, sign: float, edges: Stack, schur: Matrix) -> None:
    """Copies out all that couples to a separator, before the factors overwrite it."""
    interior = band.shape[1] - 6
    for slot in range(6):
        unknown = slot - 3 if slot < 3 else interior + slot - 3
        schur[slot, 6] = schur[6, slot] = _alternating(sign, unknown) if slot >= 3 else 0.0
        for other in range(6):
            schur[slot, other] = _entry(band, unknown, other - 3 if other < 3 else interior + other - 3)
        for edge in range(min(interior, 6)):
            edges[0, edge, slot] = _entry(band, _edge(edge, interior), unknown)
            edges[1, edge, slot] = _entry(band, unknown, _edge(edge, interior))


@helper
def decompose(band: Matrix, start: int, stop: int, sign: float, carried: Any) -> Any:
    """LU of these rows of the interior, in place. Rows are divided by their pivots, whose inverses are kept.

    The border is eliminated in the time that each row waits for the last one's division.
    """
    at = start + 3
    a0, a1, a2, a3 = band[0, at : stop + 3], band[1, at:], band[2, at:], band[3, at:]
    a4, a5, a6 = band[4, at:], band[5, at:], band[6, at:]
    one_up, two_up, three_up, (c1, c2, c3), (r1, r2, r3), total = carried
    e = _alternating(sign, start)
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
        c1, c2, c3 = (e - far * c3 - middle * c2 - near * c1) * inverse, c1, c2
        r1, r2, r3 = e - three_up[2] * r3 - two_up[1] * r2 - one_up[0] * r1, r1, r2
        total += r1 * c1
        one_up, two_up, three_up, e = upper, one_up, two_up, -e
    return one_up, two_up, three_up, (c1, c2, c3), (r1, r2, r3), total


@helper
def _edge_row(
    band: Matrix, i: int, sign: float, edges: Stack, spikes: Stack, schur: Matrix, last: Any
) -> None:
    """Eliminates one of the first or last three unknowns from the interface's columns and rows."""
    interior, at = band.shape[1] - 6, i + 3
    edge = i if i < 3 or interior <= 6 else i - interior + 6
    now, one, two, three = i & 3, (i - 1) & 3, (i - 2) & 3, (i - 3) & 3
    columns, rows = spikes[0], spikes[1]
    for slot in range(7):
        column = row = _alternating(sign, i)
        if slot < 6:
            column, row = edges[0, edge, slot], edges[1, edge, slot]
        column = column * band[3, at] - band[0, at] * columns[three, slot] - band[1, at] * columns[two, slot]
        columns[now, slot] = column - band[2, at] * columns[one, slot]
        row -= band[6, at - 3] * rows[three, slot] + band[5, at - 2] * rows[two, slot]
        rows[now, slot] = row - band[4, at - 1] * rows[one, slot]
    if i >= interior - 3:
        columns[now, 6], rows[now, 6] = last[3][interior - 1 - i], last[4][interior - 1 - i]
    for slot in range(7):
        for other in range(7):
            schur[slot, other] -= rows[now, slot] * columns[now, other]


@helper
def _less(total: Four, factor: float, values: Four) -> Four:
    a, b, c, d = values
    return total[0] - factor * a, total[1] - factor * b, total[2] - factor * c, total[3] - factor * d


@helper
def _unless_faded(recent: Any) -> Any:
    size = 0.0
    for turn in range(3):
        size += abs(recent[turn][0]) + abs(recent[turn][1]) + abs(recent[turn][2])
    if size < _NEGLIGIBLE:
        return (
            (0.0, 0.0, 0.0, recent[0][3]),
            (0.0, 0.0, 0.0, recent[1][3]),
            (0.0, 0.0, 0.0, recent[2][3]),
        ), 0
    return recent, 1


@helper
def _live(spikes: Matrix, turn: int) -> Four:
    return spikes[turn, 0], spikes[turn, 1], spikes[turn, 2], spikes[turn, 6]


@helper
def _middle_rows(band: Matrix, sign: float, spikes: Stack, schur: Matrix) -> None:
    """The same between those, where only the left separator and the border count, until the former fades."""
    stop, columns, rows = band.shape[1] - 9, spikes[0], spikes[1]
    c = _live(columns, 2), _live(columns, 1), _live(columns, 0)
    r = _live(rows, 2), _live(rows, 1), _live(rows, 0)
    s0 = s1 = s2 = s3 = _GONE
    for i in range(3, stop):
        at, e = i + 3, _alternating(sign, i)
        column = _less(_less((0.0, 0.0, 0.0, e * band[3, at]), band[0, at], c[2]), band[1, at], c[1])
        row = _less(_less((0.0, 0.0, 0.0, e), band[6, at - 3], r[2]), band[5, at - 2], r[1])
        column, row = _less(column, band[2, at], c[0]), _less(row, band[4, at - 1], r[0])
        c, r = (column, c[0], c[1]), (row, r[0], r[1])
        s0, s1 = _less(s0, row[0], column), _less(s1, row[1], column)
        s2, s3 = _less(s2, row[2], column), _less(s3, row[3], column)
        if i & 7 == 0:
            (c, in_columns), (r, in_rows) = _unless_faded(c), _unless_faded(r)
            if in_columns + in_rows == 0:
                break
    for k in range(4):
        slot = k if k < 3 else 6
        schur[0, slot] += s0[k]
        schur[1, slot] += s1[k]
        schur[2, slot] += s2[k]
        schur[6, slot] += s3[k]
        for turn in range(3):
            columns[(stop - 1 - turn) & 3, slot], rows[(stop - 1 - turn) & 3, slot] = c[turn][k], r[turn][k]


@helper
def complement(band: Matrix, sign: float, edges: Stack, spikes: Stack, schur: Matrix, last: Any) -> None:
    """The factored interior's Schur complement on the interface. `last` is what `decompose` ended with."""
    interior = band.shape[1] - 6
    for slot in range(8):
        for turn in range(4):
            spikes[0, turn, slot] = spikes[1, turn, slot] = 0.0
    for edge in range(min(interior, 6)):
        if edge == 3 and interior > 6:
            _middle_rows(band, sign, spikes, schur)
        _edge_row(band, _edge(edge, interior), sign, edges, spikes, schur, last)
    schur[6, 6] = -last[5]


@helper
def eliminate(band: Matrix, sign: float, edges: Stack, spikes: Stack, schur: Matrix) -> None:
    """Factors the interior and leaves its Schur complement on the interface. Spikes are not stored."""
    save_edges(band, sign, edges, schur)
    complement(band, sign, edges, spikes, schur, decompose(band, 0, band.shape[1] - 6, sign, UNTOUCHED))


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


@helper
def condense(band: Matrix, sign: float, edges: Stack, right: Vector, x: Vector, reduced: Vector) -> None:
    """This rank's share of the interface's right-hand side. `x` is scratch."""
    interior = right.size - 3
    reduced[6] = -sign * _substitute(band, right, 0.0, x)
    for slot in range(6):
        reduced[slot] = right[interior + slot - 3] if slot >= 3 else 0.0
        for edge in range(min(interior, 6)):
            reduced[slot] -= edges[1, edge, slot] * x[_edge(edge, interior)]


@helper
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
    """Returns where a rank's unknowns start once both halves of the period are interleaved, which gives a
    band.
    """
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
