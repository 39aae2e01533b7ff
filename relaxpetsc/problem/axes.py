"""A box of parameters, in coordinates in which it is a cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .parameters import Range


@dataclass(frozen=True, eq=False)
class Axes:
    """The parameters that vary, each mapped to [-1, 1]; by its logarithm, where that is more even."""

    names: tuple[str, ...]
    lows: Array
    highs: Array
    logarithmic: Array

    @staticmethod
    def of_ranges(ranges: Mapping[str, Range]) -> Axes:
        return Axes(tuple(ranges), *map(np.array, zip(*ranges.values(), strict=True)))

    @staticmethod
    def spanning(names: Sequence[str], values: Array) -> Axes:
        def widest_gap(column: Array) -> float:
            return float(np.diff(np.sort(column)).max() / np.ptp(column))

        logarithmic = [v.min() > 0 and widest_gap(np.log(v)) < 0.7 * widest_gap(v) for v in values.T]
        return Axes(tuple(names), values.min(axis=0), values.max(axis=0), np.array(logarithmic))

    @cached_property
    def table(self) -> Array:
        """Rows of whether to take the logarithm, the middle, and the half width."""
        lows, highs = self._even(self.lows), self._even(self.highs)
        return np.array([self.logarithmic, (lows + highs) / 2, (highs - lows) / 2], float)

    def _even(self, values: Array) -> Array:
        return np.where(self.logarithmic, np.log(np.maximum(values, 1e-300)), values)

    def places(self, values: Array) -> Array:
        return (self._even(values) - self.table[1]) / self.table[2]

    def values(self, places: Array) -> Array:
        even = self.table[1] + self.table[2] * places
        found = np.where(self.logarithmic, np.exp(even * self.logarithmic), even)
        return np.where(places <= -1, self.lows, np.where(places >= 1, self.highs, found))
