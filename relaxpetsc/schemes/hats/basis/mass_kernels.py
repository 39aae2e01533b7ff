"""Products with the mass matrices, and the inverse of M0. All are divided by the cell width."""

from __future__ import annotations

import math
from typing import Any

from ....arrays import Matrix, Vector
from ....expressions.compiler import Four, helper

# M0 = (1 + ROOT z)(1 + ROOT / z) / (6 ROOT), and ROOT^REACH is below round-off.
ROOT = 2 - math.sqrt(3)
REACH = 30
_SNAP = 1e-9  # round-off in t must not decide on which side of a singular time a stage falls


@helper
def split_shift(cells: float) -> Any:
    """A distance as whole cells and a part of one."""
    nearest = math.floor(2 * cells + 0.5)
    if abs(2 * cells - nearest) < _SNAP:
        cells = nearest / 2
    return math.floor(cells), cells - math.floor(cells)


@helper
def moving_mass(s: float) -> Four:
    """Row j of M / dx, in columns j + k - 1 to j + k + 2, at a shift of k + s: the cubic B-spline at s."""
    r = 1 - s
    return r * r * r / 6, 2 / 3 - s * s + s * s * s / 2, 2 / 3 - r * r + r * r * r / 2, s * s * s / 6


@helper
def stencil(weights: Four, values: Vector, added: Vector, out: Vector) -> None:
    """out_j = weights . values[j : j + 4], plus added_j unless that is empty."""
    for j in range(out.size):
        total = weights[0] * values[j] + weights[1] * values[j + 1]
        total += weights[2] * values[j + 2] + weights[3] * values[j + 3]
        out[j] = total + added[j] if added.size else total


def invert_factor(rows: Matrix) -> None:
    """Solves x_j + ROOT x_{j+1} = row_j round a whole period, in place."""
    cells = rows.shape[1]
    for row in range(len(rows)):
        after = 0.0
        for j in range(REACH, -1, -1):
            after = rows[row, j % cells] - ROOT * after
        for j in range(cells - 1, -1, -1):
            after = rows[row, j] = rows[row, j] - ROOT * after


@helper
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
