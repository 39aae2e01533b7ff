"""The members of a sweep: every family of problems at every row of parameters."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, digits_for
from ..limits import check_members
from ..tables.arrays import as_table
from ..tables.clock import Clock
from ..tables.members import read_rows, table_rows
from .parameters import grid
from .problem import Problem, initial_text, names_in, with_parameters

Row: TypeAlias = dict[str, Any]  # values of parameters, and for a prediction perhaps "initial"
Members: TypeAlias = Mapping[str, Any] | Iterable[Mapping[str, Any]] | np.ndarray | str | os.PathLike[str]


def rows_of(
    members: Members, wanted: Collection[str], what: str = "members", clock: Clock | None = None
) -> list[Row]:
    """Returns a sweep's members, from a dictionary of lists, which spans a grid; a list of dictionaries; an
    array, DataFrame or file.
    """
    rows: list[Any]
    if isinstance(members, str | os.PathLike):
        rows = read_rows(Path(members), wanted, clock)
    elif isinstance(members, Mapping):
        rows = grid(members)
    else:
        is_table = isinstance(members, np.ndarray) or hasattr(members, "columns")
        rows = [members] if is_table or not isinstance(members, Iterable) else list(members)
        if rows and not all(isinstance(row, Mapping) for row in rows):
            forms = "a dictionary of lists, a list of dictionaries, an array or a DataFrame"
            is_indexed = any(name in wanted for name in getattr(getattr(members, "index", None), "names", ()))
            members = members.reset_index() if is_indexed else members  # type: ignore[union-attr]
            rows = table_rows(as_table(members if is_table else rows, what, forms, 1, wanted), wanted, clock)
    check_members(len(rows))
    if not rows:
        raise InputError(f"{what} is empty. Give at least one set of parameters.")
    return [dict(row) for row in rows]


def with_axes(rows: Sequence[Row], axes: Mapping[str, Any], used: Collection[str]) -> list[Row]:
    """Returns each row at each point of a grid.

    A case may carry axes that a flag or the rows have made needless.
    """
    points = grid({name: values for name, values in axes.items() if name in used and name not in rows[0]})
    check_members(len(rows) * len(points))
    return [row | point for row in rows for point in points]


def expand(families: Sequence[Problem], rows: Sequence[Row]) -> list[Problem]:
    check_members(len(rows) * len(families))
    used, found = names_in(*families), []
    for family in families:
        own, chosen = names_in(family) if len(families) > 1 else used, rows
        # Repeated rows stay, so that results line up with a table, unless only other families differ on them.
        if own != used:
            distinct = dict.fromkeys(tuple(item for item in row.items() if item[0] in own) for row in rows)
            chosen = [dict(row) for row in distinct]
        found += [with_parameters(family, row) for row in chosen]
    return found


def labels(problems: Sequence[Problem]) -> list[str]:
    several = len(initials(problems)) > 1
    names = {name for problem in problems for name in problem.parameters}
    seen = {name: [p.parameters[name] for p in problems if name in p.parameters] for name in names}
    digits = {name: 2 + digits_for(min(values), max(values)) for name, values in seen.items()}
    quantities = [
        [f"{name} = {value:.{digits[name]}g}" for name, value in p.parameters.items()] for p in problems
    ]
    return [
        ", ".join([initial_text(p)] * (several or not own) + own)
        for p, own in zip(problems, quantities, strict=True)
    ]


def initials(problems: Sequence[Problem]) -> list[str]:
    return list(dict.fromkeys(map(initial_text, problems)))
