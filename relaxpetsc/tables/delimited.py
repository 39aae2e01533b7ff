"""Tables in text, as spreadsheets, NumPy, MATLAB and Fortran write them."""

import csv
import math
import re
from collections.abc import Collection
from pathlib import Path

from ..errors import InputError, quoted, warn
from . import headings
from .table import Table, number_in

# A spreadsheet's #N/A is a bad cell, not a comment, and a % that ends a number or a unit is none either.
_COMMENT = re.compile(
    r"#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!)|^\s*!|\s!|//"
    r"""|(?<![\d.])(?<!\d\s)%(?![\])])|(?<=\d\s)%(?!\s*([,;|"'\t]|$|[-+.\d]))"""
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GAP = re.compile(r"""(?<=[\s,;|])["']?(#?N/?A|null|none|-+|\?)["']?(?=[\s,;|]|$)""", re.I)
_SEPARATORS = (";", "\t", "|", ",", None)
_PREAMBLE_LINES = 1000


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in re.sub(r"\s+(?=[\[(%])", "", line).split()]
    quoting = '"' in line and len(line) < csv.field_size_limit()
    rows = csv.reader([line], delimiter=separator, skipinitialspace=True) if quoting else None
    cells = [cell.strip().strip("\"'").strip() for cell in (next(rows) if rows else line.split(separator))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(number_in(cell) is not None for cell in cells)


def _data_separator(line: str, least_columns: int) -> tuple[str | None] | None:
    """The separator that makes a row of numbers of this line, if one does."""
    best, least_share = None, 0.49
    for separator in _SEPARATORS:
        cells = [cell for cell in _split(line, separator) if cell]
        count = _count_numbers(cells)
        if (separator or "") in line and count >= least_columns and count / len(cells) > least_share:
            best, least_share = (separator,), count / len(cells)
    return best


def _uncommented(line: str, least_columns: int) -> str:
    """A mark within a row's label, as in 'run #2,1,0.5', starts no comment."""
    mark = _COMMENT.search(line)
    if not mark:
        return line
    before = line[: mark.start()]
    if before.strip() and not _data_separator(before, 1):
        separator = _data_separator(line, least_columns)
        if separator and separator[0] and separator[0] not in before:
            return line
    return before


def _gaps_marked(raw: list[str]) -> list[str]:
    """Rows of numbers get nan in their gaps, so that no cell changes its column. A time alone is no row."""
    lines, rows = list(raw), {}
    for index, line in enumerate(raw):
        if re.match(r"""\s*["']?[-+]?\.?\d""", line):
            lines[index] = line = _GAP.sub("nan", line)
            if separator := next((each for each in _SEPARATORS if each and each in line), None):
                rows[index] = separator, line.lstrip().rstrip(f" \r{separator}").split(separator)
    width = max((len(cells) for _, cells in rows.values()), default=0)
    for index, (separator, cells) in rows.items():
        marked = [cell if cell.strip(" \"'") else "nan" for cell in cells + [""] * (width - len(cells))]
        lines[index] = separator.join(marked) if len(cells) > 1 else ""
    return lines


def read_text(
    path: Path, raw: list[str], least_columns: int, names: Collection[str], gaps: bool = False
) -> Table:
    raw = _gaps_marked(raw) if gaps else raw
    content = ((n, _uncommented(line, least_columns)) for n, line in enumerate(raw, 1))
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
    header = max(
        _headers(path, above, separator, len(rows[0])),
        key=lambda cells: headings.fit(cells, names),
        default=None,
    )
    if rows[0] == ["", *map(str, range(len(rows[0]) - 1))] and len(rows) > 1:
        header, rows, start = rows[0], rows[1:], start + 1  # pandas' index, and its numbers for names
    table = Table(path, header, rows, [n for n, _ in lines[start:]], [line for _, line in above])
    _warn_of_hidden_rows(table, raw, separator, least_columns)
    for index, row in enumerate(rows):
        # Between spaces, there is no telling which cell is missing.
        if header and len(row) < table.width and (separator or not gaps):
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


def _warn_of_hidden_rows(table: Table, raw: list[str], separator: str | None, least_columns: int) -> None:
    """A # before a whole row may put it aside, or may begin its label."""
    for number, line in enumerate(raw, 1):
        glued = line[:1] == "#" and line[1:2].strip() and _COMMENT.match(line)
        cells = _split(line[1:], separator) if glued else []
        if len(cells) == table.width and _count_numbers(cells) >= max(least_columns, table.width - 1):
            warn(
                f"{table.path}, line {number}: {quoted(line)} looks like a row, but starts with # and is "
                "skipped. Remove the # if it is one, or put a space after it if not."
            )
            return


def _headers(path: Path, above: list[tuple[int, str]], separator: str | None, width: int) -> list[list[str]]:
    """The lines above the data with a word for each column, nearest first; NumPy writes it as a comment."""
    found: list[list[str]] = []
    commented = []
    for number, line in reversed(above):
        plain = _COMMENT.split(line, 1)[0]
        readings = [_split(plain.strip("\n") or line.lstrip(" #%!/"), s) for s in (separator, ",", None)]
        cells = next((cells for cells in readings if len(cells) == width), readings[0])
        if not plain.strip():
            commented += [cells] if len(cells) == width and not _count_numbers(cells) else []
        elif cells and len(cells) <= width and _count_numbers(cells):
            if found or (number_in(cells[0]) is None and _data_separator(plain, 1) != (separator,)):
                continue
            raise InputError(
                f"{path}, line {number}: {quoted(line)} is neither a header nor a full row of numbers. "
                "Correct it, or start it with # if it is a title."
            )
        elif all(cell[:1] in "[(-=" for cell in cells):
            continue  # A row of units, or a rule.
        elif len(cells) == width or (separator and len(cells) > 1 and not found):
            found.append(cells)
    return found + commented


def _check_decimal_marks(table: Table, separator: str | None) -> None:
    commas = [
        (index, cell)
        for index, row in enumerate(table.rows)
        for cell in row
        if "," in cell and not math.isnan(number_in(cell) or math.nan)
    ]
    if not commas:
        return
    points = any("." in cell and number_in(cell) is not None for row in table.rows for cell in row)
    if points or (separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        index, cell = commas[0]
        raise table.error(
            index,
            f"the comma in {quoted(cell)} is ambiguous: it may mark decimals or thousands. "
            "Write all numbers with a decimal point and no grouping.",
        )
