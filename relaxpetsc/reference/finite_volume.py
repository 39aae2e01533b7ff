"""Jin and Xin's finite-volume relaxation scheme.

Each family is upwinded: as it stands for first order, and with van Leer's slopes for second. Their
second-order splitting divides by 1 - dt / epsilon, so time is stepped by the IMEX method ARS(2,2,2).
"""

import math

import numpy as np

from ..arrays import Array
from ..basis.field import Families, Field
from ..basis.grid import Grid
from ..basis.projection import hat_averages
from ..errors import RunError
from ..parallel.ring import Ring
from ..parallel.runtime import Comm
from ..schemes.protocol import Setup
from ..stepping.run import stop_if_asked
from ..stepping.watch import Watch

_COURANT = 0.4
_GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 0.5 / _GAMMA


def default_cells(cells: int) -> int:
    return max(cells, min(4 * cells, 8192))


def finite_volume(setup: Setup, time: float, cells: int, order: int, comm: Comm, watch: Watch) -> Field:
    """The piecewise linear function through the cells' centres, which are the nodes of its grid."""
    grid, ring = Grid(setup.grid.domain, cells), Ring(comm, cells)
    scheme = _JinXin(setup, grid, ring, order)
    state = hat_averages(setup.problem.profile, setup.equilibrium, grid, ring)
    steps = math.ceil(time * max(abs(setup.speed) / (_COURANT * grid.spacing), 20 * setup.source_rate))
    with np.errstate(all="ignore"):
        for done in range(steps):
            state = scheme.step(state, time / steps)
            if done % 64 == 0:
                watch.progress("finite volumes", done / steps)
                stop_if_asked(watch, ring, "in the reference solution")
    u = scheme.shares @ state
    if ring.max(float(not np.isfinite(u).all())):
        raise RunError("the finite-volume reference blew up. Raise --speed or --reference-cells.")
    return Field(grid, ring, Families((setup.law.drift,), (1.0,)), time, u[None])


class _JinXin:
    def __init__(self, setup: Setup, grid: Grid, ring: Ring, order: int) -> None:
        self._setup, self._grid, self._ring, self._order = setup, grid, ring, order
        self.shares = np.array(setup.families.shares)
        self._speeds = setup.kind.families(setup.speed).speeds  # the cells move with the drift

    def step(self, state: Array, step: float) -> Array:
        first = self._transport(state)
        if self._order == 1:
            moved = state + step * first
            return moved + self._relaxation(moved, step)
        moved = state + _GAMMA * step * first
        relaxed = self._relaxation(moved, _GAMMA * step)
        second = self._transport(moved + relaxed)
        moved = state + step * (_DELTA * first + (1 - _DELTA) * second) + (1 - _GAMMA) / _GAMMA * relaxed
        return moved + self._relaxation(moved, _GAMMA * step)

    def _transport(self, state: Array) -> Array:
        padded = self._ring.fetch(state, 0, 2, 2)
        rises = np.diff(padded)
        slopes = np.zeros_like(rises[:, 1:])
        if self._order == 2:
            product = rises[:, 1:] * rises[:, :-1]
            np.divide(2 * product, rises[:, 1:] + rises[:, :-1], out=slopes, where=product > 0)
        rate = np.empty_like(state)
        for family, speed in enumerate(self._speeds):
            leaving = padded[family, 1:-1] + math.copysign(0.5, speed) * slopes[family]
            rate[family] = -speed / self._grid.spacing * np.diff(leaving[:-1] if speed > 0 else leaving[1:])
        if self._setup.law.has_source:
            rate += np.outer(
                self.shares / (self.shares @ self.shares), self._setup.law("source", self.shares @ state)
            )
        return rate

    def _relaxation(self, state: Array, step: float) -> Array | float:
        """The change in both families by a backward Euler step, which leaves u as it is."""
        if not self._setup.kind.relaxes:
            return 0.0
        excess = (state[0] + state[1]) / 2 - self._setup.law("flux", self.shares @ state)
        return -step / (self._setup.epsilon + step) * excess
