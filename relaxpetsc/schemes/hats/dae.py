"""The paper's scheme. Both equations are tested against the + family:

    M0 a+' -  M(t) a-'                  = 2 lambda (phi, g(u))
    M0 a+' + (M(t) + rho(t) e e^T) a-'  = -(2 / epsilon) (phi, v - f(u))

With a- rotated by the whole shift, every block is a periodic band. Circulants commute, so the Newton
system [sigma M0, -sigma M; A, B] d = (b1, b2), where sigma is of order 1 / dt, becomes one scalar band:

    q = (sigma M0)^-1 b1      (A M + B M0) z = b2 - A q      d+ = M z + q      d- = M0 z
"""

import numpy as np

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.partition import Partition
from . import dae_kernels as kernels
from .algebra.band import BandSolver
from .algebra.stencils import Block, Stencils
from .basis.quadrature import Quadrature
from .basis.quadrature_kernels import PAD, add_moments
from .basis.shift import AT_REST
from .moving_mass import MovingMass
from .scheme import HatSetup
from .serial import dae_kernels as serial_kernels

_NOTHING = np.empty(0)


class Dae(MovingMass):
    serial_kernels = serial_kernels

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        super().__init__(setup, partition)
        self.quadrature = Quadrature(setup.law, partition.comm)
        shares = setup.families.shares
        self._relaxing = (shares[0], shares[1], 2 / setup.epsilon, 0.0)
        self._forcing = (shares[0], shares[1], 0.0, -2 * setup.speed)
        self._slopes = np.empty((7, partition.size + 3))
        self._first_slopes = np.empty((7, partition.size + 3 if setup.law.has_source else 0))
        self._solver = BandSolver(partition, partition.size)
        self._add_moments = compiled(add_moments, partition.comm)
        self._factor_interior = compiled(kernels.factor_interior, partition.comm)
        if setup.law.has_source:
            self._forcing_slopes = compiled(kernels.forcing_slopes, partition.comm)
        self._scalar_right = compiled(kernels.scalar_right, partition.comm)

    @classmethod
    def solves_exactly(cls, setup: HatSetup) -> bool:
        """A source spoils the first row's circulants by O(step g'), which a Krylov method makes good."""
        return not setup.law.has_source

    def subtract_forcing(self, time: float, state: Array, out: Array) -> None:
        shift, link = self.shift_at(time), self.quadrature.link
        for nodes, (plus, minus) in self.padded(state, shift, PAD, PAD):
            self._add_moments(link, plus, minus, shift.part, self._relaxing, out[1, nodes])
            if self.setup.law.has_source:
                self._add_moments(link, plus, minus, shift.part, self._forcing, out[0, nodes])

    def linearise(self, time: float, state: Array, sigma: float) -> None:
        shift, masses, link = self.shift_at(time), np.empty(7), self.quadrature.link
        self._shift, self._sigma, self._scale = shift, sigma, 1 / (sigma + 1 / self.setup.epsilon)
        plus = self.partition.fetch(state[0], 0, PAD, PAD, self.plus)
        minus = self.partition.fetch(state[1], shift.whole, PAD, PAD, self.minus)
        if self.setup.law.has_source:
            self._forcing_slopes(
                link, plus, minus, shift.part, self._forcing, masses, self._first_slopes, sigma
            )
        # e is an eigenvector of M0, with eigenvalue 1/3.
        band = self._solver.interior((-1) ** shift.lead * self._scale * sigma * self.rank_one(shift) / 3)
        self._factor_interior(
            link, plus, minus, shift.part, self._relaxing, masses, self._slopes, sigma, self._scale, *band
        )

    def stencils(self) -> Stencils:
        lead, first = self._shift.lead, self._first_slopes[:, 3:]
        if not self.setup.law.has_source:
            first = self._sigma * np.array([*AT_REST.mass[:3], *np.negative(self._shift.mass)])[:, None]
        blocks = []
        for row, diagonals in enumerate((first, self._slopes[:, 3:])):
            blocks += [Block(row, 0, -1, diagonals[:3]), Block(row, 1, -1 - lead, diagonals[3:])]
        rank_one = (-1) ** lead * self._sigma * self.rank_one(self._shift)
        return Stencils(self.partition, blocks, (0, 0), (0, self._shift.whole + lead), rank_one)

    def factor(self) -> None:
        self._solver.join()

    def solve(self, right: Array, out: Array) -> None:
        size, lead = self.partition.size, self._shift.lead
        q = self.mass_inverse(right[0], 1 / self._sigma)
        z = self.plus[:size]
        scratch = self.minus[: size + 3]
        self._scalar_right(self._slopes, right[1], q, self._scale, out[0])
        self._solver.solve(out[0], z)
        for nodes, (values,) in self.partition.stretches(1, 2, (z, -lead, scratch)):
            self.stencil(self._shift.mass, values, q[1:][nodes], out[0, nodes])
        for nodes, (values,) in self.partition.stretches(1, 2, (z, -lead - self._shift.whole, scratch)):
            self.stencil(AT_REST.mass, values, _NOTHING, out[1, nodes])
