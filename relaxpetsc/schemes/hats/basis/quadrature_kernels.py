"""Integrals against one family's hats of a function of both families.

Arrays hold `PAD` nodes of halo on each side, and the other family is rotated by the whole shift. Its
kink cuts each cell in two. A `rule` lists, for the Gauss points of both pieces, their places in the own
cell, their places in the other's, and their weights. The integrand is

    h = relaxing (v - f(u)) + forcing g(u),   u = own_share own + other_share other,   v = (own + other) / 2

with `mix` = (own_share, other_share, relaxing, forcing). All results are divided by the cell width.

Only `moments` and `slopes` are compiled for each law. Other kernels reach them through a `Quadrature`'s
`link`, by the two helpers at the end, and so serve every law.
"""

from __future__ import annotations

from typing import Any

from ....arrays import Matrix, Vector, VectorIn
from ....expressions.compiler import (
    HAS_SOURCE,
    Four,
    flux,
    flux_slope,
    helper,
    load_parameters,
    source,
    source_slope,
)
from ....expressions.foreign import Status, call_at, matrix_at, vector_at

PAD = 4
BLOCK = 256
RULE = 10  # the tile's row for the rule. The next two hold its values at a shift of 0, and its slopes.
TILE = (RULE + 3, BLOCK + 8)
POINTS = 2  # a piece; set for each law
load_rule: Any = None


@helper
def _families(own: VectorIn, other: VectorIn, cell: int, piece: int, here: float, there: float) -> Any:
    near = other[cell + piece]
    return own[cell] + here * (own[cell + 1] - own[cell]), near + there * (other[cell + piece + 1] - near)


@helper
def _piece_moments(
    own: VectorIn, other: VectorIn, cell: int, piece: int, rule: Any, mix: Four, p: Any
) -> Any:
    left = right = 0.0
    for point in range(piece * POINTS, (piece + 1) * POINTS):
        here, there, weight = rule[point], rule[2 * POINTS + point], rule[4 * POINTS + point]
        a, b = _families(own, other, cell, piece, here, there)
        u = mix[0] * a + mix[1] * b
        h = mix[2] * (0.5 * (a + b) - flux(u, p))
        if HAS_SOURCE:
            h += mix[3] * source(u, p)
        left += weight * (1 - here) * h
        right += weight * here * h
    return left, right


@helper
def _rule(work: Matrix, part: float) -> Any:
    for k in range(6 * POINTS):
        work[RULE, k] = work[RULE + 1, k] + part * work[RULE + 2, k]
    return load_rule(work[RULE])


def moments(
    own: int, other: int, count: int, part: float, m0: float, m1: float, m2: float, m3: float,
    parameters: int, tile: int, out: int,
) -> Status:  # fmt: skip
    work, mix = matrix_at(tile, TILE[0], TILE[1]), (m0, m1, m2, m3)
    rule, p = _rule(work, part), load_parameters(vector_at(parameters, 0))
    lefts, rights = work[0], work[1]
    for start in range(0, count, BLOCK):
        target = vector_at(out + 8 * start, min(BLOCK, count - start))
        a, b = vector_at(own + 8 * (start + PAD - 1), 0), vector_at(other + 8 * (start + PAD - 1), 0)
        for cell in range(target.size + 1):
            first = _piece_moments(a, b, cell, 0, rule, mix, p)
            second = _piece_moments(a, b, cell, 1, rule, mix, p)
            lefts[cell], rights[cell] = first[0] + second[0], first[1] + second[1]
        for node in range(target.size):
            target[node] += rights[node] + lefts[node + 1]
    return 0


