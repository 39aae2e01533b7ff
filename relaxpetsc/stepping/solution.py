"""Solutions held in memory, at their saved times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..basis.field import Field
from ..errors import InputError
from ..parallel.runtime import Comm
from ..schemes.protocol import Setup
from .plan import Plan
from .run import Run
from .watch import Watch


class Frames(ABC):
    """What full and reduced solutions share. `mass_drift` is the largest change in the mean of u."""

    def __init__(self, setup: Setup, times: Array, steps: int, seconds: float, mass_drift: float) -> None:
        self._setup, self.problem, self.speed = setup, setup.problem, setup.speed
        self.cells, self.epsilon, self.drift = setup.grid.cells, setup.epsilon, setup.law.drift
        self.times, self.steps, self.seconds, self.mass_drift = times, steps, seconds, mass_drift

    def _estimator(self) -> tuple[float, str] | None:
        """Whoever makes the solution may put another in this one's place."""
        return None

    @cached_property
    def _estimate(self) -> tuple[float, str] | None:
        return self._estimator()

    @property
    def estimated_error(self) -> float | None:
        """The L1 distance from the entropy solution at the end time, over that solution's variation.

        It is computed when first asked for, and for a full solution every rank must ask.
        """
        return self._estimate[0] if self._estimate else None

    @property
    def error_cause(self) -> str | None:
        """The main one: "epsilon", "grid", "step", or for a prediction "reduction"."""
        return self._estimate[1] if self._estimate else None

    @property
    def effective_epsilon(self) -> float:
        return self._setup.kind.effective_epsilon(self._setup)

    def __call__(self, x: ArrayLike, t: float | None = None) -> Array:
        points = np.asarray(x, dtype=float)
        if not np.isfinite(points).all():
            raise InputError("x holds a value that is not finite. Give real positions.")
        return self._field(self._frame(t))(points.ravel()).reshape(points.shape)[()]

    def coefficients(self, t: float | None = None) -> Array:
        """The hats' coefficients, a row a family. A full solution gives this rank's nodes only."""
        return self._field(self._frame(t)).coefficients

    def _frame(self, t: float | None) -> int:
        if t is None:
            return len(self.times) - 1
        frame = int(np.abs(self.times - t).argmin())
        if not abs(self.times[frame] - t) <= 1e-9 * self.times[-1]:
            raise InputError(
                f"t = {t:g} was not saved; the nearest is {self.times[frame]:g}. Ask for more frames."
            )
        return frame

    @abstractmethod
    def _field(self, frame: int, comm: Comm | None = None) -> Field: ...


class Solution(Frames):
    """Call it with x for u at the end time, or with x and a saved time.

    It stays spread over the ranks, so every rank must make each call, with the same x.
    """

    def __init__(self, run: Run, fields: list[Field]) -> None:
        times = np.array([field.time for field in fields])
        super().__init__(run.plan.setup, times, run.tally.steps, run.tally.seconds, run.tally.mass_change)
        self._fields, self.step = fields, run.plan.stepping.step

    def _field(self, frame: int, comm: Comm | None = None) -> Field:
        if comm is not None and comm.size != self._fields[frame].ring.ranks:
            raise InputError("the two solutions lie on different ranks. Compute both on one communicator.")
        return self._fields[frame]


def solve_plan(plan: Plan, times: Array, comm: Comm, watch: Watch, task: str = "") -> Solution:
    with Run(plan, comm) as run:
        return Solution(run, list(run.frames(times, watch, task)))
