"""A function of one variable as a polyline that misses none of its features."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, even
from .features import Function

_FIRST_POINTS = 1025
_TOLERANCE = 1e-3  # of the function's range; lower features count as noise
_PROBED = 0.382  # of the way along a side. Halfway, an oscillation could agree with the side by chance
_PARTS = 8  # into which a side is cut if the function leaves it
_MOST_ADDED = 2**19  # points, which follow some ten thousand periods of a wave
_ROUND_OFF = 1e-12  # of the function's size, or of the span


class Polyline(NamedTuple):
    """The points rise. A jump is a side whose length is round-off."""

    points: Array
    values: Array

    @property
    def range(self) -> float:
        """Zero if the values differ by no more than round-off."""
        low, high = float(self.values.min()), float(self.values.max())
        return high - low if high - low > _ROUND_OFF * max(-low, high) else 0.0

    @property
    def lowest_feature(self) -> float:
        return 2 * _TOLERANCE * self.range

    def jumps(self) -> Array:
        """Returns the sides that are jumps, by the number of their first point."""
        is_short = np.diff(self.points) <= 8 * _shortest(self.points[0], self.points[-1])
        return np.flatnonzero(is_short & (np.abs(np.diff(self.values)) > (self.lowest_feature or np.inf)))


def _shortest(start: float, end: float) -> float:
    return max(_ROUND_OFF * (end - start), 8 * np.spacing(max(abs(start), abs(end))))


def polyline(function: Function, span: tuple[float, float], rows: Array, cuts: Array) -> Polyline:
    """It passes through a table's `rows`, and both sides of each cut. What is not finite is left out."""
    (start, end), nudge = span, _shortest(*span)
    first = [even(start + nudge, end - nudge, _FIRST_POINTS), rows, cuts - nudge, cuts + nudge]
    points = np.unique(np.concatenate(first).clip(start + nudge, end - nudge))
    found = [(points, values := function(points))]
    sides = np.array([points[:-1], points[1:], values[:-1], values[1:]])
    low, high, room = np.inf, -np.inf, _MOST_ADDED
    with np.errstate(all="ignore"):
        while sides.size:
            (left, right, first_value, last_value), inside = sides, sides[0] + _PROBED * (sides[1] - sides[0])
            seen = function(inside)
            finite = np.r_[found[-1][1], seen]
            finite = finite[np.isfinite(finite)]
            low, high = finite.min(initial=low), finite.max(initial=high)
            miss = np.abs(seen - first_value - _PROBED * (last_value - first_value))
            allowed = max(_TOLERANCE * (high - low), _ROUND_OFF * max(-low, high))
            cut = np.flatnonzero((miss > allowed) & (right - left > 4 * nudge))[: room // _PARTS]
            if not len(cut):
                break
            points = left[cut, None] + (right - left)[cut, None] * even(0.0, 1.0, _PARTS + 1)
            values = function(points.ravel()).reshape(points.shape)
            found += [(inside[cut], seen[cut]), (points[:, 1:-1].ravel(), values[:, 1:-1].ravel())]
            sides = np.array([points[:, :-1], points[:, 1:], values[:, :-1], values[:, 1:]]).reshape(4, -1)
            room -= _PARTS * len(cut)
    points, values = map(np.concatenate, zip(*found, strict=True))
    points, kept = np.unique(points, return_index=True)
    is_finite = np.isfinite(values := values[kept])
    if is_finite.sum() < 2:
        return Polyline(np.array(span), np.zeros(2))
    return Polyline(points[is_finite], values[is_finite])
