"""Interleaves `galerkin`'s two families, in which order its Newton matrix is a band."""

from __future__ import annotations

from ...arrays import Matrix, Stack, Vector, VectorIn
from ...expressions.compiler import helper


@helper
def interleave(first: VectorIn, second: VectorIn, scale: float, out: Vector) -> None:
    for j in range(first.size):
        out[2 * j], out[2 * j + 1] = scale * first[j], scale * second[j]


@helper
def separate(values: Vector, first: Vector, second: Vector) -> None:
    for j in range(first.size):
        first[j], second[j] = values[2 * j], values[2 * j + 1]


@helper
def interleave_band(slopes: Stack, scale: float, band: Matrix) -> None:
    """The band's diagonals alternate between the other family's slopes and the own."""
    for diagonal in range(7):
        slope = diagonal // 2 + (0 if diagonal & 1 else 3)
        band[diagonal, 0] = scale * slopes[1, slope, 1]
        interleave(slopes[0, slope, 2:], slopes[1, slope, 2:], scale, band[diagonal, 1:])
