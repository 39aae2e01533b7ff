"""What the systems share whose mass matrix is M0 for each family."""

from ...arrays import Array
from .basis.mass import apply_mass
from .scheme import SemiDiscrete


class RestingMass(SemiDiscrete):
    def apply_mass(self, time: float, rate: Array, out: Array) -> None:
        out[:] = apply_mass(self.partition.fetch(rate, 0, 1, 1), 1.0)

    def solve_mass(self, time: float, right: Array, out: Array) -> None:
        for family, row in enumerate(right):
            out[family] = self.mass_inverse(row)[1:-1]
