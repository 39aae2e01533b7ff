"""The mass matrix of the paper's DAE, for one pair of families, with its singular times:

E(t) = [M0, -M(t); M0, M(t) + rho(t) e e^T]
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.partition import Partition, Stretch
from ...problem.method import Method
from . import dae_kernels as kernels
from .algebra.band import BandSolver
from .basis import mass_kernels
from .basis.quadrature_kernels import PAD
from .basis.shift import Shift
from .scheme import OFF_ROUND, HatSetup, SemiDiscrete

_GOLDEN = ((3 - math.sqrt(5)) / 2, (math.sqrt(5) - 1) / 2)
_NOTHING = np.empty(0)
# In cells. A shorter step resolves the singular time, and a stage further from it sees a tame mass matrix.
_LONG_STEP, _NEAR_SINGULAR = 0.1, 0.01
_SIGNED_RHO = 0.1  # about a third of M0's least eigenvalue; any positive value is stable


class MovingMass(SemiDiscrete):
    name = "dae"

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        super().__init__(setup, partition)
        self.plus, self.minus = np.empty((2, partition.size + 2 * PAD))
        self._mass_factored: Shift | None = None
        self._regularisation = self.regularisation(setup, partition.cells)
        self.stencil = compiled(mass_kernels.stencil, partition.comm)
        self._mass_product = compiled(kernels.mass_product, partition.comm)
        self._add_alternating = compiled(kernels.add_alternating, partition.comm)

    @classmethod
    def complete(cls, method: Method, length: float) -> Method:
        kind = method.regularisation or "signed"
        # The paper's rho is epsilon, but it acts as a length cubed: other units must keep its size.
        epsilon, cube = method.epsilon or 0.0, (length / 2) ** 3
        papers = epsilon if 1e-5 <= epsilon / cube <= 1 else 1e-3 * cube
        return replace(
            method, regularisation=kind, rho=method.rho or (_SIGNED_RHO if kind == "signed" else papers)
        )

    @classmethod
    def fit_step(cls, setup: HatSetup, step: float, centred: bool) -> float:
        """Stages that keep falling near singular times pump up the shortest waves, so avoid that.

        A shift a step of an odd over an even number of cells puts centred stages evenly on both
        sides of each singular time. For other methods a golden ratio at least never repeats.
        """
        crossing = setup.mesh.spacing / (2 * setup.speed)
        cells = step / crossing * OFF_ROUND
        if centred:
            quarters = 2 * math.floor(2 * cells - 0.5) + 1
            return crossing * max(0.5 / math.ceil(0.5 / cells), quarters / 4)
        choices = [math.floor(cells - part) + part for part in _GOLDEN]
        return crossing * max(
            *choices, *(1 / (math.ceil(max(1 / cells - part, 1)) + part) for part in _GOLDEN if cells < 1)
        )

    @classmethod
    def remedy(cls, setup: HatSetup, step: float) -> str:
        text = f"{super().remedy(setup, step)} --scheme galerkin has no singular times, and is sturdier."
        unstable = " The constant regularisation is itself unstable unless --rho is large."
        return text + unstable * (setup.method.regularisation == "constant")

    @classmethod
    def near_singular(cls, setup: HatSetup, times: Array, step: float) -> Array:
        pace = 2 * setup.speed / setup.mesh.spacing
        return (np.abs(pace * times % 1 - 0.5) < _NEAR_SINGULAR) & (pace * step > _LONG_STEP)

    @classmethod
    def regularisation(cls, setup: HatSetup, nodes: int) -> tuple[float, bool]:
        """Odd N has no singular mode."""
        rho, signed = setup.method.rho, setup.method.regularisation != "constant"
        if nodes % 2 or rho is None:
            return 0.0, signed
        return (rho if signed else rho / setup.mesh.spacing**3) / nodes, signed

    def shift_at(self, time: float) -> Shift:
        return Shift.of(2 * self.setup.speed * time, self.setup.mesh)

    def rank_one(self, shift: Shift) -> float:
        return kernels.rank_one_weight(*self._regularisation, shift.whole, shift.part)

    def padded(self, state: Array, shift: Shift, left: int, right: int) -> list[Stretch]:
        """Returns both families in the + frame."""
        size = self.partition.size + left + right
        plus, minus = (state[0], 0, self.plus[:size]), (state[1], shift.whole, self.minus[:size])
        return self.partition.stretches(left, right, plus, minus)

    def apply_mass(self, time: float, rate: Array, out: Array) -> None:
        shift, local = self.shift_at(time), 0.0
        for nodes, (plus, minus) in self.padded(rate, shift, 1, 2):
            local += (-1) ** nodes.start * self._mass_product(
                plus, minus, shift.mass, out[0, nodes], out[1, nodes]
            )
        if weight := self.rank_one(shift):
            sign = -1.0 if self.partition.start % 2 else 1.0
            self._add_alternating(weight * sign * self.partition.sum(sign * local), out[1])

    def moving_mass(self, time: float, minus: Array, slope: bool = False) -> Array:
        """M(t) minus, or its derivative in t."""
        shift, out = self.shift_at(time), np.empty(self.partition.size)
        weights = shift.mass_slope if slope else shift.mass
        self.stencil(weights, self.partition.fetch(minus, shift.whole, 1, 2), _NOTHING, out)
        return out * (2 * self.setup.speed / self.setup.mesh.spacing) if slope else out

    @cached_property
    def _mass_solver(self) -> BandSolver:
        return BandSolver(self.partition, self.partition.size)

    def solve_mass(self, time: float, right: Array, out: Array) -> None:
        """The rows' difference is (2 M + rho e e^T) a-' = b2 - b1."""
        shift = self.shift_at(time)
        lead, solver = shift.lead, self._mass_solver
        if shift != self._mass_factored:
            solver.band[:] = np.roll([0, 0, *shift.mass, 0], -lead)[:, None]
            solver.factor((-1) ** lead * self.rank_one(shift) / 2)
            self._mass_factored = shift
        solver.solve((right[1] - right[0]) / 2, out[0])
        self.partition.fetch(out[0], -shift.whole - lead, out=out[1])
        out[0] = self.mass_inverse(right[0] + self.moving_mass(time, out[1]))[1:-1]
