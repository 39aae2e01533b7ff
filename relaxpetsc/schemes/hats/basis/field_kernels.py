"""Reads rows of hats between their nodes."""

from __future__ import annotations

from ....arrays import Vector, VectorIn


def add_interpolated(values: VectorIn, places: VectorIn, offset: float, share: float, out: Vector) -> None:
    """out += share times the values, joined by lines, at the places plus the offset."""
    for i in range(out.size):
        place = places[i] + offset
        node = min(max(int(place), 0), values.size - 2)
        out[i] += share * (values[node] + (place - node) * (values[node + 1] - values[node]))