@helper
def _piece_slopes(own: VectorIn, other: VectorIn, cell: int, piece: int, rule: Any, mix: Four, p: Any) -> Any:
    """Element matrices: own against own (three entries, by symmetry), and own against other."""
    ll = lr = rr = l0 = l1 = r0 = r1 = 0.0
    for point in range(piece * POINTS, (piece + 1) * POINTS):
        here, there, weight = rule[point], rule[2 * POINTS + point], rule[4 * POINTS + point]
        a, b = _families(own, other, cell, piece, here, there)
        u = mix[0] * a + mix[1] * b
        in_u = -mix[2] * flux_slope(u, p)
        if HAS_SOURCE:
            in_u += mix[3] * source_slope(u, p)
        in_own, in_other = 0.5 * mix[2] + mix[0] * in_u, 0.5 * mix[2] + mix[1] * in_u
        left, right = weight * (1 - here), weight * here
        ll += left * (1 - here) * in_own
        lr += left * here * in_own
        rr += right * here * in_own
        l0 += left * (1 - there) * in_other
        l1 += left * there * in_other
        r0 += right * (1 - there) * in_other
        r1 += right * there * in_other
    return ll, lr, rr, l0, l1, r0, r1


def slopes(
    own: int, other: int, count: int, part: float, m0: float, m1: float, m2: float, m3: float,
    parameters: int, tile: int, constants: int, out: int, width: int,
) -> Status:  # fmt: skip
    mix, rule = (m0, m1, m2, m3), _rule(matrix_at(tile, TILE[0], TILE[1]), part)
    p = load_parameters(vector_at(parameters, 0))
    # One array with constant offsets, so that LLVM can see that the stores do not overlap.
    flat, row = vector_at(tile, 0), TILE[1]
    for start in range(0, count, BLOCK):
        stop = min(start + BLOCK, count)
        a, b = vector_at(own + 8 * start, 0), vector_at(other + 8 * start, 0)
        for cell in range(min(stop - start + 1, BLOCK + 1)):
            first = _piece_slopes(a, b, cell, 0, rule, mix, p)
            second = _piece_slopes(a, b, cell, 1, rule, mix, p)
            flat[cell] = first[0] + second[0]
            flat[row + cell] = first[1] + second[1]
            flat[2 * row + cell] = first[2] + second[2]
            flat[3 * row + cell] = first[3]
            flat[4 * row + cell] = first[4] + second[3]
            flat[5 * row + cell] = second[4]
            flat[6 * row + cell] = first[5]
            flat[7 * row + cell] = first[6] + second[5]
            flat[8 * row + cell] = second[6]
        # A node takes from the cell on its left, then from that on its right. Row 9 of the tile is zero.
        for diagonal in range(7):
            left, right = (1, 2, 9, 6, 7, 8, 9)[diagonal], (9, 0, 1, 9, 3, 4, 5)[diagonal]
            lefts, rights = vector_at(tile + 8 * row * left, 0), vector_at(tile + 8 * (row * right + 1), 0)
            target = vector_at(out + 8 * (diagonal * width + start), 0)
            constant = vector_at(constants, 7)[diagonal]
            for node in range(stop - start):
                target[node] = lefts[node] + rights[node] + constant
    return 0


@helper
def add_moments(link: Vector, own: VectorIn, other: VectorIn, part: float, mix: Four, out: Vector) -> None:
    """out_j += the integral of phi_j h."""
    call_at(int(link[0]), (own, other, out.size, part, *mix, int(link[2]), int(link[3]), out))


@helper
def moment_slopes(
    link: Vector, own: VectorIn, other: VectorIn, part: float, mix: Four, constants: Vector,
    out: Matrix, offset: int,
) -> None:  # fmt: skip
    """Seven diagonals of the moments' Jacobian, each plus its constant, for rows -3 to n - 1.

    The first three are in own nodes j - 1 to j + 1, and the rest in the other's j - 1 to j + 2. They
    go to `out` from column `offset` on.
    """
    count, place = min(own.size, other.size) - 2 * PAD + 3, (int(link[2]), int(link[3]))
    call_at(int(link[1]), (own, other, count, part, *mix, *place, constants, out[0, offset:], out.shape[1]))
