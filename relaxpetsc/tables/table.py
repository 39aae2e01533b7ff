"""A table of numbers, with what stood above it and where each row came from."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, note, quoted

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+|[+-]\d{3})?|[+-]?(?:nan|inf|infinity)", re.A)


@dataclass(frozen=True)
class Table:
    """Cells stay text until a column is asked for, so that other columns may hold anything.

    `preamble` has the lines above the first row.
    """

    path: Path | str  # or what Python data is called
    header: list[str] | None
    rows: list[list[str]] | Array
    lines: list[int] | range
    preamble: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0])

    def place(self, row: int) -> str:
        return f"{self.path}, {'row' if isinstance(self.rows, np.ndarray) else 'line'} {self.lines[row]}"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.place(row)}: {problem}")

    def title(self, index: int) -> str:
        """A column, for a message."""
        return f"column {index + 1}" + (f" ({quoted(self.header[index])})" if self.header else "")

    def has_numbers(self, index: int) -> bool:
        return isinstance(self.rows, np.ndarray) or any(
            number_in(row[index]) is not None for row in self.rows[:50]
        )

    @property
    def starts_with_column_numbers(self) -> bool:
        """As pandas heads the columns that it has no names for."""
        is_text = isinstance(self.rows, list) and self.header is None and len(self.rows) > 1
        return is_text and self.width > 1 and self.rows[0] == [str(index) for index in range(self.width)]

    def without_first_row(self) -> "Table":
        return replace(self, rows=self.rows[1:], lines=self.lines[1:])

    def column(self, index: int, gaps: bool = False) -> Array:
        """With `gaps`, a cell that is empty or NaN gives NaN."""
        if isinstance(self.rows, np.ndarray):
            values = self.rows[:, index]
        else:
            values = np.array([number_in(row[index]) for row in self.rows], dtype=float)
        bad = np.flatnonzero(~np.isfinite(values))
        for row in [row for row in bad if not (gaps and str(self.rows[row][index]).lower() in ("", "nan"))][
            :1
        ]:
            cell = quoted(self.rows[row][index]) if self.rows[row][index] != "" else "an empty cell"
            raise self.error(row, f"{cell} in column {index + 1} is not a finite number. Correct that row.")
        if isinstance(self.rows, list):
            self._check_percentages(index, values)
        return values

    def _check_percentages(self, index: int, values: Array) -> None:
        marked = np.array([row[index].endswith("%") for row in self.rows])
        if marked.any():
            for row in np.flatnonzero(~marked & (np.abs(values) > 0))[:1]:
                raise self.error(
                    row, f"other cells of {self.title(index)} end in %, and this does not. Mark all or none."
                )
            first = int(marked.argmax())
            note(
                f"{self.path}: read {self.title(index)} as percentages, "
                f"so {self.rows[first][index]} is {values[first]:g}."
            )
        elif self.header and "%" in self.header[index]:
            note(f"{self.path}: took the numbers of {self.title(index)} as they stand, not as hundredths.")

    def transposed(self) -> "Table":
        columns = np.array([self.column(index) for index in range(self.width)])
        return Table(self.path, None, columns, range(1, len(columns) + 1))


def number_in(cell: str) -> float | None:
    if cell.endswith("%"):
        hundredths = None if cell.endswith("%%") else number_in(cell[:-1].rstrip())
        return hundredths and hundredths / 100
    plain = cell.lower().replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        return None
    try:
        return float(plain)
    except ValueError:
        # Fortran writes D for E, and drops the letter before a three-digit exponent.
        return float(re.sub(r"d|(?<=[\d.])(?=[+-])", "e", plain))
