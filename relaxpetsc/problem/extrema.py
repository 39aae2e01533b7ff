"""A function's extremes, from samples of it."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, even

_ROUNDS, _POINTS = 4, 514  # each narrows the search 256 times, and an even number avoids round values
_BESIDE = 2.0**-14  # of the samples' spacing


def summit(
    function: Callable[[Array], Array], points: Array, values: Array, sign: int, tolerance: float = 0.0
) -> tuple[float, float]:
    """Returns the greatest value of sign times the function, and its place. The points rise.

    It closes in on the best point, until its neighbours are within `tolerance` of it, or within round-off.
    """
    best = (-math.inf, float(points[0]))
    for turn in range(_ROUNDS + 1):
        values = function(points) if turn else values
        if math.isnan(values[index := int(values.argmax() if sign > 0 else values.argmin())]):
            index = int(np.where(np.isnan(values), -np.inf, sign * values).argmax())
        nearby = around(index, len(values))
        first, near = nearby.start, [sign * each for each in values[nearby].tolist()]
        best = max(best, (near[index - first], float(points[index])))
        if _is_settled(near, index - first, tolerance):
            break
        if not turn and index == first + 1:
            guess = _vertex(function, sign, points[first : first + 3].tolist(), near, tolerance)
            if guess and guess[0] >= best[0] - tolerance:
                return max(best, guess)
        points = even(points[max(index - 1, 0)], points[min(index + 1, len(points) - 1)], _POINTS)
    return best


def around(best: int, count: int) -> slice:
    """Returns all that `summit` needs of so many samples, if it is known which is the best."""
    first = min(max(best - 1, 0), count - 3)
    return slice(first, first + 4)


def _is_settled(near: list[float], best: int, tolerance: float) -> bool:
    """`near` are three or four samples in a row. The best is the second, unless it is at an end of all."""
    if best != 1:
        # The parabola through three samples at an end has its top beyond that end.
        top, middle, far = near[2::-1] if best else near[:3]
        return top - middle >= (middle - far) / 2 >= 0
    is_plateau = near[2:] == [near[1]] * 2
    return is_plateau or near[1] - min(near[0], near[2]) <= max(tolerance, 4 * math.ulp(near[1]))


def _vertex(
    function: Callable[[Array], Array], sign: int, places: list[float], near: list[float], tolerance: float
) -> tuple[float, float] | None:
    """At the top of the parabola through three samples, if the function proves level there."""
    left, right = places[1] - places[0], places[2] - places[1]
    rise, fall = (near[1] - near[0]) * right, (near[1] - near[2]) * left
    if not 0 < rise + fall < math.inf:
        return None
    top, gap = places[1] + (rise * right - fall * left) / (2 * (rise + fall)), _BESIDE * min(left, right)
    found = [sign * each for each in function(np.array([top - gap, top, top + gap])).tolist()]
    curved = 4 * _BESIDE**2 * (near[1] - min(near[0], near[2]))  # the most that the parabola falls there
    is_level = all(abs(found[1] - each) <= max(tolerance, 4 * math.ulp(found[1]), curved) for each in found)
    return (found[1], top) if is_level and top - gap < top else None
