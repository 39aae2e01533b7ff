"""The steps that reduce the DAE's Newton system to one scalar band, and back."""

from __future__ import annotations

from ..arrays import Matrix, MatrixIn, Vector, VectorIn
from ..basis.compiler import Four, helper, reordering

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
def _diagonal(slopes: MatrixIn, start: int, in_a: Four, in_b: Four, out: Vector) -> None:
    a0, a1, a2 = slopes[0, start:], slopes[1, start:], slopes[2, start:]
    b0, b1, b2, b3 = slopes[3, start:], slopes[4, start:], slopes[5, start:], slopes[6, start:]
    for j in range(out.size):
        from_a = in_a[0] * a0[j] + in_a[1] * a1[j] + in_a[2] * a2[j]
        out[j] = from_a + in_b[0] * b0[j] + in_b[1] * b1[j] + in_b[2] * b2[j] + in_b[3] * b3[j]


def scalar_band(slopes: MatrixIn, mass: Four, scale: float, lead: int, band: Matrix) -> None:
    """scale (A M + B M0), with its columns renumbered by `lead` to put the largest on the diagonal."""
    m = (0.0, 0.0, 0.0, scale * mass[0], scale * mass[1], scale * mass[2], scale * mass[3], 0.0, 0.0, 0.0)
    r = (0.0, 0.0, 0.0, 0.0, scale / 6, 2 * scale / 3, scale / 6, 0.0, 0.0, 0.0, 0.0)
    for start in range(0, band.shape[1], _BLOCK):
        for diagonal in range(7):
            d = diagonal + lead
            in_a, in_b = (m[d + 2], m[d + 1], m[d], 0.0), (r[d + 3], r[d + 2], r[d + 1], r[d])
            _diagonal(slopes, start, in_a, in_b, band[diagonal, start : start + _BLOCK])


def scalar_right(slopes: MatrixIn, second: VectorIn, q: Vector, scale: float, out: Vector) -> None:
    """scale (b2 - A q), with q padded by one node."""
    a0, a1, a2 = slopes[0, 3:], slopes[1, 3:], slopes[2, 3:]
    for j in range(out.size):
        out[j] = scale * (second[j] - a0[j] * q[j] - a1[j] * q[j + 1] - a2[j] * q[j + 2])
