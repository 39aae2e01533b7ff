"""The reduced model whose cost is free of N: `galerkin` on the modes, with quadrature at Q even points.

    a+-_i' = -(1 / epsilon) sum_q weight psi+-_i(x_q -+ lambda t) R(x_q)

The points move with the + family, and a step of L / (2 lambda Q) carries the - family past them by
exactly one. So each mode is sampled once and for all, and the trapezoidal rule has the closed form
that it has in `lumped`. The constant mode gets the same change in both families, which conserves mass.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..basis.field import Families
from ..basis.grid import Grid
from ..basis.projection import hat_averages
from ..expressions.compiler import compiled
from ..parallel.ring import Ring
from ..parallel.runtime import MPI
from ..problem.law import Law
from ..problem.problem import Problem
from ..schemes.protocol import Scheme
from ..stepping.plan import NEAR
from . import sampled_kernels as kernels
from .bases import Relative, Trajectory, Window, window_at

BATCH = 64  # members whose samples stay in the level-two cache together
_DEFECT_WEIGHT, _LOSS_WEIGHT = 10.0, 2.0  # fitted; see docs/reduced-models.md


class Sampled:
    def __init__(
        self, windows: Sequence[Window], grid: Grid, law: Law, speed: float, epsilon: float, points: int
    ) -> None:
        self._windows, self._law, self._speed = windows, law, speed
        self._lattice, self._ring = Grid(grid.domain, points), Ring(MPI.COMM_SELF, points)
        self.step = self._lattice.spacing / (2 * speed)
        self._omega, self._unit = (
            min(1.0, self.step / (epsilon + self.step / 2)),
            math.sqrt(self._lattice.spacing),
        )
        self._tables = [[_table(basis, points) for basis in window.bases] for window in windows]
        self._transfers = [
            [old @ new.T for old, new in zip(before, after, strict=True)]
            for before, after in zip(self._tables, self._tables[1:], strict=False)
        ]
        self._kernel = compiled(kernels.advance, MPI.COMM_SELF, law.program)

    def run(self, problems: Sequence[Problem], times: Array) -> list[Trajectory]:
        """On this rank alone."""
        with np.errstate(all="ignore"):
            return _Batch(self, problems).run(times)


def _table(basis: Array, points: int) -> Array:
    """The modes at the points, made exactly orthonormal there so that projecting can never amplify."""
    cells = basis.shape[1]
    node, beyond = np.divmod(np.arange(points) * cells, points)
    values = basis[:, node] + beyond / points * (basis[:, (node + 1) % cells] - basis[:, node])
    columns, triangle = np.linalg.qr(values.T)
    return np.ascontiguousarray((columns * np.where(np.diag(triangle) < 0, -1, 1)).T)


class _Batch:
    def __init__(self, model: Sampled, problems: Sequence[Problem]) -> None:
        self.model, self.window, self.steps = model, 0, 0
        laws = [model._law.at(problem.parameters) for problem in problems]
        self.parameters = np.array([law.values for law in laws])
        data = np.stack(
            [self._averages(problem, law) for problem, law in zip(problems, laws, strict=True)], axis=1
        )
        u = (data[0] - data[1]) / (2 * model._speed)
        self.data_range = np.stack([u.min(axis=1), u.max(axis=1)], axis=1)
        self.u_range = self.data_range.copy()
        self.samples = model._unit * data
        self.state = [family @ table.T for family, table in zip(self.samples, model._tables[0], strict=True)]
        outside = self.samples - [a @ table for a, table in zip(self.state, model._tables[0], strict=True)]
        self.norms = self._norms(u)
        self.initial_defect = np.sqrt((outside**2).sum(axis=(0, 2))) / (2 * model._speed)
        self.losses, self.missed = np.zeros((2, len(problems)))
        self.defects: list[tuple[int, Array]] = []
        self.mass = self.state[0][:, 0] - self.state[1][:, 0]
        self.since = 0
        if model._law.has_source:
            # The state sits half a step of the source before the time that it stands for.
            ahead = self._ahead(self.state, 0, 0.0)
            self.state = [1.5 * now - 0.5 * later for now, later in zip(self.state, ahead, strict=True)]

    def _norms(self, u: Array) -> Array:
        """For each member, of u less its mean and of u."""
        return self.model._unit * np.linalg.norm([u - u.mean(axis=1, keepdims=True), u], axis=2).T

    def _averages(self, problem: Problem, law: Law) -> Array:
        model = self.model
        return hat_averages(
            problem.profile, lambda u: Scheme.equilibrium(law, model._speed, u), model._lattice, model._ring
        )

    def _step(self, state: list[Array], first: int, last: int, omega: float, missed: Array) -> None:
        model, (plus, minus) = self.model, self.model._tables[self.window]
        model._kernel(
            state[0], state[1], plus, minus, first, last, model._speed, omega, model.step,
            model._unit, self.parameters, self.samples, missed,
        )  # fmt: skip

    def _ahead(self, state: list[Array], done: int, omega: float) -> list[Array]:
        copy = [family.copy() for family in state]
        self._step(copy, done, done + 1, omega, np.zeros_like(self.missed))
        return copy

    def _advance(self, time: float) -> float:
        """To the last whole step up to `time`; returns the share of a step that is left."""
        whole = math.floor(time / self.model.step + NEAR)
        self._step(self.state, self.steps, whole, self.model._omega, self.missed)
        self.steps = whole
        return time / self.model.step - whole

    def _take_stock(self) -> None:
        model = self.model
        plus, minus = (a @ table for a, table in zip(self.state, model._tables[self.window], strict=True))
        u = (plus - np.roll(minus, -self.steps, axis=1)) / (2 * model._speed * model._unit)
        self.u_range[:, 0] = np.minimum(self.u_range[:, 0], u.min(axis=1))
        self.u_range[:, 1] = np.maximum(self.u_range[:, 1], u.max(axis=1))
        if self.steps > self.since:
            mean_square = (
                np.abs(self.missed) / (self.steps - self.since) / (2 * model._speed * model._omega) ** 2
            )
            self.defects.append((self.steps, mean_square))
        self.final_norms = self._norms(u)
        self.missed[:], self.since = 0.0, self.steps

    def _next_window(self) -> None:
        self._advance(self.model._windows[self.window].end)
        self._take_stock()
        before = self.state
        self.state = [
            a @ matrix for a, matrix in zip(before, self.model._transfers[self.window], strict=True)
        ]
        # The constant mode loses nothing, and on a level its round-off would drown the rest.
        pairs = zip(before, self.state, strict=True)
        lost = sum((old[:, 1:] ** 2).sum(axis=1) - (new[:, 1:] ** 2).sum(axis=1) for old, new in pairs)
        self.losses = np.maximum(self.losses, self.steps * np.sqrt(np.abs(lost)) / (2 * self.model._speed))
        self.window += 1

    def _error(self) -> Array:
        """An estimate from what the bases missed, within windows and between them. Early misses heal."""
        if not self.defects:
            return self.losses
        ends, squares = zip(*self.defects, strict=True)
        recent = np.sqrt(np.average(squares, axis=0, weights=np.array(ends, dtype=float) ** 4))
        return np.maximum(_DEFECT_WEIGHT * recent, _LOSS_WEIGHT * self.losses / self.steps)

    def run(self, times: Array) -> list[Trajectory]:
        model, frames = self.model, []
        for time in times:
            while self.window < window_at(model._windows, time):
                self._next_window()
            beyond = self._advance(time)
            # The true coordinates of a step lie halfway between the states before and after it.
            one = self._ahead(self.state, self.steps, model._omega)
            two = self._ahead(one, self.steps + 1, model._omega)
            frames.append(
                [(a + b + beyond * (c - a)) / 2 for a, b, c in zip(self.state, one, two, strict=True)]
            )
        self._take_stock()
        error = self._error()
        masses = np.array([plus[:, 0] - minus[:, 0] for plus, minus in frames])
        drift = np.abs(masses - self.mass).max(axis=0) * Families.relaxed(model._speed).shares[0]
        return [
            Trajectory(
                [(plus[member], minus[member]) for plus, minus in frames],
                Relative.of(self.initial_defect[member], *self.norms[member]),
                Relative.of(error[member], *self.final_norms[member]),
                tuple(self.u_range[member]),
                tuple(self.data_range[member]),
                float(drift[member]) / math.sqrt(model._lattice.length),
                self.steps + (beyond > NEAR),
            )
            for member in range(len(self.mass))
        ]
