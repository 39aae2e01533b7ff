"""Tables of parameters, one member a row."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError, note, quoted, suggestion, warn
from . import headings
from .clock import Clock
from .files import read_table
from .table import Table


def read_rows(path: Path, wanted: Collection[str], clock: Clock | None = None) -> list[dict[str, float]]:
    return table_rows(read_table(path, 1, wanted), wanted, clock)


def table_rows(table: Table, wanted: Collection[str], clock: Clock | None = None) -> list[dict[str, float]]:
    """A member with a gap cannot be run, nor left out without shifting the others."""
    limits.check_members(len(table))
    indices, columns = _named_columns(table, wanted) or _guessed_columns(table, wanted), []
    for word, index in indices.items():
        for row in np.flatnonzero(np.isnan(values := table.measured(index)))[:1]:
            raise table.bad_cell(row, index, f"marks a gap, and each member needs a value of {word}")
        where, units = f"{table.path}: {table.title(index)}", (clock or Clock()).units
        columns.append(units.converted(values, table.unit(index), word, where).tolist())
    return [dict(zip(indices, row, strict=True)) for row in zip(*columns, strict=True)]


def _named_columns(table: Table, wanted: Collection[str]) -> dict[str, int]:
    """Empty if no heading names a parameter."""
    header, indices = table.header or [], dict[str, int]()
    # A heading that is a name comes before one that merely has it among its words.
    for index in sorted(range(len(header)), key=lambda index: not headings.is_just(header[index], wanted)):
        name, is_just = headings.parted(header[index])[0], headings.is_just(header[index], wanted)
        is_other = headings.is_flag(name) or headings.is_derived(name)
        word = None if is_other and not is_just else headings.named(header[index], wanted)
        loose = " " in name.replace("_", " ")
        if word in indices and not loose:
            raise InputError(f"{table.path}: two columns are headed {quoted(header[index])}. Remove one.")
        if word and word not in indices:
            indices[word] = index
            if name.lower() != word.lower() and not is_just:
                note(f"{table.path}: took {table.title(index)} for {word}.")
    strangers = [
        cell for i, cell in enumerate(header) if i not in indices.values() and not headings.is_index(cell)
    ]
    if indices and strangers:
        if len(indices) < len(wanted):
            raise _no_parameter(table, strangers[0], set(wanted) - indices.keys())
        warn(
            f"{table.path}: the column(s) {', '.join(map(quoted, strangers))} name no parameter, "
            "and are ignored."
        )
    return dict(sorted(indices.items(), key=lambda item: item[1]))


def _guessed_columns(table: Table, wanted: Collection[str]) -> dict[str, int]:
    mentioned = headings.in_order_of_mention(table.preamble, wanted) if table.width == len(wanted) else None
    if table.header and not mentioned:
        raise _no_parameter(table, next((cell for cell in table.header if cell), ""), wanted)
    if table.width != len(wanted):
        raise table.error(
            0,
            f"{table.width} unnamed column(s) do not match the parameters {sorted(wanted)}. "
            "Add a header line.",
        )
    order = mentioned or sorted(wanted)
    first = ", ".join(f"{word} = {table.column(index)[0]:g}" for index, word in enumerate(order))
    guess = f"{table.path}: took the columns for {', '.join(order)}"
    if len(order) == 1 and isinstance(table.path, str):
        pass  # One array for one parameter leaves nothing to guess.
    elif mentioned or len(order) == 1:
        note(
            f"{guess}{', as the text above them has it' if mentioned else ''}; the first member has {first}."
        )
    else:
        numbers = " (or are those pandas' column numbers?)" if table.starts_with_column_numbers else ""
        warn(
            f"{guess}, in alphabetical order; the first member has {first}{numbers}. "
            "Name the columns to be sure."
        )
    return {word: index for index, word in enumerate(order)}


def _no_parameter(table: Table, heading: str, missing: Collection[str]) -> InputError:
    hint = suggestion(heading, sorted(missing)) if missing else "The expressions use none."
    return InputError(f"{table.path}: the column {quoted(heading)} names no parameter. {hint}")
