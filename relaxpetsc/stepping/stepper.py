"""What the run loop needs of a time stepper, and the stepper for schemes that step themselves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..parallel.options import option
from ..schemes.protocol import SelfStepping
from .integrators import Integrator
from .monitors import Echo, monitor_interval

NEAR = 1e-7  # times closer than this share of a step are the same time
_NODE_STEPS_A_CALL = 2**27  # well under a second, so that signals are seen in time


@dataclass(frozen=True)
class Stepping:
    """`integrator` is None for a scheme that steps itself."""

    integrator: Integrator | None
    step: float
    adaptive: bool
    most_steps: float
    first_share: float = 1.0  # of `step`, for the first adaptive one
    longest: float = math.inf  # of adaptive ones


@dataclass(frozen=True)
class State:
    """All that a restart needs.

    `values` has a column for each of this rank's nodes, and `extras` are small.
    """

    time: float
    steps: int
    step: float
    values: Array
    extras: Mapping[str, Array] = field(default_factory=dict)


class Stepper(Protocol):
    time: float
    steps: int

    def advance(self, target: float) -> None:
        """Do a bounded amount of work towards `target`; on arrival `time` equals it exactly."""

    def values(self) -> Array:
        """The unknowns, without a copy."""

    def coefficients(self) -> Array: ...

    def state(self) -> State: ...

    def close(self) -> None: ...


class LatticeStepper:
    """Stays on whole steps, and interpolates in the moving frames for the times between."""

    def __init__(
        self, scheme: SelfStepping, stepping: Stepping, start: State, monitored: bool = False
    ) -> None:
        self._scheme, self._step, self._values = scheme, stepping.step, start.values
        self.time, self.steps, self._whole = start.time, start.steps, start.steps
        ring, viewer = scheme.ring, option("ts_monitor") if monitored else None
        self._echo = None if viewer is None else Echo({"ts_monitor": viewer}, (1, 1), ring.comm)
        self._interval = monitor_interval() if self._echo else 0
        self._stride = max(32, _NODE_STEPS_A_CALL * ring.ranks // ring.cells)
        self._last = start.steps + stepping.most_steps
        self._report()

    def advance(self, target: float) -> None:
        whole = math.floor(target / self._step + NEAR)
        to_monitor = self._interval - self._whole % self._interval if self._interval else math.inf
        count = int(min(whole - self._whole, self._stride, to_monitor, self._last - self._whole))
        self._values = self._scheme.advance(self._values, count)
        self._whole += count
        self.time = target if self._whole == whole else self._whole * self._step
        self.steps = self._whole + (self._beyond() > NEAR)
        if count:
            self._report()

    def _beyond(self) -> float:
        return self.time / self._step - self._whole

    def _report(self) -> None:
        if self._echo and self._whole % self._interval == 0:
            self._echo.show(self._whole, self._whole * self._step, self._step, np.zeros(1))

    def values(self) -> Array:
        return self._values

    def coefficients(self) -> Array:
        before = self._scheme.coefficients(self._values, self._whole)
        if self._beyond() <= NEAR:
            return before
        after = self._scheme.coefficients(self._scheme.advance(self._values, 1), self._whole + 1)
        return before + self._beyond() * (after - before)

    def state(self) -> State:
        return State(self._whole * self._step, self._whole, self._step, self._values)

    def close(self) -> None:
        if self._echo:
            self._echo.destroy()
