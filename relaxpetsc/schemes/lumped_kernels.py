"""Many steps of the lumped scheme on one cache-sized tile after another.

A step reads each entry once and overwrites it with the new value of a node a little to its left, so
loads and stores are aligned and neighbours travel in registers. Each step spoils `STENCIL` more
entries at the tile's start.
"""

from __future__ import annotations

from typing import Any

from ..arrays import Matrix, Vector, VectorIn
from ..basis.compiler import HAS_SOURCE, flux, flux_slope, helper, load_parameters, source

LIMITED = False
COMPRESSIVE = False
STENCIL = 1
STEPS_A_TILE = 32
LANES = 32  # tiles are padded to a multiple of this, which leaves no scalar remainder


@helper
def forced(u: float, time: float, p: Any) -> float:
    """u after that much time under the source alone, by Heun's method."""
    if not HAS_SOURCE:
        return u
    slope = source(u, p)
    return u + 0.5 * time * (slope + source(u + time * slope, p))


@helper
def _lesser(a: float, b: float) -> float:
    return a if a < b else b


@helper
def _greater(a: float, b: float) -> float:
    return a if a > b else b


@helper
def _within(value: float, first: float, second: float) -> float:
    """The nearest number to `value` that lies between zero and both bounds."""
    return _lesser(
        _greater(value, _lesser(_greater(first, second), 0.0)), _greater(_lesser(first, second), 0.0)
    )


@helper
def _relaxed_step(plus: Vector, minus: Vector, speed: float, omega: float, step: float, p: Any) -> None:
    plus_behind = 0.0
    for i in range(plus.size):
        u = (plus[i] - minus[i]) * (0.5 / speed)
        change = omega * (flux(u, p) - 0.5 * (plus[i] + minus[i]))
        plus_here, minus_here = plus[i] + change, minus[i] + change
        if HAS_SOURCE:
            gain = speed * (forced(u, 0.5 * step, p) - u)
            plus_here, minus_here = plus_here + gain, minus_here - gain
            u = (plus_behind - minus_here) * (0.5 / speed)
            gain = speed * (forced(u, 0.5 * step, p) - u)
            plus[i], minus[i] = plus_behind + gain, minus_here - gain
        else:
            plus[i], minus[i] = plus_behind, minus_here
        plus_behind = plus_here


@helper
def _limited_step(values: Vector, speed: float, strength: float, step: float, p: Any) -> None:
    """`right` and `left` are the equilibria w+ / lambda and -w- / lambda, which both rise with u."""
    inverse = 1 / speed
    gain = strength / 8 if COMPRESSIVE else strength / 4
    loss = gain * inverse * inverse
    u1 = right1 = left1 = rise1 = left_rise1 = weight1 = outgoing2 = 0.0
    for i in range(values.size):
        u = forced(values[i], 0.5 * step, p)
        f, slope = flux(u, p), flux_slope(u, p)
        right, left = u + inverse * f, u - inverse * f
        rise = u - u1
        trend = rise + rise1 if COMPRESSIVE else _within(rise, rise, rise1)
        excess = _within(weight1 * trend, right - right1, left_rise1)
        values[i] = forced(0.5 * (outgoing2 + (left1 - excess)), 0.5 * step, p)
        outgoing2, left_rise1, weight1 = right1 + excess, left - left1, gain - loss * slope * slope
        u1, right1, left1, rise1 = u, right, left, rise


@helper
def _copy(origin: Vector, target: Vector) -> None:
    for i in range(target.size):
        target[i] = origin[i]


def advance(
    state: Matrix,
    size: int,
    steps: int,
    wraps: bool,
    speed: float,
    weight: float,
    step: float,
    parameters: VectorIn,
    tile: Matrix,
) -> None:
    """Steps the first `size` columns in place. `weight` is omega, or the limiter's strength.

    After them comes a halo of STENCIL columns a step, unless `wraps` says that this is the whole ring.
    """
    p, rows = load_parameters(parameters), state.shape[0]
    while steps > 0:
        now = min(steps, STEPS_A_TILE)
        steps -= now
        spoilt = STENCIL * now
        if wraps:
            for row in range(rows):
                for i in range(spoilt):
                    state[row, size + i] = state[row, i]
        wanted = size if wraps else size + STENCIL * steps
        tiles = -(-wanted // (tile.shape[1] - spoilt))
        width = -(-wanted // tiles)
        for start in range(0, wanted, width):
            length = min(width, wanted - start) + spoilt
            padded = -(-length // LANES) * LANES
            for row in range(rows):
                _copy(state[row, start:], tile[row, :length])
                for i in range(length, padded):
                    tile[row, i] = tile[row, length - 1]
            for done in range(now):
                first = STENCIL * done // LANES * LANES
                if LIMITED:
                    _limited_step(tile[0, first:padded], speed, weight, step, p)
                else:
                    _relaxed_step(tile[0, first:padded], tile[1, first:padded], speed, weight, step, p)
            for row in range(rows):
                _copy(tile[row, spoilt:], state[row, start : start + length - spoilt])
