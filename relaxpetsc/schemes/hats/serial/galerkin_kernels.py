"""`galerkin` on one rank. The equations are at the top of schemes/galerkin.py."""

from __future__ import annotations

from typing import Any

from ....arrays import Matrix
from ....expressions.compiler import helper
from ....expressions.foreign import matrix, stack, vector
from ..algebra.band_kernels import eliminate
from ..basis.mass_kernels import moving_mass, stencil
from ..basis.quadrature_kernels import PAD, add_moments, moment_slopes
from ..galerkin_kernels import interleave, interleave_band, separate
from .shared_kernels import (
    BAND,
    EDGES,
    EPSILON,
    LINK,
    MASSES,
    NEWTON,
    NUMBERS,
    PADDED,
    SCHUR,
    SCRATCH,
    SIGMA,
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
def _mix(work: int, family: int) -> Any:
    numbers = vector(work, NUMBERS)
    speed = (1 - 2 * family) * numbers[SPEED]
    return 0.5 / speed, -0.5 / speed, 1 / numbers[EPSILON], -speed


@helper
def _pair(work: int, state: Matrix, family: int, own_first: int, other_first: int) -> Any:
    both, size = matrix(work, PADDED), state.shape[1] + 2 * PAD
    for row in range(2):
        fetch(state[family ^ row], (other_first if row else own_first) - PAD, both[row, :size])
    return both[0, :size], both[1, :size]


@helper
def apply_mass(work: int, _time: float, rate: Matrix, out: Matrix) -> None:
    wide = matrix(work, PADDED)[0, : out.shape[1] + 3]
    for family in range(2):
        fetch(rate[family], -1, wide)
        stencil(_AT_REST, wide, wide[:0], out[family])


@helper
def subtract_forcing(work: int, time: float, state: Matrix, out: Matrix) -> None:
    (whole, part), link = shift_at(work, time), vector(work, LINK)
    for family in range(2):
        own, other = _pair(work, state, family, 0, -whole - 1 if family else whole)
        add_moments(link, own, other, 1 - part if family else part, _mix(work, family), out[family])


@helper
def solve_mass(work: int, _time: float, right: Matrix, out: Matrix) -> None:
    for family in range(2):
        fetch(mass_inverse(right[family], 1.0, matrix(work, SCRATCH)[0]), 1, out[family])


@helper
def factor(work: int, time: float, state: Matrix, sigma: float) -> None:
    (whole, part), numbers = shift_at(work, time), vector(work, NUMBERS)
    numbers[TIME], numbers[SIGMA] = time, sigma
    link, masses, slopes = vector(work, LINK), vector(work, MASSES), stack(work, SLOPES)
    for k in range(3):
        masses[k] = sigma * _AT_REST[k]
    for family in range(2):
        own, other = _pair(work, state, family, family * (whole + 1), 0 if family else whole)
        seen = 1 - part if family else part
        moment_slopes(link, own, other, seen, _mix(work, family), masses, slopes[family], 0)
    band = matrix(work, NEWTON + BAND)
    interleave_band(slopes, 1 / (sigma + 1 / numbers[EPSILON]), band)
    eliminate(
        band, 0.0, stack(work, NEWTON + EDGES), stack(work, NEWTON + SPIKES), matrix(work, NEWTON + SCHUR)
    )


@helper
def solve(work: int, right: Matrix, out: Matrix) -> None:
    numbers, scratch, size = vector(work, NUMBERS), matrix(work, SCRATCH), out.shape[1]
    turn, minus = shift_at(work, numbers[TIME])[0] + 1, matrix(work, PADDED)[0, :size]
    fetch(right[1], turn, minus)
    interleave(right[0], minus, 1 / (numbers[SIGMA] + 1 / numbers[EPSILON]), scratch[0])
    solve_band(work, NEWTON, 0.0, scratch[0, : 2 * size], scratch[1, : 2 * size])
    separate(scratch[1], out[0], minus)
    fetch(minus, -turn, out[1])


@helper
def multiply(work: int, values: Matrix, out: Matrix) -> None:
    whole, product = shift_at(work, vector(work, NUMBERS)[TIME])[0], matrix(work, SCRATCH)[0, : out.shape[1]]
    for family in range(2):
        own, other = _pair(work, values, family, family * (whole + 1), 0 if family else whole)
        d, a, b = stack(work, SLOPES)[family], own[PAD - 1 :], other[PAD - 1 :]
        for j in range(product.size):
            product[j] = d[0, j + 3] * a[j] + d[1, j + 3] * a[j + 1] + d[2, j + 3] * a[j + 2]
            product[j] += (
                d[3, j + 3] * b[j] + d[4, j + 3] * b[j + 1] + d[5, j + 3] * b[j + 2] + d[6, j + 3] * b[j + 3]
            )
        fetch(product, -family * (whole + 1), out[family])
