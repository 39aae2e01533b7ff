"""Products with the mass matrices, and the inverse of M0. All are divided by the cell width."""

from __future__ import annotations

import math

from ..arrays import Vector
from ..expressions.compiler import Four

# M0 = (1 + ROOT z)(1 + ROOT / z) / (6 ROOT), and ROOT^REACH is below round-off.
ROOT = 2 - math.sqrt(3)
REACH = 30


def stencil(weights: Four, values: Vector, added: Vector, out: Vector) -> None:
    """out_j = weights . values[j : j + 4], plus added_j unless that is empty."""
    for j in range(out.size):
        total = weights[0] * values[j] + weights[1] * values[j + 1]
        total += weights[2] * values[j + 2] + weights[3] * values[j + 3]
        out[j] = total + added[j] if added.size else total


def invert_mass(values: Vector, scale: float) -> None:
    """Replaces values by scale M0^-1 values, except within REACH of either end."""
    # Two nodes a turn halve the chain of dependent operations.
    before = 0.0
    for j in range(0, values.size - 1, 2):
        first = values[j]
        values[j] = first - ROOT * before
        before = (values[j + 1] - ROOT * first) + ROOT * ROOT * before
        values[j + 1] = before
    after, scale = 0.0, 6 * ROOT * scale
    for j in range(values.size - 1, 0, -2):
        first = values[j]
        values[j] = scale * (first - ROOT * after)
        after = (values[j - 1] - ROOT * first) + ROOT * ROOT * after
        values[j - 1] = scale * after
