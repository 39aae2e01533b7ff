"""Measurements, from tables of t, x and quantities, or with a column for each gauge as probes.csv has."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, note, quoted, suggestion, warn
from . import headings
from .arrays import as_table
from .files import read_table
from .profiles import POSITIONS, TIMES
from .table import Table, number_in

_DOUBTS = ("sigma", "σ", "std", "stdev", "sd", "uncertainty", "unc", "error", "err")
_GAUGE = re.compile(r"(.*?)@\s*([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)(.*)", re.S)
_MARKS_OF_GAPS = (-999.0, -9999.0, -99999.0)  # as loggers write them


@dataclass(frozen=True, eq=False)
class Measurements:
    """An entry each. `quantity` counts among the problem's, and a `sigma` of 0 is one that was not given."""

    t: Array
    x: Array
    quantity: Array
    value: Array
    sigma: Array

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, some: Array) -> Measurements:
        return Measurements(*(getattr(self, each.name)[some] for each in fields(self)))

    def stored(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> Measurements:
        return Measurements(**{name: np.array(values) for name, values in stored.items()})


def read_measurements(given: Any, quantities: Sequence[str], t_end: float, shown: int = 0) -> Measurements:
    """From a table or a list of them. One with no times is of `t_end`.

    If only the first of the quantities is `shown` in results, a lone column with no name is taken for it.
    """
    sources = given if isinstance(given, list | tuple) else [given]
    found = [
        entries
        for source in sources
        for entries in _entries(source, quantities, t_end, shown or len(quantities))
    ]
    if not sum(entries.shape[1] for entries in found):
        raise InputError("the data holds no measurement. Give a table of t, x and a quantity.")
    t, x, quantity, value, sigma = np.concatenate(found, axis=1)
    return Measurements(t, x, quantity.astype(int), value, sigma)


def gauge_and_path(text: str) -> tuple[str, str]:
    """From h@19.5=FILE, which says what a file's one series is; or from FILE alone."""
    gauge, equals, path = text.partition("=")
    return (gauge, path) if equals and _GAUGE.fullmatch(gauge) and not os.path.exists(text) else ("", text)


def _with_gaps(column: Any) -> Any:
    """None becomes NaN."""
    with suppress(TypeError, ValueError):
        return np.asarray(column, float) if np.asarray(column).dtype == object else column
    return column


def _entries(source: Any, quantities: Sequence[str], t_end: float, shown: int) -> Iterator[Array]:
    """For each measured column: rows of t, x, the quantity's number, the value and sigma."""
    names, gauge = [*quantities, *TIMES, *POSITIONS, *_DOUBTS], ""
    if isinstance(source, str | os.PathLike):
        gauge, path = gauge_and_path(os.fspath(source))
        table = read_table(Path(path), 2, names, gaps=True)
    else:
        source = {k: _with_gaps(v) for k, v in source.items()} if hasattr(source, "items") else source
        table = as_table(source, "data", "a path, a DataFrame or a dictionary of columns", 2, names)
    layout = _Layout(table, quantities, gauge, shown)
    if layout.time is None:
        note(f"{table.path} has no column of times, so it is taken to be at t = {t_end:g}.")
    count = len(table.rows)
    times = np.full(count, t_end) if layout.time is None else table.column(layout.time, gaps=True)
    for index, (word, place) in layout.measured.items():
        values, doubt = table.column(index, gaps=True).copy(), layout.doubt_of(word, place)
        if (marked := np.isin(values, _MARKS_OF_GAPS)).any():
            note(f"{table.path}: took {values[marked][0]:g} in {table.title(index)} for a gap.")
            values[marked] = np.nan
        places = table.column(layout.position or 0, gaps=True) if place is None else np.full(count, place)
        sigmas, held = (
            np.zeros(count) if doubt is None else table.column(doubt, gaps=True),
            np.isfinite(values),
        )
        for row in np.flatnonzero(held & np.isnan(times + places))[:1]:
            raise table.error(row, "this measurement has no time or no place. Add it, or remove the row.")
        for row in np.flatnonzero(held & ~(sigmas > 0))[: doubt is not None]:
            raise table.error(
                row, "the uncertainty is missing or not positive. Correct it, or remove the row."
            )
        yield np.array([times, places, np.full(count, quantities.index(word)), values, sigmas])[:, held]


class _Layout:
    """Which column holds what. `measured` has a quantity for each, and its place if the heading gives one."""

    def __init__(self, table: Table, quantities: Sequence[str], gauge: str, shown: int) -> None:
        self._table, self._quantities = table, quantities
        self.time: int | None = None
        self.position: int | None = None
        self.measured = dict[int, tuple[str, float | None]]()
        self._doubts = dict[tuple[str | None, float | None], int]()
        header = table.header or [""] * table.width
        indices = [i for i in range(table.width) if not (table.header and headings.is_index(header[i]))]
        # A heading that is just a name beats one that only mentions it.
        indices.sort(key=lambda i: headings.bare(header[i]) not in (*quantities, "t", "x"))
        rest = sorted(i for i in indices if not self._take(i, header[i]) and table.has_numbers(i))
        if gauge:
            self._name_the_gauge(gauge, rest)
        elif not self.measured and len(rest) == 1 == shown and self.position is not None:
            note(f"{table.path}: took {table.title(rest[0])} for {quantities[0]}.")
            self.measured[rest.pop()] = quantities[0], None
        if not self.measured or (self.position is None and None in dict(self.measured.values()).values()):
            word = quantities[0]
            raise InputError(
                f"{table.path} does not say what was measured where. Head its columns t, x and any of "
                f"{', '.join(quantities)}; or t and {word}@X for a gauge at X; or give it as {word}@X=FILE."
            )
        if rest:
            warn(
                f"{table.path}: ignored {', '.join(map(table.title, rest))}, as naming no quantity of the "
                "problem."
            )

    def _split(self, cell: str) -> tuple[str, float | None]:
        found = _GAUGE.fullmatch(cell)
        return (f"{found[1]} {found[3]}".strip(), number_in(found[2])) if found else (cell, None)

    def _take(self, index: int, cell: str) -> bool:
        text, place = self._split(cell)
        word, is_exact = headings.named(text, self._quantities), headings.bare(text) in self._quantities
        if not is_exact and headings.named(text, _DOUBTS):
            return self._doubts.setdefault((word, place), index) == index
        if not is_exact and place is None and self.time is None and headings.named(text, TIMES):
            self.time = index
        elif not is_exact and place is None and self.position is None and headings.named(text, POSITIONS):
            self.position = index
        elif word and (is_exact or place is not None or (word, None) not in self.measured.values()):
            if not is_exact:
                note(f"{self._table.path}: took {self._table.title(index)} for {word}.")
            self.measured[index] = word, place
        elif place is not None:
            raise InputError(
                f"{self._table.path}: the gauge {quoted(cell)} names no quantity. "
                f"{suggestion(text, self._quantities)}"
            )
        else:
            return False
        return True

    def _name_the_gauge(self, gauge: str, rest: list[int]) -> None:
        (word, place), table = self._split(gauge), self._table
        if word not in self._quantities or place is None:
            raise InputError(
                f"the gauge {quoted(gauge)} names no quantity. {suggestion(word, self._quantities)}"
            )
        if self.time is None and len(rest) + len(self.measured) > 1 and rest:
            self.time = rest.pop(0)
            note(f"{table.path}: took {table.title(self.time)} for t.")
        columns = [index for index, (name, _) in self.measured.items() if name == word] or [
            *self.measured,
            *rest,
        ]
        if len(columns) != 1 or self.time is None:
            raise InputError(
                f"{table.path} must have times and one series for {gauge}. Head them t and {word}."
            )
        self.measured, rest[:] = {columns[0]: (word, place)}, [index for index in rest if index != columns[0]]

    def doubt_of(self, word: str, place: float | None) -> int | None:
        """The column of uncertainties that names it most nearly."""
        keys = ((word, place), (None, place), (word, None), (None, None))
        return next((self._doubts[key] for key in keys if key in self._doubts), None)
