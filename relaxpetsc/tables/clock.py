"""What t = 0 stands for in a problem's tables, and between dates, durations and t."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, note, quoted, warn
from .cells import is_moment
from .dates import SECOND, Dates, microseconds, one_date, zone_named
from .units import SECONDS, Units

_NO_DAY = date(1970, 1, 1)  # of a time of day that has no date
_FARTHEST = 1e10  # seconds; a time beyond this may have no date that Python can hold
_SPAN = rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(sorted(SECONDS, key=len, reverse=True))})(?![a-z])"


def time_text(given: Any) -> str | None:
    """A date or a duration as text, or None if it is neither."""
    if isinstance(given, timedelta | np.timedelta64):
        return f"{np.timedelta64(given) / SECOND:.6f}s"
    if isinstance(given, date | time | np.datetime64):
        return f"{given} {getattr(getattr(given, 'tzinfo', None), 'key', '')}".strip()
    if not isinstance(given, str):
        return None
    is_time = re.fullmatch(f"(?:{_SPAN})+", text := given.strip()) or is_moment(_without_zone(text)[0])
    return text if is_time else None


def _without_zone(text: str) -> tuple[str, tzinfo | None]:
    rest, _, last = text.rpartition(" ")
    zone = zone_named(last) if last[:1].isalpha() else None
    return (rest.strip(), zone) if zone else (text, None)


def _moment(text: str, what: str) -> datetime:
    text, zone = _without_zone(text)
    found = None
    with suppress(ValueError):  # a stored start needs no pandas
        found = datetime.fromisoformat(f"{_NO_DAY} {text}" if text[2:3] == ":" else text)
    if not found:
        read = one_date(text, what)
        own = None if read.offsets is None else timezone(timedelta(seconds=read.offsets[0]))
        found = read.local[0].item().replace(tzinfo=own)
    return found if not zone else found.astimezone(zone) if found.tzinfo else found.replace(tzinfo=zone)


def _in_utc(moment: datetime) -> Any:
    return np.datetime64(moment.replace(tzinfo=None) - (moment.utcoffset() or timedelta()), "us")


@dataclass(frozen=True, eq=False)
class Clock:
    """`start` is the date, or the number in the tables, that is t = 0. Dates with no zone are in `zone`."""

    start: datetime | float | None = None
    zone: tzinfo | None = None
    units: Units = field(default_factory=Units)

    @staticmethod
    @lru_cache(maxsize=16)
    def of(start: str | float | None, units: str | None) -> Clock:
        """Returns the clock of settings that have been checked.

        A zone may stand for a start that the tables will give.
        """
        if not isinstance(start, str):
            return Clock(start, None, Units.of(units))
        if zone := zone_named(start):
            return Clock(None, zone, Units.of(units))
        return Clock(None, None, Units.of(units)).starting(_moment(start, "--start"))

    def starting(self, moment: datetime) -> Clock:
        return Clock(moment, moment.tzinfo, self.units).in_seconds()

    def in_seconds(self) -> Clock:
        """Returns the clock with the second for its unit of time, if it has none yet."""
        units = self.units
        return (
            self if units.base("t") else replace(self, units=replace(units, named={**units.named, "t": "s"}))
        )

    @property
    def is_dated(self) -> bool:
        return isinstance(self.start, datetime)

    @property
    def day(self) -> date | None:
        """The day of the start, if it is a date and not only a time of day."""
        return (
            self.start.date() if isinstance(self.start, datetime) and self.start.date() != _NO_DAY else None
        )

    @property
    def start_text(self) -> str | float | None:
        """The start as `of` takes it."""
        if not isinstance(self.start, datetime):
            return self.start
        text = self.start.isoformat() if self.day else self.start.timetz().isoformat()
        return f"{text} {getattr(self.zone, 'key', '')}".strip()

    @property
    def since(self) -> dict[str, str]:
        """The unit of t in the CF conventions' form, by which xarray makes dates of it, if there is one."""
        words = {1e-3: "milliseconds", 1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 86400.0: "days"}
        if not (self.day and self.units.seconds in words):
            return {}
        return {"t": f"{words[self.units.seconds]} since {self.instants(0.0).item()}"}

    def zoned(self, dates: Dates) -> Dates:
        """Returns the dates with the clock's zone, if they have none."""
        if dates.offsets is not None or not dates.has_days:
            return dates
        if self.zone:
            return dates.in_zone(self.zone)
        dates.check_keeps_one_time()
        return dates

    def for_dates(self, every: Sequence[Dates], doubts: Callable[[str], None] = note) -> Clock:
        """Returns the clock with a start on these dates' scale: by default the first date that all of them
        cover.
        """
        if not every:
            return self
        if isinstance(self.start, numbers.Real):
            raise InputError(
                f"{every[0].table.path} has dates, but --start is the number {self.start:g}. Give a date, as "
                "2024-03-01."
            )
        every = [self.zoned(each) for each in every if each.has_days] or every
        aware, naive = (
            [each for each in every if (each.offsets is None) == lacks] for lacks in (False, True)
        )
        if aware and naive:
            raise naive[0].table.ambiguous(
                f"its dates state no time zone, and those of {aware[0].table.path} do. Name it, here or in "
                "--start",
                "UTC",
                "Europe/Berlin",
                otherwise="Give start= a zone",
            )
        last = max(every, key=lambda each: np.nanmin(each.utc))
        row, start = last.first, self.start
        assert start is None or isinstance(start, datetime)
        if start and last.has_days and not self.day:  # that time of day, on the first day that has it
            first = last.local[row].item()
            start = datetime.combine(first.date() + timedelta(start.time() < first.time()), start.timetz())
        if start and (start.tzinfo or not aware):
            return self.starting(start)
        if start:
            near = [each.offsets[each.nearest(start)] for each in aware]  # type: ignore[index]
            if len(set(near)) > 1:
                raise InputError(
                    f"--start {start} states no time zone, and the tables have several. Add one, as '{start} "
                    "UTC'."
                )
            row = last.nearest(start)
        zone = None if last.offsets is None else timezone(timedelta(seconds=last.offsets[row]))
        found = (start or last.local[row].item()).replace(tzinfo=zone)
        clock = self.starting(found.astimezone(self.zone or last.zone or zone) if zone else found)
        if start:
            doubts(
                f"took the start to be in the time zone of {last.table.path}: {clock.moment(0)}. Give "
                "--start one to be sure."
            )
        else:
            doubts(
                f"t = 0 is {clock.moment(0)}, the first time that "
                f"{'all the tables cover' if every[1:] else f'{last.table.path} has'}. --start sets it."
            )
        return clock

    def times(self, dates: Dates) -> Array:
        """Returns each date's t."""
        assert isinstance(self.start, datetime)
        zero, own = _in_utc(self.start), dates.utc
        if not dates.has_days:
            zero = np.datetime64(datetime.combine(_NO_DAY, self.start.time()))
        return (own - zero) / SECOND / self.units.seconds

    def time(self, given: Any, what: str, may_be_early: bool = False) -> Any:
        """Returns the t of a date, a time of day or a duration, as `time_text` gives them.

        A number is itself.
        """
        if not isinstance(given, str):
            return given
        if re.fullmatch(f"(?:{_SPAN})+", given):
            return (
                sum(float(count) * SECONDS[unit] for count, unit in re.findall(_SPAN, given))
                / self.units.seconds
            )
        moment = _moment(given, what)
        if not isinstance(self.start, datetime) or (moment.date() != _NO_DAY and not self.day):
            raise InputError(
                f"{what} {quoted(given)} needs the date of t = 0. Give --start, or a duration such as 90min."
            )
        if moment.date() == _NO_DAY:
            moment = datetime.combine(
                self.start.date() + timedelta(moment.time() <= self.start.time() and not may_be_early),
                moment.timetz(),
            )
        if moment.tzinfo and not self.zone:
            warn(f"{what} has a time zone, and the start has none, so it was ignored.")
        moment = moment.replace(tzinfo=self.zone and (moment.tzinfo or self.zone))
        if (found := float((_in_utc(moment) - _in_utc(self.start)) / SECOND)) < 0 and not may_be_early:
            raise InputError(
                f"{what} {quoted(given)} is before the start, {self.moment(0)}. Give a later one."
            )
        return found / self.units.seconds

    def instants(self, t: Any) -> Any:
        """NumPy's dates at these times: in UTC if there is a zone."""
        assert isinstance(self.start, datetime)
        return _in_utc(self.start) + microseconds((np.asarray(t) * self.units.seconds).round(6))

    @staticmethod
    def described(summary: Mapping[str, Any]) -> Clock:
        """Returns the clock of a result, from the `start` and `units` in its summary."""
        return Clock.of(summary.get("start"), summary.get("units"))

    def dated(self, t: Array) -> dict[str, Any]:
        """Returns the column "date" for these times, as pandas' dates in the start's zone; or none."""
        if not self.is_dated:
            return {}
        import pandas

        found = pandas.DatetimeIndex(self.instants(t))
        return {"date": found.tz_localize(UTC).tz_convert(self.zone) if self.zone else found}

    def texts(self, t: Array) -> list[str]:
        """Returns these times' dates for a file, in ISO's form and all to the same digit."""
        spec = "microseconds" if (self.instants(t).astype(int) % 1000).any() else "milliseconds"
        spec = spec if (self.instants(t).astype(int) % 10**6).any() else "seconds"
        return [
            each.isoformat(" ", spec)[11 * (not self.day) :] for each in self.dated(t)["date"].to_pydatetime()
        ]

    def moment(self, t: float) -> str:
        """Returns a time's date, for a message."""
        found = self.instants(t).item()
        found = found.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else found
        form = "%Y-%m-%d " * bool(self.day) + "%H:%M" + ":%S" * bool(found.second) + " %Z"
        return str(found.strftime(form).strip())

    def beside(self, t: float) -> str:
        """Returns a time's date in brackets, to follow that time in a message."""
        return f" ({self.moment(t)})" if self.is_dated and abs(t) * self.units.seconds < _FARTHEST else ""
