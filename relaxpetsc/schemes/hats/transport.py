"""One family, for w_t + lambda w_x = g(w). The hats do the transport, and the source the rest:

M0 a' = (phi, g(w))
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import InputError, quoted
from ...expressions.compiler import compiled
from ...expressions.tree import number
from ...parallel.partition import Partition
from ...problem.law import Law, law_of
from ...problem.method import Method
from ...problem.problem import Problem
from .algebra.band import BandSolver
from .algebra.stencils import Block, Stencils
from .basis.field import Families
from .basis.quadrature import Quadrature
from .basis.quadrature_kernels import PAD, add_moments, moment_slopes
from .basis.shift import AT_REST
from .resting_mass import RestingMass
from .scheme import HatSetup, round_step

_STEP_SHARE = 0.01  # of the source's time, which leaves a second-order method an error near 1e-5
_SOURCE_ONLY = (1.0, 0.0, 0.0, -1.0)


class Transport(RestingMass):
    name = "transport"
    relaxes = False

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        super().__init__(setup, partition)
        self.quadrature = Quadrature(setup.law, partition.comm)
        self._add_moments, self._moment_slopes = (
            partial(compiled(kernel, partition.comm), self.quadrature.link)
            for kernel in (add_moments, moment_slopes)
        )
        self._slopes = np.empty((7, partition.size + 3))
        self._solver = BandSolver(partition, partition.size)

    @classmethod
    def resolve(cls, method: Method, problems: Sequence[Problem]) -> Method:
        """The speed is the given one, or the slope of a linear flux, or else 1."""
        if method.drift:
            raise InputError("--scheme transport moves with the data already. Drop --drift.")
        speeds = [] if method.speed is None else [method.speed]
        for problem in (problem for problem in problems if problem.flux is not None):
            low, high = problem.profile.range
            around = (low - (abs(low) or 1.0) / 2 * (low == high), high)
            slopes = law_of(problem, (low, high)).at(problem.parameters).scan("flux_slope", around)
            speeds += [float(slopes[0]), float(slopes.min()), float(slopes.max())]
            if not np.ptp(speeds) <= 1e-9 * abs(speeds[0]):
                raise InputError(
                    "--scheme transport moves everything at one speed, but the flux "
                    f"{quoted(problem.flux_formula)} is not that speed times u. "
                    "Give --speed and no flux, or use another scheme."
                )
        return replace(super().resolve(method, problems), speed=speeds[0] if speeds else 1.0)

    @classmethod
    def adapt_law(cls, law: Law, method: Method) -> Law:
        """The hats' motion is all of the flux, so the kernels see none, whatever the speed."""
        return Law.of(number(0), law.trees["source"], bool(law.program.constants))

    @classmethod
    def families(cls, speed: float) -> Families:
        return Families((speed,), (1.0,))

    @classmethod
    def equilibrium(cls, law: Law, speed: float, u: Array) -> Array:
        return u[None]

    @classmethod
    def effective_epsilon(cls, setup: HatSetup) -> float:
        return 0.0

    @classmethod
    def default_step(cls, setup: HatSetup) -> float:
        """Returns a step that resolves the source.

        Only the source limits the step. The other times merely leave steps enough for the frames.
        """
        longest = max(setup.problem.t_end, _half_lap(setup)) or 1.0
        return _STEP_SHARE / max(setup.source_rate, 1 / longest)

    @classmethod
    def fit_step(cls, setup: HatSetup, step: float, centred: bool) -> float:
        return round_step(step, _half_lap(setup) or step)

    def subtract_forcing(self, time: float, state: Array, out: Array) -> None:
        padded = self.partition.fetch(state[0], 0, PAD, PAD)
        self._add_moments(padded, padded, 0.0, _SOURCE_ONLY, out[0])

    def linearise(self, time: float, state: Array, sigma: float) -> None:
        padded, self._sigma = self.partition.fetch(state[0], 0, PAD, PAD), sigma
        masses = sigma * np.r_[AT_REST.mass[:3], np.zeros(4)]
        self._moment_slopes(padded, padded, 0.0, _SOURCE_ONLY, masses, self._slopes, 0)

    def stencils(self) -> Stencils:
        return Stencils(self.partition, [Block(0, 0, -1, self._slopes[:3, 3:])], (0,), (0,))

    def factor(self) -> None:
        self._solver.band[:] = 0.0
        self._solver.band[2:5] = self._slopes[:3] / self._sigma
        self._solver.factor()

    def solve(self, right: Array, out: Array) -> None:
        self._solver.solve(right[0] / self._sigma, out[0])


def _half_lap(setup: HatSetup) -> float:
    """Returns the time to travel half the domain, or 0 at rest."""
    return setup.mesh.length / (2 * abs(setup.speed)) if setup.speed else 0.0
