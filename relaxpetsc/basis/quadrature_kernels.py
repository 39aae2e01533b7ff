"""Integrals against one family's hats of a function of both families.

Arrays hold `PAD` nodes of halo on each side, and the other family is rotated by the whole shift. Its
kink cuts each cell in two. A `rule` lists, for the Gauss points of both pieces, their places in the own
cell, their places in the other's, and their weights. The integrand is

    h = relaxing (v - f(u)) + forcing g(u),   u = own_share own + other_share other,   v = (own + other) / 2

with `mix` = (own_share, other_share, relaxing, forcing). All results are divided by the cell width.
"""

from __future__ import annotations

from typing import Any

from ..arrays import Matrix, Vector, VectorIn
from ..expressions.compiler import (
    HAS_SOURCE,
    Four,
    flux,
    flux_slope,
    helper,
    load_parameters,
    source,
    source_slope,
)

PAD = 4
BLOCK = 256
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


def add_moments(
    own: VectorIn, other: VectorIn, gauss: Vector, mix: Four, parameters: VectorIn, work: Matrix, out: Vector
) -> None:
    """out_j += the integral of phi_j h."""
    rule, p = load_rule(gauss), load_parameters(parameters)
    lefts, rights = work[0], work[1]
    for start in range(0, out.size, BLOCK):
        target = out[start : start + BLOCK]
        a, b = own[start + PAD - 1 :], other[start + PAD - 1 :]
        for cell in range(target.size + 1):
            first = _piece_moments(a, b, cell, 0, rule, mix, p)
            second = _piece_moments(a, b, cell, 1, rule, mix, p)
            lefts[cell], rights[cell] = first[0] + second[0], first[1] + second[1]
        for node in range(target.size):
            target[node] += rights[node] + lefts[node + 1]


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


@helper
def _add_pair(first: Vector, second: Vector, constant: float, out: Vector) -> None:
    for node in range(out.size):
        out[node] = first[node] + second[node + 1] + constant


def moment_slopes(
    own: VectorIn,
    other: VectorIn,
    gauss: Vector,
    mix: Four,
    parameters: VectorIn,
    constants: Vector,
    work: Matrix,
    out: Matrix,
    offset: int,
) -> None:
    """Seven diagonals of the moments' Jacobian, each plus its constant, for rows -3 to n - 1.

    The first three are in own nodes j - 1 to j + 1, and the rest in the other's j - 1 to j + 2. They
    go to `out` from column `offset` on.
    """
    rule, p = load_rule(gauss), load_parameters(parameters)
    # One array with constant offsets, so that LLVM can see that the stores do not overlap.
    flat, row = work.ravel(), BLOCK + 8
    count = min(own.size, other.size) - 2 * PAD + 3
    for start in range(0, count, BLOCK):
        stop = min(start + BLOCK, count)
        a, b = own[start:], other[start:]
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
        # A node takes from the cell on its left, then from that on its right. Row 9 of `work` is zero.
        for diagonal, (left, right) in enumerate(((1, 9), (2, 0), (9, 1), (6, 9), (7, 3), (8, 4), (9, 5))):
            _add_pair(
                work[left], work[right], constants[diagonal], out[diagonal, offset + start : offset + stop]
            )
