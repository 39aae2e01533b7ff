"""The sums over the initial data's graph that `waves.Graph` lists."""

from __future__ import annotations

from typing import Any

from ...arrays import VectorIn
from ...expressions.compiler import reordering


def graph_sums(x: VectorIn, u: VectorIn, speeds: VectorIn, length: float) -> Any:
    """Returns the sums that make a `Graph`.

    Each sample is joined to the next, and the last one to the first.
    """
    return _graph_sums(x, u, speeds, length)


@reordering
def _graph_sums(x: VectorIn, u: VectorIn, speeds: VectorIn, length: float) -> Any:
    last, least_width = x.size - 1, 1e-15 * length
    seam = abs(x[0] + length - x[last]) + least_width
    rise = along = area = plain = bend = speed_rise = steepening = 0.0
    low = high = u[0]
    before = (u[last] - u[last - 1]) / (x[last] - x[last - 1] + least_width)
    for i in range(-1, last):
        width = x[i + 1] - x[i] + least_width if i >= 0 else seam
        step, turn, between = u[i + 1] - u[i], speeds[i + 1] - speeds[i], (speeds[i] + speeds[i + 1]) / 2
        rise, along, plain = rise + abs(step), along + abs(step) * between, plain + width * between
        area, inverse = area + width * (u[i] - u[0] + step / 2), 1 / width
        bend, before = bend + abs(step * inverse - before), step * inverse
        speed_rise, steepening = speed_rise + abs(turn), max(steepening, -turn * inverse)
        low, high = min(low, u[i]), max(high, u[i])
    mean_speed, mean = along / rise if rise else plain / length, area / length
    variance = variation = 0.0
    for i in range(-1, last):
        width = x[i + 1] - x[i] if i >= 0 else seam
        step, turn = u[i + 1] - u[i], speeds[i + 1] - speeds[i]
        variance += abs(step) * ((speeds[i] - mean_speed + turn / 2) ** 2 + turn * turn / 12)
        variation += width * abs(u[i] - u[0] + step / 2 - mean)
    return (
        mean_speed,
        variance / rise if rise else 0.0,
        variation,
        rise,
        bend,
        high - low,
        speed_rise,
        steepening,
    )
