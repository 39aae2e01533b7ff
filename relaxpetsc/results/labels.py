"""What figures write on their axes: units where they are known, and dates, hours or days for long times."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates

from ..arrays import Array
from ..tables.clock import Clock
from .style import literal, symbol

_LONGER_UNITS = (("d", 86400.0, 4), ("h", 3600.0, 3))  # with their seconds, and how many a run must last


class Labels:
    """The labels that follow from the `start`, `units` and `unit_of` of a summary, for a run that ends at
    `t_end`.
    """

    def __init__(self, described: Mapping[str, Any], t_end: float) -> None:
        self._clock = Clock.described(described)
        self._units, self._per_unit = dict(described.get("unit_of") or {}), 1.0
        self.has_named_places = "network" in described
        own = self._clock.units.seconds
        for name, seconds, least in _LONGER_UNITS if "t" in self._units else ():
            if seconds > own and t_end * own >= least * seconds and (own < 3600 or t_end > 240):
                self._units["t"], self._per_unit = name, own / seconds
                break

    def of(self, name: str) -> str:
        """Returns the label of x, t or a quantity."""
        return symbol(name) + (f" [{literal(self._units[name])}]" if name in self._units else "")

    def at(self, name: str, value: float, digits: int = 6) -> str:
        """A time or a place, for a title or a legend."""
        if name == "t" and self._clock.is_dated:
            return self._clock.moment(value)
        value *= self._per_unit if name == "t" else 1.0
        return f"${name}$ = {value:.{digits}g} {literal(self._units.get(name, ''))}".strip()

    def between(self, start: float, end: float) -> str:
        """An interval of time, for a legend."""
        return f"{self.at('t', start, 3)} to {self.at('t', end, 3).removeprefix('$t$ = ')}"

    def along(self, name: str, values: Any) -> Array:
        """Returns where these values of x or t are drawn."""
        if name == "t" and self._clock.is_dated:
            return dates.date2num(self._clock.instants(np.nan_to_num(values))) + 0 * np.asarray(values)
        return np.asarray(values) * (self._per_unit if name == "t" else 1.0)

    def elapsed(self, times: Array) -> Array:
        """Returns times as numbers in the unit that is shown, even where they have dates."""
        return times * self._per_unit

    def mark(self, axis: Any, quantity: str) -> str:
        """Gives an axis of dates its ticks. Returns its label."""
        if not (quantity == "t" and self._clock.is_dated):
            return self.of(quantity)
        zone = self._clock.zone or UTC
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
        hours, day = "%H:%M", "%d %b" if self._clock.day else "%H:%M"
        formats, zeros = ["%Y", "%b", day, hours, hours, "%M:%S"], ["", "%Y", day, day, hours, hours]
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, formats, None, zeros, False))
        name = f"date, from {self._clock.day}" if self._clock.day else "time"
        return f"{name} [{self._clock.zone}]" if self._clock.zone else name


UNLABELLED = Labels({}, 0.0)
