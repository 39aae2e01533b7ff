"""Many steps of the lumped scheme on one cache-sized tile after another.

A step is one pass that overwrites the tile, with what a node needs of its left neighbour carried in
registers. It spoils one entry at the tile's start, and `STENCIL` - 1 at its end.
"""

from __future__ import annotations

from typing import Any

from ...arrays import Matrix, Vector, VectorIn
from ...expressions.compiler import HAS_SOURCE, flux, flux_slope, helper, load_parameters, reordering, source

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
    """Returns the nearest number to `value` that lies between zero and both bounds."""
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
def _force(values: Vector, time: float, p: Any) -> None:
    for i in range(values.size if HAS_SOURCE else 0):
        values[i] = forced(values[i], time, p)


@reordering
def _limited_step(values: Vector, speed: float, strength: float, step: float, p: Any) -> None:
    """`right` and `left` are the equilibria w+ / lambda and -w- / lambda, which both rise with u."""
    inverse = 1 / speed
    gain = strength / 8 if COMPRESSIVE else strength / 4
    loss = gain * inverse * inverse
    _force(values, 0.5 * step, p)
    left_behind, right = values[0] - inverse * flux(values[0], p), values[1] + inverse * flux(values[1], p)
    from_behind = right
    for i in range(values.size - LANES):
        behind, u, ahead = values[i], values[i + 1], values[i + 2]
        left = u - inverse * flux(u, p)
        right_ahead = ahead + inverse * flux(ahead, p)
        slope = flux_slope(u, p)
        trend = ahead - behind if COMPRESSIVE else _within(ahead - u, ahead - u, u - behind)
        excess = _within((gain - loss * slope * slope) * trend, right_ahead - right, left - left_behind)
        onward = right + excess
        values[i] = 0.5 * (from_behind + (left - excess))
        from_behind, right, left_behind = onward, right_ahead, left
    _force(values, 0.5 * step, p)


@helper
def copy(origin: Vector, target: Vector) -> None:
    """Copies as many values as the target takes. Unlike numba's assignment of slices, it checks nothing."""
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

    After them comes a halo of STENCIL columns a step, unless `wraps` says that this is the whole period.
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
        tiles = -(-wanted // (tile.shape[1] - LANES - spoilt))
        width = -(-wanted // tiles)
        for start in range(0, wanted, width):
            length = min(width, wanted - start) + spoilt
            padded = -(-length // LANES) * LANES + LANES
            for row in range(rows):
                copy(state[row, start:], tile[row, :length])
                for i in range(length, padded):
                    tile[row, i] = tile[row, length - 1]
            for _ in range(now):
                if LIMITED:
                    _limited_step(tile[0, :padded], speed, weight, step, p)
                else:
                    _relaxed_step(tile[0, :padded], tile[1, :padded], speed, weight, step, p)
            for row in range(rows):
                copy(tile[row, now:], state[row, start : start + length - spoilt])
