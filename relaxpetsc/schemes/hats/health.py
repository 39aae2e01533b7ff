"""Tells a solution that has gone wrong from one that merely oscillates."""

import numpy as np

from ...arrays import round_up
from ...errors import RunError, span, warn
from ...mesh.field import Field
from ...stepping.health import Health
from .scheme import HatSetup

# How far u may leave its bounds, in widths of them. A Galerkin method's oscillation stays under the first.
_DOUBTFUL, BLOWN_UP = 0.5, 2.0


class HatHealth(Health):
    def __init__(self, setup: HatSetup, remedy: str) -> None:
        self._setup, self._remedy = setup, remedy
        low, high = setup.u_range
        size, _ = setup.sizes
        self.ceiling = 100 * max(size, abs(low), abs(high)) + 1e-200 if setup.bounds else 1e100
        self._width = high - low + 1e-9 * size * abs(setup.families.shares[0]) + 1e-200
        self._warned: set[str] = set()

    def blow_up(self, time: float) -> RunError:
        unbounded = (
            "The source may make it unbounded: lower --t-end. Otherwise: " if not self._setup.bounds else ""
        )
        return RunError(f"the solution blew up by t = {time:.6g}. {unbounded}{self._remedy}")

    def inspect(self, field: Field) -> None:
        """Collective."""
        setup, (low, high) = self._setup, field.partition.extremes(field.nodal())
        if not np.isfinite(high - low):
            raise self.blow_up(field.time)
        if setup.law.has_source and setup.kind.relaxes:
            self._check_speed(field.time, low, high)
        if setup.bounds:
            excess = max(setup.bounds[0] - low, high - setup.bounds[1]) / self._width
            if excess > BLOWN_UP:
                raise self.blow_up(field.time)
            if excess > _DOUBTFUL:
                self._warn(
                    "range",
                    f"at t = {field.time:.4g}, u spans {span(low, high)}, far outside the true bounds "
                    f"{span(*setup.bounds)}. {self._remedy}",
                )

    def _check_speed(self, time: float, low: float, high: float) -> None:
        setup = self._setup
        if setup.bounds:  # What lies beyond is oscillation, not the source's doing.
            low, high = np.clip([low, high], *setup.bounds)
        needed = setup.law.greatest_speed((low, high))
        if needed > setup.speed * (1 + 1e-6):
            enough = round_up(max(needed, setup.law.greatest_speed(setup.u_range)))
            message = (
                f"by t = {time:.4g} the source has driven u to {span(low, high)}, "
                f"out of the range that the speed {setup.speed:g} covers. Use --speed {enough:g} or more."
            )
            self._remedy = message[0].upper() + message[1:]
            self._warn("speed", message)

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)
