"""Initial and boundary conditions as the user gave them: quantities by name, or the kind of an end."""

import difflib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError, quoted, suggestion
from ..tables.arrays import has_own_axis
from ..tables.choices import names_a_file
from ..tables.clock import Clock
from ..tables.profiles import read_initial
from ..tables.series import read_series
from ..tables.tabulated import Tabulated
from .assignments import assignments, is_named, parts
from .pieces import Named, Piece, is_expression

PERIODIC, OUTFLOW, WALL, GIVEN = "periodic", "outflow", "wall", "given"
KINDS = (PERIODIC, OUTFLOW, WALL)


def names_quantities(given: Any) -> bool:
    """Returns True if it gives quantities by name, and is not one expression or one table."""
    if isinstance(given, Mapping):
        singles = [
            isinstance(v, str | os.PathLike | Piece | tuple)
            or callable(v)
            or is_expression(v)
            or has_own_axis(v, given)
            for v in given.values()
        ]
        return all(singles) and bool(singles) and not {"x", "t"} & given.keys() and not _are_columns(given)
    return isinstance(given, str) and is_named(given) and not os.path.isfile(given)


def _are_columns(given: Mapping[str, Any]) -> bool:
    return all(isinstance(v, tuple) and v and is_expression(v[0]) for v in given.values())


def initial_condition(
    given: Any,
    variables: Sequence[str],
    names: Sequence[str],
    domain: tuple[float, float],
    periodic: bool,
    clock: Clock,
) -> Named:
    """`names` are the quantities that may be given."""
    if len(variables) == 1 and not names_quantities(given):
        if isinstance(given, os.PathLike) or (isinstance(given, str) and names_a_file(given)):
            given = read_initial(given, domain, periodic, clock) if variables[0] == "u" else given
        elif not (callable(given) or is_expression(given)):
            given = read_initial(given, domain, periodic, clock)
    return _quantities(given, variables, names, "initial data", "x")


def boundary_condition(given: Any, side: str, variables: Sequence[str], names: Sequence[str]) -> str | Named:
    if isinstance(given, str) and not names_a_file(given) and not is_named(given):
        name = given.strip().lower()
        if name in KINDS:
            return name
        misspelt = name.replace("-", "").isalpha() and (
            len(name) > 3 or difflib.get_close_matches(name, KINDS)
        )
        if misspelt or (len(variables) > 1 and len(parts(given)) == 1):
            raise InputError(
                f"--{side} has no choice {quoted(given)}. {suggestion(name, KINDS).rstrip('.')} "
                f"Or give values by name, as {variables[0]}=1, or a table."
            )
    return _quantities(given, variables, names, f"data at the {side} end", "t")


def _quantities(given: Any, variables: Sequence[str], names: Sequence[str], what: str, axis: str) -> Named:
    if isinstance(given, Named):
        return given
    if names_quantities(given):
        named = assignments([given], f"the {what}") if isinstance(given, str) else given
    elif len(variables) == 1 and (callable(given) or is_expression(given)):
        named = {variables[0]: given}
    elif isinstance(given, str) and not names_a_file(given) and len(parts(given)) == len(variables):
        named = dict(zip(variables, parts(given), strict=True))
    elif (callable(given) and not isinstance(given, Tabulated)) or is_expression(given):
        example = "; ".join(f"{name}=..." for name in variables)
        raise InputError(f'the {what} of a system gives its quantities by name. Write it as "{example}".')
    else:
        named = read_series(given, names, [axis], what)
    for name in named:
        if name not in names:
            raise InputError(
                f"the {what} gives {quoted(name)}, which is no quantity of the equation. "
                f"{suggestion(str(name), names)}"
            )
    known = ("x", "t", *names)
    return Named(
        {name: Piece.of(each, name, f"{what} for {name}", [axis], known) for name, each in named.items()}
    )
