"""The nodes, and how far one family of hats has moved past the other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# Round-off in t must not decide on which side of a singular time a stage falls.
_SNAP = 1e-9


@dataclass(frozen=True)
class Grid:
    domain: tuple[float, float]
    cells: int

    @property
    def length(self) -> float:
        return self.domain[1] - self.domain[0]

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    def nodes(self, part: slice = slice(None)) -> Array:
        return self.domain[0] + self.spacing * np.arange(*part.indices(self.cells))

    def shift(self, distance: float) -> Shift:
        cells = distance / self.spacing
        if abs(2 * cells - round(2 * cells)) < _SNAP:
            cells = round(2 * cells) / 2
        return Shift(math.floor(cells), cells - math.floor(cells))


@dataclass(frozen=True)
class Shift:
    """A distance in cells, k + s, with k whole and 0 <= s <= 1."""

    whole: int
    part: float

    def __neg__(self) -> Shift:
        return Shift(-self.whole - 1, 1 - self.part)

    @property
    def lead(self) -> int:
        """Past half a cell, the next column outweighs the diagonal; elimination is stable on the heavier."""
        return int(self.part >= 0.5)

    @property
    def mass(self) -> tuple[float, float, float, float]:
        """Row j of M / dx, in columns j + k - 1 to j + k + 2: the cubic B-spline at s."""
        s, r = self.part, 1 - self.part
        return r**3 / 6, 2 / 3 - s * s + s**3 / 2, 2 / 3 - r * r + r**3 / 2, s**3 / 6

    @property
    def mass_slope(self) -> tuple[float, float, float, float]:
        """The derivative of `mass` in s."""
        s, r = self.part, 1 - self.part
        return -r * r / 2, -2 * s + 1.5 * s * s, 2 * r - 1.5 * r * r, s * s / 2


AT_REST = Shift(0, 0.0)
