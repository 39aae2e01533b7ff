"""A table's columns, with what stood above them and where each row came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, note, quoted
from . import headings
from .cells import CHAINAGE, is_gap, is_moment, number_in, numbers_in

_SAMPLE = 50  # cells, by which a column's kind is told
_CODES = (99.99, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767)  # with either sign
_NEGATIVE_CODES = (-99, -99.9, -777, -888, -999, -7999, -8888, -32768)
_HUGE = 1e29  # and beyond: the fill values of NetCDF and the like


@dataclass(frozen=True, eq=False)
class Table:
    """A column is a list of text, an array of numbers, or pandas' dates. Text waits until it is asked for.

    `preamble` has the lines above the first row, and `units` those that stood apart from their headings.
    `words` are the user's on how to read it, and `chosen` is the column that they named.
    """

    path: Path | str  # or what Python data is called
    header: list[str] | None
    columns: list[Any]
    lines: Sequence[int]
    preamble: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    is_text: bool = False
    words: tuple[str, ...] = ()
    chosen: int | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.columns)

    def heading(self, index: int) -> str:
        return self.header[index] if self.header else ""

    def unit(self, index: int) -> str:
        if any(
            CHAINAGE.fullmatch(cell) and len(cell.split("+")[1].split(".")[0]) == 3
            for cell in self.sample(index)
        ):
            return "m"
        return self.units.get(index) or headings.parted(self.heading(index))[1]

    def cell(self, row: int, index: int) -> str:
        cell = self.columns[index][row]
        return f"{cell:.12g}" if isinstance(cell, float) else str(cell)

    def row(self, row: int) -> list[str]:
        return [self.cell(row, index) for index in range(self.width)]

    def place(self, row: int) -> str:
        return f"{self.path}, {'line' if self.is_text else 'row'} {self.lines[row]}"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.place(row)}: {problem}")

    def ambiguous(self, problem: str, *words: str, otherwise: str = "") -> InputError:
        """Returns the error for two readings that nothing decides between.

        One of `words` after a file's name does.
        """
        ways = " or ".join(f"{self.path}#{word}" for word in words if isinstance(self.path, Path))
        rows = [self.header] * bool(self.header) + [self.row(row) for row in range(min(len(self), 3))]
        shown = "".join("\n    " + " | ".join(cell[:30] for cell in row[:12]) for row in rows if row)
        otherwise = otherwise or "Keep only the columns that are meant, and head them so"
        remedy = f"Give it as {ways}" if ways else otherwise
        return InputError(f"{self.place(0)} on: {problem}. {remedy}. Its first rows were read as:{shown}")

    def title(self, index: int) -> str:
        """A column, for a message."""
        return f"column {index + 1}" + (f" ({quoted(self.header[index])})" if self.header else "")

    def word_for(self, index: int) -> str:
        """Returns what names a column after a #."""
        name = headings.parted(self.heading(index))[0]
        is_unique = [headings.parted(cell)[0] for cell in self.header or ()].count(name) == 1
        return name if name and is_unique else str(index + 1)

    def sample(self, index: int) -> list[str]:
        """Some cells of text that are no gaps, from all over the column."""
        if not isinstance(cells := self.columns[index], list):
            return []
        return [cell for cell in (*cells[:_SAMPLE], *cells[:: len(cells) // _SAMPLE + 1]) if not is_gap(cell)]

    def has_numbers(self, index: int) -> bool:
        is_array = isinstance(self.columns[index], np.ndarray)
        return is_array or any(number_in(cell) is not None for cell in self.sample(index))

    def is_empty(self, index: int) -> bool:
        return isinstance(self.columns[index], list) and all(map(is_gap, self.distinct(index)))

    def has_moments(self, index: int) -> bool:
        some = self.sample(index)
        return hasattr(self.columns[index], "tz") or 2 * sum(map(is_moment, some)) > len(some)

    def distinct(self, index: int) -> list[Any]:
        cells = self.columns[index]
        return list(dict.fromkeys(cells if isinstance(cells, list) else cells.tolist()))

    @property
    def starts_with_column_numbers(self) -> bool:
        """True if its first row is 0, 1, 2 and so on, as pandas heads columns that have no names."""
        could = self.is_text and self.header is None and len(self) > 1 and self.width > 1
        return could and self.row(0) == [str(index) for index in range(self.width)]

    def only(self, rows: Array) -> Table:
        columns = [
            [each[row] for row in rows.tolist()] if isinstance(each, list) else each[rows]
            for each in self.columns
        ]
        return replace(self, columns=columns, lines=np.asarray(self.lines)[rows].tolist())

    def column(self, index: int, gaps: bool = False) -> Array:
        """Returns a column as numbers.

        With `gaps`, a cell that is empty or says that it is missing gives NaN.
        """
        cells = self.columns[index]
        values = numbers_in(cells) if isinstance(cells, list) else cells
        values = np.full(len(self), np.nan) if hasattr(cells, "tz") else values
        bad = {self.cell(row, index): row for row in np.flatnonzero(~np.isfinite(values))[::-1].tolist()}
        if rows := [row for cell, row in bad.items() if not (gaps and is_gap(cell))]:
            raise self.bad_cell(min(rows), index, "is not a finite number")
        if isinstance(cells, list):
            self._check_percentages(index, values)
        return values

    def bad_cell(self, row: int, index: int, problem: str) -> InputError:
        cell = quoted(self.cell(row, index)) if self.cell(row, index) else "an empty cell"
        return self.error(row, f"{cell} in column {index + 1} {problem}. Correct that row.")

    def measured(self, index: int) -> Array:
        """Returns a column with NaN for each gap, also where a code such as -9999 stands far from all true
        values.
        """
        values = self.column(index, gaps=True).copy()
        rounded = values.clip(-_HUGE, _HUGE).round(3)  # as single precision may have stored it
        suspect = (
            np.isin(np.abs(rounded), _CODES) | np.isin(rounded, _NEGATIVE_CODES) | (np.abs(values) > _HUGE)
        )
        if suspect.any() and len(true := values[~suspect & np.isfinite(values)]):
            beyond = np.maximum(true.min() - values, values - true.max())
            is_far = beyond > np.maximum(3 * np.abs(np.diff(true)).max(initial=0), np.abs(values) / 5)
            is_far &= (np.abs(values) <= _HUGE) | (np.abs(values) > 1e9 * np.abs(true).max())
            values[suspect & (is_far | (values < 0) & (true.min() >= 0))] = np.nan
        return values

    def _check_percentages(self, index: int, values: Array) -> None:
        if "%" in "".join(cells := self.columns[index]):
            marked = np.array([cell.endswith("%") for cell in cells])
            for row in np.flatnonzero(~marked & (np.abs(values) > 0))[:1]:
                raise self.error(
                    row, f"other cells of {self.title(index)} end in %, and this does not. Mark all or none."
                )
            first = int(marked.argmax())
            note(
                f"{self.path}: read {self.title(index)} as percentages, so {cells[first]} is "
                f"{values[first]:g}."
            )
        elif "%" in self.heading(index):
            note(f"{self.path}: took the numbers of {self.title(index)} as they stand, not as hundredths.")

    def upright(self) -> Table:
        """Returns the table, or its transpose if it is two long rows with no header."""
        if (
            self.header
            or len(self) != 2
            or self.width <= 2
            or not all(map(self.has_numbers, range(self.width)))
        ):
            return self
        columns = list(np.array([self.column(index, gaps=True) for index in range(self.width)]).T)
        return replace(self, columns=columns, lines=range(1, self.width + 1), is_text=False)
