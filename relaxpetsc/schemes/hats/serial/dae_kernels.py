"""`dae` on one rank. The equations are at the top of schemes/dae.py."""

from __future__ import annotations

from typing import Any

from ....arrays import Matrix
from ....expressions.compiler import helper
from ....expressions.foreign import matrix, stack, vector
from ..algebra.band_kernels import eliminate
from ..basis.mass_kernels import moving_mass, stencil
from ..basis.quadrature_kernels import PAD, add_moments
from ..dae_kernels import (
    add_alternating,
    factor_interior,
    forcing_slopes,
    mass_product,
    rank_one_weight,
    scalar_right,
)
from .shared_kernels import (
    BAND,
    EDGES,
    EPSILON,
    FORCED,
    LINK,
    MASS,
    MASS_TIME,
    MASSES,
    NEWTON,
    NUMBERS,
    PADDED,
    RHO,
    SCHUR,
    SCRATCH,
    SIGMA,
    SIGNED,
    SLOPES,
    SPEED,
    SPIKES,
    TIME,
    fetch,
    mass_inverse,
    shift_at,
    solve_band,
)

_AT_REST = moving_mass(0.0)


@helper
def _padded(work: int, state: Matrix, whole: int, left: int, right: int) -> Any:
    """Both families in the + frame."""
    both, size = matrix(work, PADDED), state.shape[1] + left + right
    for family in range(2):
        fetch(state[family], family * whole - left, both[family, :size])
    return both[0, :size], both[1, :size]


@helper
def _rank_one(work: int, whole: int, part: float) -> float:
    numbers = vector(work, NUMBERS)
    return rank_one_weight(numbers[RHO], numbers[SIGNED] != 0, whole, part)


@helper
def _mix(work: int, row: int) -> Any:
    numbers = vector(work, NUMBERS)
    share = 0.5 / numbers[SPEED]
    return (share, -share, 2 / numbers[EPSILON], 0.0) if row else (share, -share, 0.0, -2 * numbers[SPEED])


@helper
def _border(work: int, whole: int, part: float) -> float:
    """Returns the weight of e e^T in the scalar band. e is an eigenvector of M0, with eigenvalue 1/3."""
    numbers, sign = vector(work, NUMBERS), -1.0 if part >= 0.5 else 1.0
    return sign * numbers[SIGMA] / (numbers[SIGMA] + 1 / numbers[EPSILON]) * _rank_one(work, whole, part) / 3


@helper
def apply_mass(work: int, time: float, rate: Matrix, out: Matrix) -> None:
    whole, part = shift_at(work, time)
    plus, minus = _padded(work, rate, whole, 1, 2)
    sawtooth = mass_product(plus, minus, moving_mass(part), out[0], out[1])
    add_alternating(_rank_one(work, whole, part) * sawtooth, out[1])


@helper
def subtract_forcing(work: int, time: float, state: Matrix, out: Matrix) -> None:
    whole, part = shift_at(work, time)
    plus, minus = _padded(work, state, whole, PAD, PAD)
    for row in range(0 if vector(work, NUMBERS)[FORCED] else 1, 2):
        add_moments(vector(work, LINK), plus, minus, part, _mix(work, row), out[row])


@helper
def solve_mass(work: int, time: float, right: Matrix, out: Matrix) -> None:
    (whole, part), numbers, size = shift_at(work, time), vector(work, NUMBERS), out.shape[1]
    lead, mass, scratch = int(part >= 0.5), moving_mass(part), matrix(work, SCRATCH)
    weight = (0.5 - lead) * _rank_one(work, whole, part)
    if time != numbers[MASS_TIME]:
        numbers[MASS_TIME], band = time, matrix(work, MASS + BAND)
        for diagonal in range(7):
            entry = mass[diagonal + lead - 2] if 0 <= diagonal + lead - 2 < 4 else 0.0
            for j in range(band.shape[1]):
                band[diagonal, j] = entry
        edges = stack(work, MASS + EDGES)
        spikes = stack(work, MASS + SPIKES)
        schur = matrix(work, MASS + SCHUR)
        eliminate(band, 1.0 if weight else 0.0, edges, spikes, schur)
    half, wide = scratch[0, :size], scratch[1, : size + 3]
    for j in range(size):
        half[j] = (right[1, j] - right[0, j]) / 2
    solve_band(work, MASS, weight, half, out[0])
    fetch(out[0], -whole - lead, out[1])
    fetch(out[1], whole - 1, wide)
    stencil(mass, wide, right[0], half)
    fetch(mass_inverse(half, 1.0, scratch[1]), 1, out[0])


@helper
def factor(work: int, time: float, state: Matrix, sigma: float) -> None:
    (whole, part), numbers = shift_at(work, time), vector(work, NUMBERS)
    numbers[TIME], numbers[SIGMA] = time, sigma
    plus, minus = _padded(work, state, whole, PAD, PAD)
    link, masses, slopes = vector(work, LINK), vector(work, MASSES), stack(work, SLOPES)
    if numbers[FORCED]:
        forcing_slopes(link, plus, minus, part, _mix(work, 0), masses, slopes[0], sigma)
    factor_interior(
        link, plus, minus, part, _mix(work, 1), masses, slopes[1], sigma, 1 / (sigma + 1 / numbers[EPSILON]),
        matrix(work, NEWTON + BAND), 1.0 if _border(work, whole, part) else 0.0,
        stack(work, NEWTON + EDGES), stack(work, NEWTON + SPIKES), matrix(work, NEWTON + SCHUR),
    )  # fmt: skip


@helper
def solve(work: int, right: Matrix, out: Matrix) -> None:
    numbers, scratch, size = vector(work, NUMBERS), matrix(work, SCRATCH), out.shape[1]
    whole, part = shift_at(work, numbers[TIME])
    q, z = mass_inverse(right[0], 1 / numbers[SIGMA], scratch[0]), scratch[1, :size]
    scalar_right(stack(work, SLOPES)[1], right[1], q, 1 / (numbers[SIGMA] + 1 / numbers[EPSILON]), out[0])
    solve_band(work, NEWTON, _border(work, whole, part), out[0], z)
    wide = matrix(work, PADDED)[0, : size + 3]
    for family in range(2):
        fetch(z, -int(part >= 0.5) - family * whole - 1, wide)
        stencil(_AT_REST if family else moving_mass(part), wide, q[:0] if family else q[1:], out[family])


@helper
def multiply(work: int, values: Matrix, out: Matrix) -> None:
    numbers, slopes = vector(work, NUMBERS), stack(work, SLOPES)
    whole, part = shift_at(work, numbers[TIME])
    plus, minus = _padded(work, values, whole, 1, 2)
    sawtooth = mass_product(plus, minus, moving_mass(part), out[0], out[1])
    for row in range(2):
        d, target = slopes[row], out[row]
        for j in range(target.size):
            own = d[0, j + 3] * plus[j] + d[1, j + 3] * plus[j + 1] + d[2, j + 3] * plus[j + 2]
            other = d[3, j + 3] * minus[j] + d[4, j + 3] * minus[j + 1] + d[5, j + 3] * minus[j + 2]
            total = own + other + d[6, j + 3] * minus[j + 3]
            target[j] = total if row or numbers[FORCED] else numbers[SIGMA] * target[j]
    add_alternating(numbers[SIGMA] * _rank_one(work, whole, part) * sawtooth, out[1])
