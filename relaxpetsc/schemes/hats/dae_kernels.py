"""The steps that reduce the DAE's Newton system to one scalar band, and back."""

from __future__ import annotations

from ...arrays import Matrix, MatrixIn, Stack, Vector, VectorIn
from ...expressions.compiler import Four, helper, reordering
from .algebra.band_kernels import UNTOUCHED, complement, decompose, save_edges
from .basis.mass_kernels import moving_mass
from .basis.quadrature_kernels import BLOCK, PAD, moment_slopes

_AT_REST = moving_mass(0.0)
_EDGE_ROWS = 9  # the band's last, which couple to its separator


@helper
def rank_one_weight(size: float, signed: bool, whole: int, part: float) -> float:
    """Returns the weight of (-1)^j (-1)^k in the rotated frame."""
    if signed and part != 0.5:
        return size if part < 0.5 else -size
    return -size if whole & 1 else size


@helper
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


@helper
def add_alternating(amount: float, out: Vector) -> None:
    for j in range(out.size):
        out[j] += -amount if j & 1 else amount


@helper
def _scalar_band(slopes: MatrixIn, start: int, stop: int, part: float, scale: float, out: Matrix) -> None:
    """scale (A M + B M0), with its columns renumbered to put the largest on the diagonal.

    Two diagonals a loop: with more arrays at once, LLVM gives up on vectorising.
    """
    mass, r, first = moving_mass(part), scale / 6, int(part < 0.5)
    m = scale * mass[0], scale * mass[1], scale * mass[2], scale * mass[3]
    a0, a1, a2 = slopes[0, start:], slopes[1, start:], slopes[2, start:]
    b0, b1, b2, b3 = slopes[3, start:], slopes[4, start:], slopes[5, start:], slopes[6, start:]
    unused = out[6 - 6 * first, start:stop]
    for j in range(unused.size):
        unused[j] = 0.0
    low, high = out[first, start:stop], out[first + 1, start:]
    for j in range(low.size):
        low[j], high[j] = m[0] * a0[j] + r * b0[j], m[1] * a0[j] + m[0] * a1[j] + r * (4 * b0[j] + b1[j])
    low, high = out[first + 2, start:stop], out[first + 3, start:]
    for j in range(low.size):
        from_a = m[2] * a0[j] + m[1] * a1[j] + m[0] * a2[j], m[3] * a0[j] + m[2] * a1[j] + m[1] * a2[j]
        from_b = b0[j] + 4 * b1[j] + b2[j], b1[j] + 4 * b2[j] + b3[j]
        low[j], high[j] = from_a[0] + r * from_b[0], from_a[1] + r * from_b[1]
    low, high = out[first + 4, start:stop], out[first + 5, start:]
    for j in range(low.size):
        low[j], high[j] = m[3] * a1[j] + m[2] * a2[j] + r * (b2[j] + 4 * b3[j]), m[3] * a2[j] + r * b3[j]


@helper
def _set_masses(part: float, own: float, other: float, masses: Vector) -> None:
    mass = moving_mass(part)
    for k in range(7):
        masses[k] = own * _AT_REST[k] if k < 3 else other * mass[k - 3]


@helper
def forcing_slopes(
    link: Vector,
    plus: VectorIn,
    minus: VectorIn,
    part: float,
    mix: Four,
    masses: Vector,
    slopes: Matrix,
    sigma: float,
) -> None:
    """The Jacobian's first block row, if there is a source. `masses` is scratch."""
    _set_masses(part, sigma, -sigma, masses)
    moment_slopes(link, plus, minus, part, mix, masses, slopes, 0)


@helper
def factor_interior(
    link: Vector, plus: VectorIn, minus: VectorIn, part: float, mix: Four, masses: Vector, slopes: Matrix,
    sigma: float, scale: float, band: Matrix, sign: float, edges: Stack, spikes: Stack, schur: Matrix,
) -> None:  # fmt: skip
    """Computes the Jacobian's second block row, the scalar band and that band's elimination, a cached block
    at a time.
    """
    _set_masses(part, sigma, sigma, masses)
    count, carried = band.shape[1], UNTOUCHED
    # The last rows come first as well, since the edges are saved before any row is factored.
    for turn in range(-BLOCK if count > BLOCK else 0, count, BLOCK):
        start, stop = (count - _EDGE_ROWS, count) if turn < 0 else (turn, min(turn + BLOCK, count))
        end = stop + 2 * PAD - 3
        moment_slopes(link, plus[start:end], minus[start:end], part, mix, masses, slopes, start)
        _scalar_band(slopes, start, stop, part, scale, band)
        if turn == 0:
            save_edges(band, sign, edges, schur)
        if turn >= 0:
            carried = decompose(band, max(start - 3, 0), min(stop - 3, count - 6), sign, carried)
    complement(band, sign, edges, spikes, schur, carried)


@helper
def scalar_right(slopes: MatrixIn, second: VectorIn, q: Vector, scale: float, out: Vector) -> None:
    """scale (b2 - A q), with q padded by one node."""
    a0, a1, a2 = slopes[0, 3:], slopes[1, 3:], slopes[2, 3:]
    for j in range(out.size):
        out[j] = scale * (second[j] - a0[j] * q[j] - a1[j] * q[j + 1] - a2[j] * q[j + 2])
