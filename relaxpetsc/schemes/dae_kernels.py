"""The steps that reduce the DAE's Newton system to one scalar band, and back."""

from __future__ import annotations

from ..arrays import Matrix, MatrixIn, Vector, VectorIn
from ..expressions.compiler import Four, helper, reordering

_BLOCK = 512


def mass_product(plus: VectorIn, minus: VectorIn, mass: Four, first: Vector, second: Vector) -> float:
    """E without its rank-one term, on families padded by (1, 2). Returns the sum of (-1)^j minus_j."""
    return _mass_product(plus, minus, mass, first, second)


@reordering
def _mass_product(plus: VectorIn, minus: VectorIn, mass: Four, first: Vector, second: Vector) -> float:
    total = 0.0
    for j in range(first.size):
        at_rest = (plus[j] + 4 * plus[j + 1] + plus[j + 2]) * (1 / 6)
        moving = mass[0] * minus[j] + mass[1] * minus[j + 1] + mass[2] * minus[j + 2] + mass[3] * minus[j + 3]
        first[j], second[j] = at_rest - moving, at_rest + moving
        total += -minus[j + 1] if j & 1 else minus[j + 1]
    return total


def add_alternating(amount: float, out: Vector) -> None:
    for j in range(out.size):
        out[j] += -amount if j & 1 else amount


@helper
def _band_block(slopes: MatrixIn, start: int, m: Four, r: float, out: Matrix, first: int) -> None:
    """Two diagonals a loop: with more arrays at once, LLVM gives up on vectorising."""
    a0, a1, a2 = slopes[0, start:], slopes[1, start:], slopes[2, start:]
    b0, b1, b2, b3 = slopes[3, start:], slopes[4, start:], slopes[5, start:], slopes[6, start:]
    low, high = out[first, start : start + _BLOCK], out[first + 1, start:]
    for j in range(low.size):
        low[j], high[j] = m[0] * a0[j] + r * b0[j], m[1] * a0[j] + m[0] * a1[j] + r * (4 * b0[j] + b1[j])
    low, high = out[first + 2, start : start + _BLOCK], out[first + 3, start:]
    for j in range(low.size):
        from_a = m[2] * a0[j] + m[1] * a1[j] + m[0] * a2[j], m[3] * a0[j] + m[2] * a1[j] + m[1] * a2[j]
        from_b = b0[j] + 4 * b1[j] + b2[j], b1[j] + 4 * b2[j] + b3[j]
        low[j], high[j] = from_a[0] + r * from_b[0], from_a[1] + r * from_b[1]
    low, high = out[first + 4, start : start + _BLOCK], out[first + 5, start:]
    for j in range(low.size):
        low[j], high[j] = m[3] * a1[j] + m[2] * a2[j] + r * (b2[j] + 4 * b3[j]), m[3] * a2[j] + r * b3[j]


def scalar_band(slopes: MatrixIn, mass: Four, scale: float, lead: int, band: Matrix) -> None:
    """scale (A M + B M0), with its columns renumbered by `lead` to put the largest on the diagonal."""
    scaled = (scale * mass[0], scale * mass[1], scale * mass[2], scale * mass[3])
    for start in range(0, band.shape[1], _BLOCK):
        _band_block(slopes, start, scaled, scale / 6, band, 1 - lead)
    band[6 * lead] = 0.0


def scalar_right(slopes: MatrixIn, second: VectorIn, q: Vector, scale: float, out: Vector) -> None:
    """scale (b2 - A q), with q padded by one node."""
    a0, a1, a2 = slopes[0, 3:], slopes[1, 3:], slopes[2, 3:]
    for j in range(out.size):
        out[j] = scale * (second[j] - a0[j] * q[j] - a1[j] * q[j + 1] - a2[j] * q[j + 2])
