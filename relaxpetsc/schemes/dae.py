"""The paper's scheme. Both equations are tested against the + family:

    M0 a+' -  M(t) a-'                  = 2 lambda (phi, g(u))
    M0 a+' + (M(t) + rho(t) e e^T) a-'  = -(2 / epsilon) (phi, v - f(u))

With a- rotated by the whole shift, every block is a periodic band. Circulants commute, so the Newton
system [sigma M0, -sigma M; A, B] d = (b1, b2), where sigma is of order 1 / dt, becomes one scalar band:

    q = (sigma M0)^-1 b1      (A M + B M0) z = b2 - A q      d+ = M z + q      d- = M0 z
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..basis import mass_kernels
from ..basis.grid import AT_REST, Shift
from ..basis.quadrature_kernels import PAD
from ..expressions.compiler import compiled
from ..parallel.ring import Ring, Stretch
from ..problem.method import Method
from . import dae_kernels as kernels
from .band import BandSolver
from .protocol import OFF_ROUND, SemiDiscrete, Setup
from .stencils import Block, Stencils

_GOLDEN = ((3 - math.sqrt(5)) / 2, (math.sqrt(5) - 1) / 2)
_FIRST_ROW_SIGNS = np.array([1, 1, 1, -1, -1, -1, -1])
_NOTHING = np.empty(0)
# In cells. A shorter step resolves the singular time, and a stage further from it sees a tame mass matrix.
_LONG_STEP, _NEAR_SINGULAR = 0.1, 0.01
_SIGNED_RHO = 0.1  # about a third of M0's least eigenvalue; any positive value is stable


class Dae(SemiDiscrete):
    name = "dae"
    own_settings = ("regularisation", "rho")

    def __init__(self, setup: Setup, ring: Ring) -> None:
        super().__init__(setup, ring)
        # A source spoils the first row's circulants by O(step g'), which a Krylov method makes good.
        self.exact_solve = not setup.law.has_source
        shares = setup.families.shares
        self._relaxing = (shares[0], shares[1], 2 / setup.epsilon, 0.0)
        self._forcing = (shares[0], shares[1], 0.0, -2 * setup.speed)
        self._plus, self._minus = np.empty((2, ring.size + 2 * PAD))
        self._slopes = np.empty((7, ring.size + 3))
        self._first_slopes = np.empty((7, ring.size + 3 if setup.law.has_source else 0))
        self._solver = BandSolver(ring, ring.size)
        self._mass_factored: Shift | None = None
        self._stencil = compiled(mass_kernels.stencil, ring.comm)
        self._mass_product = compiled(kernels.mass_product, ring.comm)
        self._add_alternating = compiled(kernels.add_alternating, ring.comm)
        self._scalar_band = compiled(kernels.scalar_band, ring.comm)
        self._scalar_right = compiled(kernels.scalar_right, ring.comm)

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

    def remedy(self, step: float) -> str:
        text = f"{super().remedy(step)} --scheme galerkin has no singular times, and is sturdier."
        unstable = " The constant regularisation is itself unstable unless --rho is large."
        return text + unstable * (self.setup.method.regularisation == "constant")

    def near_singular(self, time: float, step: float) -> bool:
        long_step = 2 * self.setup.speed * step > _LONG_STEP * self.setup.grid.spacing
        return long_step and abs(self.shift_at(time).part - 0.5) < _NEAR_SINGULAR

    def shift_at(self, time: float) -> Shift:
        return self.setup.grid.shift(2 * self.setup.speed * time)

    def _rank_one(self, shift: Shift) -> float:
        """The weight of (-1)^j (-1)^k in the rotated frame. Odd N has no singular mode."""
        method, grid = self.setup.method, self.setup.grid
        if grid.cells % 2 or method.rho is None:
            return 0.0
        parity = -1.0 if shift.whole % 2 else 1.0
        if method.regularisation == "constant":
            return parity * method.rho / grid.spacing**3 / grid.cells
        return (parity if shift.part == 0.5 else np.sign(0.5 - shift.part)) * method.rho / grid.cells

    def _padded(self, state: Array, shift: Shift, left: int, right: int) -> list[Stretch]:
        """Both families in the + frame."""
        size = self.ring.size + left + right
        plus, minus = (state[0], 0, self._plus[:size]), (state[1], shift.whole, self._minus[:size])
        return self.ring.stretches(left, right, plus, minus)

    def apply_mass(self, time: float, rate: Array, out: Array) -> None:
        shift, local = self.shift_at(time), 0.0
        for nodes, (plus, minus) in self._padded(rate, shift, 1, 2):
            local += (-1) ** nodes.start * self._mass_product(
                plus, minus, shift.mass, out[0, nodes], out[1, nodes]
            )
        if weight := self._rank_one(shift):
            sign = -1.0 if self.ring.start % 2 else 1.0
            self._add_alternating(weight * sign * self.ring.sum(sign * local), out[1])

    def moving_mass(self, time: float, minus: Array, slope: bool = False) -> Array:
        """M(t) minus, or its derivative in t."""
        shift, out = self.shift_at(time), np.empty(self.ring.size)
        weights = shift.mass_slope if slope else shift.mass
        self._stencil(weights, self.ring.fetch(minus, shift.whole, 1, 2), _NOTHING, out)
        return out * (2 * self.setup.speed / self.setup.grid.spacing) if slope else out

    def subtract_forcing(self, time: float, state: Array, out: Array) -> None:
        shift = self.shift_at(time)
        for nodes, (plus, minus) in self._padded(state, shift, PAD, PAD):
            self.quadrature.add_moments(plus, minus, shift.part, self._relaxing, out[1, nodes])
            if self.setup.law.has_source:
                self.quadrature.add_moments(plus, minus, shift.part, self._forcing, out[0, nodes])

    @cached_property
    def _mass_solver(self) -> BandSolver:
        return BandSolver(self.ring, self.ring.size)

    def solve_mass(self, time: float, right: Array, out: Array) -> None:
        """The rows' difference is (2 M + rho e e^T) a-' = b2 - b1."""
        shift = self.shift_at(time)
        lead, solver = _lead(shift), self._mass_solver
        if shift != self._mass_factored:
            solver.band[:] = np.roll([0, 0, *shift.mass, 0], -lead)[:, None]
            solver.factor((-1) ** lead * self._rank_one(shift) / 2)
            self._mass_factored = shift
        solver.solve((right[1] - right[0]) / 2, out[0])
        self.ring.fetch(out[0], -shift.whole - lead, out=out[1])
        out[0] = self.mass_inverse(right[0] + self.moving_mass(time, out[1]))[1:-1]

    def linearise(self, time: float, state: Array, sigma: float) -> None:
        self._shift, self._sigma = self.shift_at(time), sigma
        part, masses = self._shift.part, sigma * np.array(AT_REST.mass[:3] + self._shift.mass)
        self._first_masses = masses * _FIRST_ROW_SIGNS
        for nodes, (plus, minus) in self._padded(state, self._shift, PAD, PAD):
            self.quadrature.slopes(plus, minus, part, self._relaxing, masses, self._slopes, nodes.start)
            if self.setup.law.has_source:
                self.quadrature.slopes(
                    plus, minus, part, self._forcing, self._first_masses, self._first_slopes, nodes.start
                )

    def stencils(self) -> Stencils:
        lead = _lead(self._shift)
        first = self._first_slopes[:, 3:] if self.setup.law.has_source else self._first_masses[:, None]
        blocks = []
        for row, diagonals in enumerate((first, self._slopes[:, 3:])):
            blocks += [Block(row, 0, -1, diagonals[:3]), Block(row, 1, -1 - lead, diagonals[3:])]
        rank_one = (-1) ** lead * self._sigma * self._rank_one(self._shift)
        return Stencils(self.ring, blocks, (0, 0), (0, self._shift.whole + lead), rank_one)

    def factor(self) -> None:
        lead, self._scale = _lead(self._shift), 1 / (self._sigma + 1 / self.setup.epsilon)
        self._scalar_band(self._slopes, self._shift.mass, self._scale, lead, self._solver.band)
        # e is an eigenvector of M0, with eigenvalue 1/3.
        self._solver.factor((-1) ** lead * self._scale * self._sigma * self._rank_one(self._shift) / 3)

    def solve(self, right: Array, out: Array) -> None:
        size, lead = self.ring.size, _lead(self._shift)
        q, z, scratch = (
            self.mass_inverse(right[0], 1 / self._sigma),
            self._plus[:size],
            self._minus[: size + 3],
        )
        self._scalar_right(self._slopes, right[1], q, self._scale, out[0])
        self._solver.solve(out[0], z)
        for nodes, (values,) in self.ring.stretches(1, 2, (z, -lead, scratch)):
            self._stencil(self._shift.mass, values, q[1:][nodes], out[0, nodes])
        for nodes, (values,) in self.ring.stretches(1, 2, (z, -lead - self._shift.whole, scratch)):
            self._stencil(AT_REST.mass, values, _NOTHING, out[1, nodes])


def _lead(shift: Shift) -> int:
    """Past half a cell, the next column outweighs the diagonal; elimination is stable on the heavier."""
    return int(shift.part >= 0.5)
