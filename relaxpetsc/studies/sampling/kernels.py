"""Counts values into bins."""

from __future__ import annotations

from ...arrays import Indices, Matrix, Stack


def count(values: Matrix, batches: Indices, edges: Matrix, counts: Stack, extremes: Stack) -> None:
    """Adds values to the histograms.

    All are by point first. Bin k starts at edge k - 1, and `extremes` has each bin's least and greatest.

    There is one edge fewer than a power of two, so that the search needs no branch.
    """
    for point in range(len(values)):
        own = edges[point]
        for member in range(values.shape[1]):
            value, found, step = values[point, member], 0, (len(own) + 1) // 2
            while step:
                found += step * (own[found + step - 1] <= value)
                step //= 2
            counts[point, batches[member], found] += 1
            extremes[point, 0, found] = min(extremes[point, 0, found], value)
            extremes[point, 1, found] = max(extremes[point, 1, found], value)
