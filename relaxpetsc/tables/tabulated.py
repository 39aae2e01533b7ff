"""A function that is linear between a table's rows; its gaps, and whether it covers a run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted, warn
from .clock import Clock
from .table import Table

ROUNDING = 1e-5  # how far, as a share of the domain, a printed end point may be off
_FEW_ROWS, _LONG = 3, 0.05  # a gap is long if it has more rows, and takes more of the run or the domain
_REGULAR = 0.8  # of a record's steps are equal, if a longer one is to count as missing rows
_NAMED_GAPS = 5


class Gap(NamedTuple):
    """Missing values between the rows at `start` and `stop`, one of which is infinite at an end.

    `where` has its lines.
    """

    start: float
    stop: float
    rows: int
    where: str


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """Knots in rising order. Beyond them it is constant. `axis` names what `x` holds.

    `clock` is what it was read by, until it is stored.
    """

    x: Array
    u: Array
    origin: str
    axis: str = "x"
    gaps: tuple[Gap, ...] = ()
    clock: Clock | None = None

    def __repr__(self) -> str:
        return f"<table of {len(self.x)} points, from {self.origin}>"

    def __call__(self, points: Array) -> Array:
        return np.interp(points, self.x, self.u)


def bridged(
    found: Tabulated, table: Table, index: int, places: Array, values: Array, is_dated: bool
) -> Tabulated:
    """Returns the function with the gaps of the column that it came from.

    In a regular dated record, absent rows are gaps.
    """
    missing = np.flatnonzero(np.isnan(values) & ~np.isnan(places))
    kind = "line" if table.is_text else "row"
    gaps = []
    edges = np.r_[-np.inf, found.x, np.inf]
    missing = missing[~np.isin(places[missing], found.x)]
    slots, firsts, counts = np.unique(
        np.searchsorted(found.x, places[missing]), return_index=True, return_counts=True
    )
    for slot, row, count in zip(slots.tolist(), missing[firsts].tolist(), counts.tolist(), strict=True):
        first, last = table.lines[row], table.lines[min(row + count, len(table)) - 1]
        lines = f"{kind} {first}" if count == 1 else f"{kind}s {first} to {last}"
        mark = quoted(table.cell(row, index)) if table.cell(row, index) else "empty"
        gaps.append(Gap(edges[slot], edges[slot + 1], count, f"{lines} ({mark})"))
    steps = np.diff(found.x)
    if is_dated and (usual := np.median(steps)) and np.isclose(steps, usual).mean() > _REGULAR:
        rows = dict(zip(places.tolist(), table.lines, strict=True)) if steps.max() > 1.5 * usual else {}
        for step in np.setdiff1d(np.flatnonzero(steps > 1.5 * usual), slots - 1).tolist():
            count = round(steps[step] / usual) - 1
            gaps.append(
                Gap(
                    found.x[step],
                    found.x[step + 1],
                    count,
                    f"{kind} {rows[found.x[step]]} ({count} rows absent after it)",
                )
            )
    return replace(found, gaps=tuple(sorted(gaps)))


def reported(table: Tabulated, start: float, stop: float) -> Tabulated:
    """Warns of the gaps between these, or refuses a long one. It keeps those that another run may refuse."""
    _check_gaps(table, start, stop)
    if inner := [gap for gap in table.gaps if start < gap.stop < np.inf and -np.inf < gap.start < stop]:
        more = f" and {len(inner) - _NAMED_GAPS} more" * (len(inner) > _NAMED_GAPS)
        warn(
            f"{table.origin}: bridged {len(inner)} gap(s) by straight lines, at "
            f"{', '.join(gap.where for gap in inner[:_NAMED_GAPS])}{more}."
        )
    return replace(
        table, gaps=tuple(gap for gap in table.gaps if gap.rows > _FEW_ROWS and gap.stop - gap.start < np.inf)
    )


def _check_gaps(table: Tabulated, start: float, stop: float) -> None:
    slack = ROUNDING * (stop - start) if stop < np.inf else 0.0
    for gap in (gap for gap in table.gaps if gap.stop > start + slack and gap.start < stop - slack):
        is_open = gap.start == -np.inf or (gap.stop == np.inf and stop < np.inf)
        if is_open or (gap.rows > _FEW_ROWS and np.inf > gap.stop - gap.start > _LONG * (stop - start)):
            cause = (
                "has no value beyond it"
                if is_open
                else f"from {table.axis} = {gap.start:g} to {gap.stop:g} is too long"
            )
            limit = "--domain" if table.axis == "x" else "--start or --t-end"
            raise InputError(
                f"{table.origin}, {gap.where}: this gap {cause}, and cannot be bridged. Fill it, or avoid it "
                f"with {limit}."
            )


def check_covers(table: Tabulated, domain: tuple[float, float], t_end: float) -> None:
    """A table in x may stop a row short of each end, as one of cells' centres does."""
    first, last = table.x[[0, -1]]
    _check_gaps(table, *((0.0, t_end) if table.axis == "t" else domain))
    if table.axis == "t" and (first > ROUNDING * t_end or last < t_end * (1 - ROUNDING)):
        clock = table.clock or Clock()
        begins = f"'{clock.moment(first)}'" if clock.is_dated else f"{first + (clock.start or 0):.12g}"  # type: ignore[operator]
        remedy = (
            f"Add rows up to t = {t_end:g}, or lower --t-end"
            if first <= 0
            else f"Add a row at t = 0, or give --start {begins}"
        )
        raise InputError(
            f"the data in {table.origin} runs from t = {first:g}{clock.beside(first)} to "
            f"{last:g}{clock.beside(last)}, but the run goes from 0 to {t_end:g}. {remedy}"
            + "; the times must be in the problem's own unit, unless --units states that"
            * (not clock.units.base("t"))
            + "."
        )
    start, end = domain
    slack = ROUNDING * (end - start) + min(1.01 * np.diff(table.x).max(), (end - start) / 8) * (
        len(table.x) > 8
    )
    if table.axis == "x" and (first > start + slack or last < end - slack):
        raise InputError(
            f"the data in {table.origin} runs from x = {first:g} to {last:g}, which does not cover the "
            f"domain [{start:g}, {end:g}]. Give rows for that interval, or set --domain to match; --units "
            "converts a column whose heading has another unit."
        )
