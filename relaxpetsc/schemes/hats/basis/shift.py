"""How far one family of hats has moved past the other."""

from __future__ import annotations

from dataclasses import dataclass

from ....mesh.interval import IntervalMesh
from .mass_kernels import moving_mass, split_shift


@dataclass(frozen=True)
class Shift:
    """A distance in cells, k + s, with k whole and 0 <= s <= 1."""

    whole: int
    part: float

    @staticmethod
    def of(distance: float, mesh: IntervalMesh) -> Shift:
        return Shift(*split_shift(distance / mesh.spacing))

    def __neg__(self) -> Shift:
        return Shift(-self.whole - 1, 1 - self.part)

    @property
    def lead(self) -> int:
        """Past half a cell, the next column outweighs the diagonal; elimination is stable on the heavier."""
        return int(self.part >= 0.5)

    @property
    def mass(self) -> tuple[float, float, float, float]:
        return moving_mass(self.part)

    @property
    def mass_slope(self) -> tuple[float, float, float, float]:
        """The derivative of `mass` in s."""
        s, r = self.part, 1 - self.part
        return -r * r / 2, -2 * s + 1.5 * s * s, 2 * r - 1.5 * r * r, s * s / 2


AT_REST = Shift(0, 0.0)
