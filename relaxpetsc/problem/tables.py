"""Tables of numbers as spreadsheets, NumPy, MATLAB and Fortran write them."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from . import limits
from .text import decode, read_bytes

# A spreadsheet's #N/A is a bad cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!)|%(?![\])])|^\s*!|\s!|//")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+|[+-]\d{3})?|[+-]?(?:nan|inf|infinity)", re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SEPARATORS = (";", "\t", "|", ",", None)
_PREAMBLE_LINES = 1000


@dataclass(frozen=True)
class Table:
    """Cells stay text until a column is asked for, so that other columns may hold anything."""

    path: Path
    header: list[str] | None
    rows: list[list[str]] | Array
    lines: list[int] | range

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0])

    def error(self, row: int, problem: str) -> InputError:
        unit = "row" if isinstance(self.rows, np.ndarray) else "line"
        return InputError(f"{self.path}, {unit} {self.lines[row]}: {problem}")

    def column(self, index: int) -> Array:
        if isinstance(self.rows, np.ndarray):
            values = self.rows[:, index]
        else:
            values = np.array([_value(row[index]) for row in self.rows], dtype=float)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            cell = quoted(self.rows[row][index]) if self.rows[row][index] != "" else "an empty cell"
            raise self.error(row, f"{cell} in column {index + 1} is not a finite number. Correct that row.")
        return values

    def transposed(self) -> "Table":
        columns = np.array([self.column(index) for index in range(self.width)])
        return Table(self.path, None, columns, range(1, len(columns) + 1))


def read_table(path: Path, least_columns: int) -> Table:
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\x93NUMPY"):
        return _read_npy(path, data)
    return _read_text(path, decode(data, path).split("\n"), least_columns)


def _read_npy(path: Path, data: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        header = list(array.dtype.names or ()) or None
        if header:
            array = np.column_stack([array[field] for field in header])
        if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or not array.size:
            raise ValueError(f"it holds {array.dtype} of shape {array.shape}")
    except Exception as error:
        raise InputError(
            f"{path} is not a whole .npy table of real numbers ({quoted(error, 90)}). Save it again."
        ) from None
    return Table(path, header, array.astype(float).reshape(len(array), -1), range(1, len(array) + 1))


def _value(cell: str) -> float | None:
    plain = cell.lower().replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        return None
    try:
        return float(plain)
    except ValueError:
        # Fortran writes D for E, and drops the letter before a three-digit exponent.
        return float(re.sub(r"d|(?<=[\d.])(?=[+-])", "e", plain))


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in re.sub(r"\s+(?=[\[(])", "", line).split()]
    quoting = '"' in line and len(line) < csv.field_size_limit()
    rows = csv.reader([line], delimiter=separator, skipinitialspace=True) if quoting else None
    cells = [cell.strip().strip("\"'").strip() for cell in (next(rows) if rows else line.split(separator))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(_value(cell) is not None for cell in cells)


def _data_separator(line: str, least_columns: int) -> tuple[str | None] | None:
    """The separator that makes a row of numbers of this line, if one does."""
    best, least_share = None, 0.49
    for separator in _SEPARATORS:
        cells = [cell for cell in _split(line, separator) if cell]
        count = _count_numbers(cells)
        if (separator or "") in line and count >= least_columns and count / len(cells) > least_share:
            best, least_share = (separator,), count / len(cells)
    return best


def _read_text(path: Path, raw: list[str], least_columns: int) -> Table:
    content = ((n, _COMMENT.split(line, 1)[0]) for n, line in enumerate(raw, 1))
    lines = [(n, line) for n, line in content if line.strip(' \t,;|"\xa0')]
    readings = (_data_separator(line, least_columns) for _, line in lines[:_PREAMBLE_LINES])
    start = next((index for index, reading in enumerate(readings) if reading), None)
    if start is None:
        raise InputError(
            f"{path} has no row of {least_columns} or more numbers. "
            "Separate its columns by commas, semicolons, tabs or spaces."
        )
    separator = _separator([line for _, line in lines[start : start + 50]], least_columns)
    if separator == "," and least_columns == 1 and start and lines[start - 1][1].strip().isidentifier():
        separator = None  # One named column: its commas are decimal.
    rows = [_split(line, separator) for _, line in lines[start:]]
    above = [(n, line) for n, line in enumerate(raw[: lines[start][0] - 1], 1) if line.strip(" \t,;")]
    header = _header(path, above, separator, len(rows[0]))
    table = Table(path, header, rows, [n for n, _ in lines[start:]])
    for index, row in enumerate(rows):
        if header and len(row) < table.width:
            row += [""] * (table.width - len(row))
        if len(row) != table.width:
            hint = " Decimal commas need semicolons between the columns." if separator == "," else ""
            raise table.error(index, f"{len(row)} columns, not {table.width}. Correct that row.{hint}")
    _check_decimal_marks(table, separator)
    return table


def _separator(lines: list[str], least_columns: int) -> str | None:
    """Tabs that merely align columns count as white space."""
    separator = (_data_separator(lines[0], least_columns) or (None,))[0]
    ragged = len({len(_split(line, separator)) for line in lines}) > 1
    if separator == "\t" and (ragged or "" in _split(lines[0], "\t")):
        return None
    return separator


def _header(path: Path, above: list[tuple[int, str]], separator: str | None, width: int) -> list[str] | None:
    """The nearest line above the data with a name for each column; NumPy writes it as a comment."""
    commented = None
    for number, line in reversed(above):
        plain = _COMMENT.split(line, 1)[0]
        readings = [_split(plain.strip("\n") or line.lstrip(" #%!/"), s) for s in (separator, ",", None)]
        cells = next((cells for cells in readings if len(cells) == width), readings[0])
        if not plain.strip():
            named = len(cells) == width and not _count_numbers(cells)
            commented = commented or (cells if named else None)
        elif cells and len(cells) <= width and _count_numbers(cells):
            if _value(cells[0]) is None and _data_separator(plain, 1) != (separator,):
                continue
            raise InputError(
                f"{path}, line {number}: {quoted(line)} is neither a header nor a full row of numbers. "
                "Correct it, or start it with # if it is a title."
            )
        elif all(cell[:1] in "[(-=" for cell in cells):
            continue  # A row of units, or a rule.
        elif len(cells) == width or (separator and len(cells) > 1):
            return cells
    return commented


def _check_decimal_marks(table: Table, separator: str | None) -> None:
    commas = [
        (index, cell)
        for index, row in enumerate(table.rows)
        for cell in row
        if "," in cell and not math.isnan(_value(cell) or math.nan)
    ]
    if not commas:
        return
    points = any("." in cell and _value(cell) is not None for row in table.rows for cell in row)
    if points or (separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        index, cell = commas[0]
        raise table.error(
            index,
            f"the comma in {quoted(cell)} is ambiguous: it may mark decimals or thousands. "
            "Write all numbers with a decimal point and no grouping.",
        )
