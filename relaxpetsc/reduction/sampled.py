"""The reduced model whose cost is free of N: `galerkin` on the modes, with quadrature at Q even points.

    a+-_i' = -(1 / epsilon) sum_q weight psi+-_i(x_q -+ lambda t) R(x_q)

The points move with the + family, and a step of L / (2 lambda Q) carries the - family past them by
exactly one. So each mode is sampled once and for all, and the trapezoidal rule has the closed form
that it has in `lumped`. The constant mode gets the same change in both families, which conserves mass.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Self

import numpy as np

from ..arrays import Array
from ..basis.field import Families
from ..basis.grid import Grid
from ..basis.projection import hat_averages
from ..expressions.compiler import compiled
from ..parallel.ring import Ring
from ..parallel.runtime import MPI, Comm
from ..parallel.team import shared_errors
from ..problem.law import Law
from ..problem.problem import Problem
from ..schemes.protocol import Scheme, Setup
from ..stepping.run import raise_if_stopping
from ..stepping.stepper import NEAR
from ..stepping.watch import Watch
from . import sampled_kernels as kernels
from .bases import Relative, Trajectory, Window, window_at
from .holdout import Tests, worst_error
from .pod import Reduction
from .pod_model import PodModel, Share

_FEWEST_POINTS = 32
_WORTHWHILE = 0.8  # more points must cut the error to this share
_BATCH = 64  # members whose samples stay in the level-two cache together
_DEFECT_WEIGHT, _LOSS_WEIGHT = 10.0, 2.0  # fitted; see docs/reduced-models.md


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledModel(PodModel):
    name = "sampled"

    @classmethod
    def serves(cls, scheme: type[Scheme]) -> bool:
        return scheme.relaxes

    @classmethod
    def adapt(cls, reduction: Reduction, setup: Setup) -> Reduction:
        return replace(reduction, keeps_constant=True)

    def at_points(self, points: int | None, source_rate: float) -> Self:
        """At least enough to tell the modes apart, and for a step that resolves epsilon and the source."""
        setup, most_modes = self.setup(self.problem), max(max(window.modes) for window in self.windows)
        crossing, cells = setup.grid.length / (2 * setup.speed), setup.grid.cells
        for_epsilon = crossing / (2 * setup.epsilon) if setup.epsilon else math.inf
        least = max(min(max(2 * most_modes, _FEWEST_POINTS, for_epsilon), cells), 2 * crossing * source_rate)
        return replace(self, points=max(points or 0, math.ceil(least)))

    def tuned(
        self, tests: Tests, source_rate: float, tol: float | None, comm: Comm, watch: Watch
    ) -> tuple[Self, Relative]:
        """With as many sample points as pay. The cost goes as their square."""
        best = self.at_points(None, source_rate)
        points, error = best.points or 0, worst_error(best, tests, comm, watch)
        most = max(4 * points, min(2 * self.method.cells, 16 * points))
        while (points := 8 * math.ceil(points * math.sqrt(2) / 8)) <= most:
            finer = replace(self, points=points)
            finer_error = worst_error(finer, tests, comm, watch)
            now, then = error.of_variation, finer_error.of_variation
            if not then < _WORTHWHILE * now or now < (tol or 1e-8) / 3:
                break
            best, error = finer, finer_error
        return best, error

    @cached_property
    def _tables(self) -> Tables:
        lowest = {name: low for name, (low, _) in self.ranges.items()}
        setup = self.setup(replace(self.problem, parameters=lowest))
        epsilon = setup.kind.effective_epsilon(setup)
        return Tables(self.windows, setup.grid, self.law, self.speed, epsilon, self.points or 0)

    def trajectories(self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch) -> Share:
        tables, mine, found = (
            self._tables,
            range(comm.rank, len(problems), comm.size),
            dict[int, Trajectory](),
        )
        began = perf_counter()
        with shared_errors(comm), np.errstate(all="ignore"):
            for first in range(0, len(mine), _BATCH):
                batch = mine[first : first + _BATCH]
                runs = _Batch(tables, [problems[index] for index in batch]).run(times)
                found.update(zip(batch, runs, strict=True))
                watch.progress("reduced model", len(found) / len(mine))
                if len(found) < len(mine):
                    raise_if_stopping(watch.action(), "in the reduced model")
        return found, perf_counter() - began


class Tables:
    """The modes at the sample points, window by window, and what else the members of a batch share."""

    def __init__(
        self, windows: Sequence[Window], grid: Grid, law: Law, speed: float, epsilon: float, points: int
    ) -> None:
        self.windows, self.law, self.speed = windows, law, speed
        self.lattice, self.ring = Grid(grid.domain, points), Ring(MPI.COMM_SELF, points)
        self.step = self.lattice.spacing / (2 * speed)
        self.omega, self.unit = (
            min(1.0, self.step / (epsilon + self.step / 2)),
            math.sqrt(self.lattice.spacing),
        )
        self.tables = [[_table(basis, points) for basis in window.bases] for window in windows]
        self.transfers = [
            [old @ new.T for old, new in zip(before, after, strict=True)]
            for before, after in zip(self.tables, self.tables[1:], strict=False)
        ]
        self.kernel = compiled(kernels.advance, MPI.COMM_SELF, law.program)


def _table(basis: Array, points: int) -> Array:
    """The modes at the points, made exactly orthonormal there so that projecting can never amplify."""
    cells = basis.shape[1]
    node, beyond = np.divmod(np.arange(points) * cells, points)
    values = basis[:, node] + beyond / points * (basis[:, (node + 1) % cells] - basis[:, node])
    columns, triangle = np.linalg.qr(values.T)
    return np.ascontiguousarray((columns * np.where(np.diag(triangle) < 0, -1, 1)).T)


class _Batch:
    def __init__(self, model: Tables, problems: Sequence[Problem]) -> None:
        self.model, self.window, self.steps = model, 0, 0
        laws = [model.law.at(problem.parameters) for problem in problems]
        self.parameters = np.array([law.values for law in laws])
        data = np.stack(
            [self._averages(problem, law) for problem, law in zip(problems, laws, strict=True)], axis=1
        )
        u = (data[0] - data[1]) / (2 * model.speed)
        self.data_range = np.stack([u.min(axis=1), u.max(axis=1)], axis=1)
        self.u_range = self.data_range.copy()
        self.samples = model.unit * data
        self.state = [family @ table.T for family, table in zip(self.samples, model.tables[0], strict=True)]
        outside = self.samples - [a @ table for a, table in zip(self.state, model.tables[0], strict=True)]
        self.norms = self._norms(u)
        self.initial_defect = np.sqrt((outside**2).sum(axis=(0, 2))) / (2 * model.speed)
        self.losses, self.missed = np.zeros((2, len(problems)))
        self.defects: list[tuple[int, Array]] = []
        self.mass = self.state[0][:, 0] - self.state[1][:, 0]
        self.since = 0
        if model.law.has_source:
            # The state sits half a step of the source before the time that it stands for.
            ahead = self._ahead(self.state, 0, 0.0)
            self.state = [1.5 * now - 0.5 * later for now, later in zip(self.state, ahead, strict=True)]

    def _norms(self, u: Array) -> Array:
        """For each member, of u less its mean and of u."""
        return self.model.unit * np.linalg.norm([u - u.mean(axis=1, keepdims=True), u], axis=2).T

    def _averages(self, problem: Problem, law: Law) -> Array:
        model = self.model
        return hat_averages(
            problem.profile, lambda u: Scheme.equilibrium(law, model.speed, u), model.lattice, model.ring
        )

    def _step(self, state: list[Array], first: int, last: int, omega: float, missed: Array) -> None:
        model, (plus, minus) = self.model, self.model.tables[self.window]
        model.kernel(
            state[0], state[1], plus, minus, first, last, model.speed, omega, model.step,
            model.unit, self.parameters, self.samples, missed,
        )  # fmt: skip

    def _ahead(self, state: list[Array], done: int, omega: float) -> list[Array]:
        copy = [family.copy() for family in state]
        self._step(copy, done, done + 1, omega, np.zeros_like(self.missed))
        return copy

    def _advance(self, time: float) -> float:
        """To the last whole step up to `time`; returns the share of a step that is left."""
        whole = math.floor(time / self.model.step + NEAR)
        self._step(self.state, self.steps, whole, self.model.omega, self.missed)
        self.steps = whole
        return time / self.model.step - whole

    def _take_stock(self) -> None:
        model = self.model
        plus, minus = (a @ table for a, table in zip(self.state, model.tables[self.window], strict=True))
        u = (plus - np.roll(minus, -self.steps, axis=1)) / (2 * model.speed * model.unit)
        self.u_range[:, 0] = np.minimum(self.u_range[:, 0], u.min(axis=1))
        self.u_range[:, 1] = np.maximum(self.u_range[:, 1], u.max(axis=1))
        if self.steps > self.since:
            mean_square = (
                np.abs(self.missed) / (self.steps - self.since) / (2 * model.speed * model.omega) ** 2
            )
            self.defects.append((self.steps, mean_square))
        self.final_norms = self._norms(u)
        self.missed[:], self.since = 0.0, self.steps

    def _next_window(self) -> None:
        self._advance(self.model.windows[self.window].end)
        self._take_stock()
        before = self.state
        self.state = [a @ matrix for a, matrix in zip(before, self.model.transfers[self.window], strict=True)]
        # The constant mode loses nothing, and on a level its round-off would drown the rest.
        pairs = zip(before, self.state, strict=True)
        lost = sum((old[:, 1:] ** 2).sum(axis=1) - (new[:, 1:] ** 2).sum(axis=1) for old, new in pairs)
        self.losses = np.maximum(self.losses, self.steps * np.sqrt(np.abs(lost)) / (2 * self.model.speed))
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
            while self.window < window_at(model.windows, time):
                self._next_window()
            beyond = self._advance(time)
            # The true coordinates of a step lie halfway between the states before and after it.
            one = self._ahead(self.state, self.steps, model.omega)
            two = self._ahead(one, self.steps + 1, model.omega)
            frames.append(
                [(a + b + beyond * (c - a)) / 2 for a, b, c in zip(self.state, one, two, strict=True)]
            )
        self._take_stock()
        error = self._error()
        masses = np.array([plus[:, 0] - minus[:, 0] for plus, minus in frames])
        drift = np.abs(masses - self.mass).max(axis=0) * Families.relaxed(model.speed).shares[0]
        return [
            Trajectory(
                [(plus[member], minus[member]) for plus, minus in frames],
                Relative.of(self.initial_defect[member], *self.norms[member]),
                Relative.of(error[member], *self.final_norms[member]),
                tuple(self.u_range[member]),
                tuple(self.data_range[member]),
                float(drift[member]) / math.sqrt(model.lattice.length),
                self.steps + (beyond > NEAR),
            )
            for member in range(len(self.mass))
        ]
