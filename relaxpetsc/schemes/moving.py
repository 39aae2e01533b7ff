"""The mass matrix of the paper's DAE, for one pair of families, with its singular times:

E(t) = [M0, -M(t); M0, M(t) + rho(t) e e^T]
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..basis import mass_kernels
from ..basis.grid import Shift
from ..basis.quadrature_kernels import PAD
from ..expressions.compiler import compiled
from ..parallel.ring import Ring, Stretch
from ..problem.method import Method
from . import dae_kernels as kernels
from .band import BandSolver
from .protocol import OFF_ROUND, SemiDiscrete, Setup

_GOLDEN = ((3 - math.sqrt(5)) / 2, (math.sqrt(5) - 1) / 2)
_NOTHING = np.empty(0)
# In cells. A shorter step resolves the singular time, and a stage further from it sees a tame mass matrix.
_LONG_STEP, _NEAR_SINGULAR = 0.1, 0.01
_SIGNED_RHO = 0.1  # about a third of M0's least eigenvalue; any positive value is stable


class MovingMass(SemiDiscrete):
    name = "dae"
    own_settings = ("regularisation", "rho")

    def __init__(self, setup: Setup, ring: Ring) -> None:
        super().__init__(setup, ring)
        self.plus, self.minus = np.empty((2, ring.size + 2 * PAD))
        self._mass_factored: Shift | None = None
        self._regularisation = self.regularisation(setup, ring.cells)
        self.stencil = compiled(mass_kernels.stencil, ring.comm)
        self._mass_product = compiled(kernels.mass_product, ring.comm)
        self._add_alternating = compiled(kernels.add_alternating, ring.comm)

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
    def fit_step(cls, setup: Setup, step: float, centred: bool) -> float:
        """Stages that keep falling near singular times pump up the shortest waves, so avoid that.

        A shift a step of an odd over an even number of cells puts centred stages evenly on both
        sides of each singular time. For other methods a golden ratio at least never repeats.
        """
        crossing = setup.grid.spacing / (2 * setup.speed)
        cells = step / crossing * OFF_ROUND
        if centred:
            quarters = 2 * math.floor(2 * cells - 0.5) + 1
            return crossing * max(0.5 / math.ceil(0.5 / cells), quarters / 4)
        choices = [math.floor(cells - part) + part for part in _GOLDEN]
        return crossing * max(
            *choices, *(1 / (math.ceil(max(1 / cells - part, 1)) + part) for part in _GOLDEN if cells < 1)
        )

    @classmethod
    def remedy(cls, setup: Setup, step: float) -> str:
        text = f"{super().remedy(setup, step)} --scheme galerkin has no singular times, and is sturdier."
        unstable = " The constant regularisation is itself unstable unless --rho is large."
        return text + unstable * (setup.method.regularisation == "constant")

    @classmethod
    def near_singular(cls, setup: Setup, times: Array, step: float) -> Array:
        pace = 2 * setup.speed / setup.grid.spacing
        return (np.abs(pace * times % 1 - 0.5) < _NEAR_SINGULAR) & (pace * step > _LONG_STEP)

    @classmethod
    def regularisation(cls, setup: Setup, nodes: int) -> tuple[float, bool]:
        """Odd N has no singular mode."""
        rho, signed = setup.method.rho, setup.method.regularisation != "constant"
        if nodes % 2 or rho is None:
            return 0.0, signed
        return (rho if signed else rho / setup.grid.spacing**3) / nodes, signed

    def shift_at(self, time: float) -> Shift:
        return self.setup.grid.shift(2 * self.setup.speed * time)

    def rank_one(self, shift: Shift) -> float:
        return kernels.rank_one_weight(*self._regularisation, shift.whole, shift.part)

    def padded(self, state: Array, shift: Shift, left: int, right: int) -> list[Stretch]:
        """Both families in the + frame."""
        size = self.ring.size + left + right
        plus, minus = (state[0], 0, self.plus[:size]), (state[1], shift.whole, self.minus[:size])
        return self.ring.stretches(left, right, plus, minus)

    def apply_mass(self, time: float, rate: Array, out: Array) -> None:
        shift, local = self.shift_at(time), 0.0
        for nodes, (plus, minus) in self.padded(rate, shift, 1, 2):
            local += (-1) ** nodes.start * self._mass_product(
                plus, minus, shift.mass, out[0, nodes], out[1, nodes]
            )
        if weight := self.rank_one(shift):
            sign = -1.0 if self.ring.start % 2 else 1.0
            self._add_alternating(weight * sign * self.ring.sum(sign * local), out[1])

    def moving_mass(self, time: float, minus: Array, slope: bool = False) -> Array:
        """M(t) minus, or its derivative in t."""
        shift, out = self.shift_at(time), np.empty(self.ring.size)
        weights = shift.mass_slope if slope else shift.mass
        self.stencil(weights, self.ring.fetch(minus, shift.whole, 1, 2), _NOTHING, out)
        return out * (2 * self.setup.speed / self.setup.grid.spacing) if slope else out

    @cached_property
    def _mass_solver(self) -> BandSolver:
        return BandSolver(self.ring, self.ring.size)

    def solve_mass(self, time: float, right: Array, out: Array) -> None:
        """The rows' difference is (2 M + rho e e^T) a-' = b2 - b1."""
        shift = self.shift_at(time)
        lead, solver = shift.lead, self._mass_solver
        if shift != self._mass_factored:
            solver.band[:] = np.roll([0, 0, *shift.mass, 0], -lead)[:, None]
            solver.factor((-1) ** lead * self.rank_one(shift) / 2)
            self._mass_factored = shift
        solver.solve((right[1] - right[0]) / 2, out[0])
        self.ring.fetch(out[0], -shift.whole - lead, out=out[1])
        out[0] = self.mass_inverse(right[0] + self.moving_mass(time, out[1]))[1:-1]
