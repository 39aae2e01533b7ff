"""Each equation tested against its own family, which leaves no singular times:

    M0 a+-' = -(1 / epsilon) (phi+-, v - f(u)) +- lambda (phi+-, g(u))

With the families interleaved in the + frame, the Newton matrix is a periodic band of seven diagonals.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..basis.grid import AT_REST
from ..basis.quadrature import Quadrature
from ..basis.quadrature_kernels import PAD, add_moments, moment_slopes
from ..expressions.compiler import compiled
from ..parallel.ring import Ring
from . import galerkin_kernels as kernels
from .band import BandSolver
from .protocol import SemiDiscrete, Setup
from .resting import RestingMass
from .serial import galerkin_kernels as serial_kernels
from .stencils import Block, Stencils


class Galerkin(RestingMass):
    name = "galerkin"
    bytes_a_node = 750
    serial_kernels, band_rows = serial_kernels, 2

    def __init__(self, setup: Setup, ring: Ring) -> None:
        super().__init__(setup, ring)
        self.quadrature = Quadrature(setup.law, ring.comm)
        share, rate = setup.families.shares[0], 1 / setup.epsilon
        self._mixes = (share, -share, rate, -setup.speed), (-share, share, rate, setup.speed)
        self._slopes = np.empty((2, 7, ring.size + 3))
        self._solver, self._interleaved = BandSolver(ring, 2 * ring.size), np.empty((2, 2 * ring.size))
        self._add_moments, self._moment_slopes = (
            partial(compiled(kernel, ring.comm), self.quadrature.link)
            for kernel in (add_moments, moment_slopes)
        )
        self._interleave_band = compiled(kernels.interleave_band, ring.comm)
        self._interleave = compiled(kernels.interleave, ring.comm)

    def subtract_forcing(self, time: float, state: Array, out: Array) -> None:
        shift = self.setup.grid.shift(2 * self.setup.speed * time)
        for family, seen in enumerate((shift, -shift)):
            own = self.ring.fetch(state[family], 0, PAD, PAD)
            other = self.ring.fetch(state[1 - family], seen.whole, PAD, PAD)
            self._add_moments(own, other, seen.part, self._mixes[family], out[family])

    def linearise(self, time: float, state: Array, sigma: float) -> None:
        moved = self.setup.grid.shift(2 * self.setup.speed * time)
        self._turn, self._scale = moved.whole + 1, 1 / (sigma + 1 / self.setup.epsilon)
        masses = sigma * np.r_[AT_REST.mass[:3], np.zeros(4)]
        plus, minus = (
            self.ring.fetch(state[0], 0, PAD, PAD),
            self.ring.fetch(state[1], moved.whole, PAD, PAD + 1),
        )
        self._moment_slopes(plus, minus, moved.part, self._mixes[0], masses, self._slopes[0], 0)
        self._moment_slopes(minus[1:], plus, 1 - moved.part, self._mixes[1], masses, self._slopes[1], 0)

    def stencils(self) -> Stencils:
        plus, minus = self._slopes[:, :, 3:]
        blocks = [Block(0, 0, -1, plus[:3]), Block(0, 1, -2, plus[3:])]
        blocks += [Block(1, 1, -1, minus[:3]), Block(1, 0, -1, minus[3:])]
        return Stencils(self.ring, blocks, (0, self._turn), (0, self._turn))

    def factor(self) -> None:
        self._interleave_band(self._slopes, self._scale, self._solver.band)
        self._solver.factor()

    def solve(self, right: Array, out: Array) -> None:
        interleaved, solution = self._interleaved
        self._interleave(right[0], self.ring.fetch(right[1], self._turn), self._scale, interleaved)
        self._solver.solve(interleaved, solution)
        out[0] = solution[0::2]
        self.ring.fetch(solution[1::2], -self._turn, out=out[1])


def continuous(setup: Setup) -> Setup:
    """For a scheme that steps itself, the system that it approximates."""
    if issubclass(setup.kind, SemiDiscrete):
        return setup
    return replace(
        setup, kind=Galerkin, method=replace(setup.method, epsilon=setup.kind.effective_epsilon(setup))
    )
