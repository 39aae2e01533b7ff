"""Each equation tested against its own family, which leaves no singular times:

    M0 a+-' = -(1 / epsilon) (phi+-, v - f(u)) +- lambda (phi+-, g(u))

With the families interleaved in the + frame, the Newton matrix is a periodic band of seven diagonals.
"""

from functools import partial

import numpy as np

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.partition import Partition
from . import galerkin_kernels as kernels
from .algebra.band import BandSolver
from .algebra.stencils import Block, Stencils
from .basis.quadrature import Quadrature
from .basis.quadrature_kernels import PAD, add_moments, moment_slopes
from .basis.shift import AT_REST, Shift
from .resting_mass import RestingMass
from .scheme import HatSetup
from .serial import galerkin_kernels as serial_kernels


class Galerkin(RestingMass):
    name = "galerkin"
    bytes_a_node = 750
    serial_kernels, band_rows = serial_kernels, 2

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        super().__init__(setup, partition)
        self.quadrature = Quadrature(setup.law, partition.comm)
        share, rate = setup.families.shares[0], 1 / setup.epsilon
        self._mixes = (share, -share, rate, -setup.speed), (-share, share, rate, setup.speed)
        self._slopes = np.empty((2, 7, partition.size + 3))
        self._solver = BandSolver(partition, 2 * partition.size)
        self._interleaved = np.empty((2, 2 * partition.size))
        self._add_moments, self._moment_slopes = (
            partial(compiled(kernel, partition.comm), self.quadrature.link)
            for kernel in (add_moments, moment_slopes)
        )
        self._interleave_band = compiled(kernels.interleave_band, partition.comm)
        self._interleave = compiled(kernels.interleave, partition.comm)

    def subtract_forcing(self, time: float, state: Array, out: Array) -> None:
        shift = Shift.of(2 * self.setup.speed * time, self.setup.mesh)
        for family, seen in enumerate((shift, -shift)):
            own = self.partition.fetch(state[family], 0, PAD, PAD)
            other = self.partition.fetch(state[1 - family], seen.whole, PAD, PAD)
            self._add_moments(own, other, seen.part, self._mixes[family], out[family])

    def linearise(self, time: float, state: Array, sigma: float) -> None:
        moved = Shift.of(2 * self.setup.speed * time, self.setup.mesh)
        self._turn, self._scale = moved.whole + 1, 1 / (sigma + 1 / self.setup.epsilon)
        masses = sigma * np.r_[AT_REST.mass[:3], np.zeros(4)]
        plus = self.partition.fetch(state[0], 0, PAD, PAD)
        minus = self.partition.fetch(state[1], moved.whole, PAD, PAD + 1)
        self._moment_slopes(plus, minus, moved.part, self._mixes[0], masses, self._slopes[0], 0)
        self._moment_slopes(minus[1:], plus, 1 - moved.part, self._mixes[1], masses, self._slopes[1], 0)

    def stencils(self) -> Stencils:
        plus, minus = self._slopes[:, :, 3:]
        blocks = [Block(0, 0, -1, plus[:3]), Block(0, 1, -2, plus[3:])]
        blocks += [Block(1, 1, -1, minus[:3]), Block(1, 0, -1, minus[3:])]
        return Stencils(self.partition, blocks, (0, self._turn), (0, self._turn))

    def factor(self) -> None:
        self._interleave_band(self._slopes, self._scale, self._solver.band)
        self._solver.factor()

    def solve(self, right: Array, out: Array) -> None:
        interleaved, solution = self._interleaved
        self._interleave(right[0], self.partition.fetch(right[1], self._turn), self._scale, interleaved)
        self._solver.solve(interleaved, solution)
        out[0] = solution[0::2]
        self.partition.fetch(solution[1::2], -self._turn, out=out[1])
