"""Polygons with a row for each vertex: x, from 0 to 1 over the domain, and then the quantities."""

from __future__ import annotations

import numpy as np

from ...arrays import Indices, Matrix, Stack, Vector, VectorIn
from ...expressions.compiler import helper


def thin(points: Matrix, weights: Vector, area: float, height: float, kept: Indices) -> int:
    """Douglas and Peucker's method: a side stays once it cuts off under `area`, or under `height`.

    Returns how many vertices are kept.
    """
    waiting = np.empty(len(points), np.int64)
    waiting[0], depth, first, count = len(points) - 1, 1, 0, 1
    kept[0] = 0
    while depth:
        last = waiting[depth - 1]
        width = points[last, 0] - points[first, 0]
        per_width = 1 / width if width > 0 else 0.0
        cut, greatest, farthest = 0.0, 0.0, first
        for index in range(first + 1, last):
            share, gap = (points[index, 0] - points[first, 0]) * per_width, 0.0
            for column in range(1, points.shape[1]):
                start = points[first, column]
                line = start + share * (points[last, column] - start)
                gap += weights[column] * abs(points[index, column] - line)
            cut += gap * (points[index + 1, 0] - points[index - 1, 0])
            if gap > greatest:
                greatest, farthest = gap, index
        if cut > 2 * area and greatest > height:
            waiting[depth], depth = farthest, depth + 1
        else:
            kept[count], count, first, depth = last, count + 1, last, depth - 1
    return count


@helper
def value_on(curve: Matrix, after: int, x: float, column: int) -> float:
    """`after` is the first vertex beyond x. Past its ends a curve is level."""
    if after == 0 or after == len(curve):
        return float(curve[max(after - 1, 0), column])
    share = (x - curve[after - 1, 0]) / (curve[after, 0] - curve[after - 1, 0])
    return float(curve[after - 1, column] + share * (curve[after, column] - curve[after - 1, column]))


def distances(ours: Stack, theirs: Matrix, starts: Indices, found: Matrix) -> None:
    """Exact L1 distances over the domain, by curve and quantity. `theirs` has its curves end to end."""
    for row in range(len(ours)):
        first, second = ours[row], theirs[starts[row] : starts[row + 1]]
        x, i, j = 0.0, 0, 0
        while x < 1:
            while i < len(first) and first[i, 0] <= x:
                i += 1
            while j < len(second) and second[j, 0] <= x:
                j += 1
            end = min(first[i, 0] if i < len(first) else 1.0, second[j, 0] if j < len(second) else 1.0, 1.0)
            if not end > x:
                found[row] = np.inf
                break
            for column in range(1, first.shape[1]):
                near = value_on(first, i, x, column) - value_on(second, j, x, column)
                far = value_on(first, i, end, column) - value_on(second, j, end, column)
                both = abs(near) + abs(far)
                mean = both if near * far >= 0 else (near * near + far * far) / both
                found[row, column - 1] += mean * (end - x) / 2
            x = end


@helper
def make_graph(flat: Vector, bounds: Matrix, pools: Matrix, curve: Matrix) -> None:
    """Turns x and then each quantity at the vertices into the graph of a function within `bounds`.

    A fold becomes a shock of equal area: neighbours out of order are pooled, each weighed by the rise beside
    it. `pools` is scratch, of three rows. If periodic `curve` has room for two laps, which cover the domain.
    """
    count = pools.shape[1]
    places, weights, ends = pools[0], pools[1], pools[2]
    weights[:] = 1e-12
    for column in range(1, curve.shape[1]):
        low, high, values = bounds[0, column - 1], bounds[1, column - 1], flat[column * count :]
        scale = 1 / (high - low + 1e-100)
        for index in range(count):
            curve[index, column] = min(max(values[index], low), high)
        for index in range(1, count - 1):
            weights[index] += scale * (
                abs(values[index + 1] - values[index]) + abs(values[index] - values[index - 1])
            )
    top = -1
    for index in range(count):
        place, weight = flat[index], weights[index]
        while top >= 0 and places[top] > place:
            weight += weights[top]
            place += weights[top] / weight * (places[top] - place)
            top -= 1
        top += 1
        places[top], weights[top], ends[top] = place, weight, index
    laps, top = np.floor(places[0]) + 1 if len(curve) > count else 0.0, 0
    for index in range(count):
        top += ends[top] < index
        curve[index, 0] = places[top] - laps
    for index in range(len(curve) - count):
        curve[count + index, 0] = max(curve[index, 0] + 1, curve[count - 1, 0])
        for column in range(1, curve.shape[1]):
            curve[count + index, column] = curve[index, column]


def make_graphs(flats: Matrix, bounds: Matrix, curves: Stack) -> None:
    pools = np.empty((3, flats.shape[1] // curves.shape[2]))
    for row in range(len(flats)):
        make_graph(flats[row], bounds, pools, curves[row])


def values_at(
    curves: Stack, column: int, x: VectorIn, start: float, length: float, wraps: bool, out: Matrix
) -> bool:
    """Writes to `out` one quantity of each curve, at x in the problem's unit.

    False if an x is outside the domain.
    """
    per_length = 1 / length
    for row in range(len(curves)):
        curve, after = curves[row], 0
        for index in range(len(x)):
            place = (x[index] - start) * per_length
            if wraps:
                place -= np.floor(place)
            if not -1e-9 <= place <= 1 + 1e-9:
                return False
            if after and curve[after - 1, 0] > place:
                low = 0
                while low < after:
                    middle = (low + after) // 2
                    low, after = (middle + 1, after) if curve[middle, 0] <= place else (low, middle)
            while after < len(curve) and curve[after, 0] <= place:
                after += 1
            out[row, index] = value_on(curve, after, place, column)
    return True
