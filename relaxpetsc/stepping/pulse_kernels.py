"""Finds the peaks of a polyline that stand out. SciPy's routine for that takes half a second to import."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector, VectorIn
from ..expressions.compiler import helper

_SPIRE = 8.0  # a pulse narrows by more than this in half its height only where another stands on it
_FOOT = 1e-3  # of a pulse's height: where it begins and ends


@helper
def _valleys(values: Vector, first: int, direction: int, floor: float, lowest: Vector) -> None:
    """For each point, the least value back to a higher one. Beyond the ends the values are at the floor."""
    higher, depth = np.empty(len(values), np.int64), 0
    for count in range(len(values)):
        index = first + direction * count
        low = values[index]
        # Of two equal peaks only one stands out from the other.
        while depth and (
            values[higher[depth - 1]] < values[index]
            or (direction < 0 and values[higher[depth - 1]] == values[index])
        ):
            depth -= 1
            low = min(low, lowest[higher[depth]])
        lowest[index] = low if depth else floor
        higher[depth], depth = index, depth + 1


@helper
def _reach(values: Vector, top: int, direction: int, level: float) -> int:
    """Returns the first point on that side of the top which is not above the level, or else the last there
    is.
    """
    index = top
    while 0 <= index + direction < len(values) and values[index] > level:
        index += direction
    return index


@helper
def _crossing(points: VectorIn, values: Vector, top: int, direction: int, level: float) -> float:
    outer = _reach(values, top, direction, level)
    if values[outer] > level:
        return float(points[outer])
    inner = outer - direction
    share = (level - values[outer]) / (values[inner] - values[outer])
    return float(points[outer] + share * (points[inner] - points[outer]))


@helper
def _width(points: VectorIn, values: Vector, top: int, depth: float) -> float:
    level = values[top] - depth
    return _crossing(points, values, top, 1, level) - _crossing(points, values, top, -1, level)


@helper
def _spire(points: VectorIn, values: Vector, top: int, height: float, least: float) -> float:
    """Returns the height of a far narrower pulse that stands on this one's top, or zero."""
    low, high = height / 4, height / 2
    while _SPIRE * _width(points, values, top, low) >= _width(points, values, top, high):
        low, high = low / 2, low
        if low < least:
            return 0.0
    narrow = _width(points, values, top, low)
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if _width(points, values, top, middle) < _SPIRE * narrow else (low, middle)
    return low


def peaks(points: VectorIn, values: Vector, least: float, sizes: Matrix, places: Indices) -> int:
    """Finds the peaks whose prominence is over `least`, each followed by any spire on it; returns their
    number.

    `sizes` gets each one's height and its width at half of that, and `places` its first, highest and last
    point, three at a time.
    """
    left, right, count = np.empty(len(values)), np.empty(len(values)), 0
    _valleys(values, 0, 1, values.min(), left)
    _valleys(values, len(values) - 1, -1, values.min(), right)
    for top in range(len(values)):
        height = values[top] - max(left[top], right[top])
        while height > least and count < len(sizes):
            foot = values[top] - (1 - _FOOT) * height
            sizes[count, 0], sizes[count, 1] = height, _width(points, values, top, height / 2)
            places[3 * count], places[3 * count + 1] = _reach(values, top, -1, foot), top
            places[3 * count + 2], count = _reach(values, top, 1, foot), count + 1
            height = _spire(points, values, top, height, least)
    return count


def paint(places: Indices, steps: Matrix, slopes: Vector, longest: Vector) -> None:
    """Lowers each side's `longest` step to what the pulses over it ask for.

    A row of `steps` has the step for the whole pulse, that for a jump in it, and an area: a side of slope s
    asks for the root of that area over s.
    """
    for pulse in range(len(steps)):
        for side in range(places[3 * pulse], places[3 * pulse + 2]):
            own = max(steps[pulse, 1], np.sqrt(steps[pulse, 2] / (slopes[side] + 1e-300)))
            longest[side] = min(longest[side], steps[pulse, 0], own)
