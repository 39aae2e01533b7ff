"""A run's problems as plain values and arrays, for the files that must hold them whole."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.parser import parse
from ..problem.method import Method, as_stored
from ..problem.pieces import Piece
from ..problem.problem import Initial, Problem, axes_of
from ..schemes.planning import restored_model_of
from ..stepping.discretisation import Discretisation, FullOrderModel
from ..tables.tabulated import Tabulated
from .statement_file import Sampler, restored_statement, sampler_for, stored_statement

Stored = tuple[dict[str, Any], dict[str, Array]]


def stored_setting(problem: Problem, method: Method, full_order: FullOrderModel) -> dict[str, Any]:
    """Returns what all the members share: the domain, the times, the method and the scheme's own choices."""
    return axes_of(problem) | {"method": as_stored(method), "u_range": None} | dict(full_order.choices)


def stored_members(
    setups: Sequence[Discretisation], full_order: FullOrderModel
) -> tuple[dict[str, Any], dict[str, Array], list[int]]:
    """Returns the members' distinct data, and each one's number among those. Functions are sampled."""
    if not any(setup.problem.statement.in_u for setup in setups):
        arrays, owners = dict[str, Array](), {setup.problem.statement: setup for setup in setups}
        statements = [
            stored_statement(each, arrays, sampler_for(setup.problem)) for each, setup in owners.items()
        ]
        places = {statement: place for place, statement in enumerate(owners)}
        return {"statements": statements}, arrays, [places[setup.problem.statement] for setup in setups]
    data = [_storable_initial(setup.problem) for setup in setups]
    distinct = {initial: place for place, initial in enumerate(dict.fromkeys(data))}
    return *_stored_formulas(setups[0].problem, [*distinct], full_order), [distinct[each] for each in data]


def stored_family(
    problem: Problem, initials: Sequence[Initial], full_order: FullOrderModel, sampler: Sampler
) -> Stored:
    """Returns a reduced model's equation, with each of the initial data that it was trained on."""
    if problem.statement.in_u:
        return _stored_formulas(problem, initials, full_order)
    arrays, statements = dict[str, Array](), [replace(problem, initial=each).statement for each in initials]
    return {"statements": [stored_statement(each, arrays, sampler) for each in statements]}, arrays


def _storable_initial(problem: Problem) -> Initial:
    if problem.initial_formula.tree or isinstance(problem.initial, Tabulated):
        return problem.initial
    x = problem.profile.scan()
    return Tabulated(x, problem.profile(x), "a sampled function")


def _stored_formulas(problem: Problem, initials: Sequence[Initial], full_order: FullOrderModel) -> Stored:
    """Returns a law in u in the short form that its files have always had.

    An initial function that cannot be traced is left out, as None.
    """
    values, arrays = dict[str, Any](), dict(full_order.tables)
    for key, formula in (("flux", problem.flux_formula), ("source", problem.source_formula)):
        is_text = formula and getattr(problem, key) is not None and f"{key}_table" not in arrays
        values[key] = formula.text if formula and is_text else None
    values["initial"] = [Piece.of(given, "u", "initial data", ["x"]).text for given in initials]
    for index, given in enumerate(initials):
        if isinstance(given, Tabulated):
            arrays[f"initial_table_{index}"] = np.array([given.x, given.u])
    return values, arrays


class Family(NamedTuple):
    """What a file has of its problems. `problems` has one for each of the `initials`, or else just one."""

    problems: list[Problem]
    initials: list[Any]
    method: Method
    full_order: FullOrderModel


def restored_family(
    values: Mapping[str, Any], arrays: Mapping[str, Array], parameters: Mapping[str, float]
) -> Family:
    """Returns the problems that were stored, with one member's `parameters`."""
    axes: dict[str, Any] = {"domain": values["domain"], "t_end": values["t_end"]} | {
        key: values.get(key) for key in ("start", "units")
    }
    if "statements" in values:
        statements = [restored_statement(each, arrays) for each in values["statements"]]
        problems = [Problem(**each.keywords(), **axes, parameters=parameters) for each in statements]
        initials: list[Any] = [each.keywords()["initial"] for each in statements]
    else:
        shared = Problem(
            flux=_formula(values, arrays, "flux"),
            source=_formula(values, arrays, "source"),
            **axes,
            parameters=parameters,
        )
        initials = [
            _initial(text, arrays.get(f"initial_table_{i}")) for i, text in enumerate(values["initial"])
        ]
        problems = [replace(shared, initial=each) if each else shared for each in initials] or [shared]
    method = Method(**values["method"])
    return Family(problems, initials, method, restored_model_of(problems[0], method, values))


def _formula(values: Mapping[str, Any], arrays: Mapping[str, Array], key: str) -> Any:
    table = arrays.get(f"{key}_table")
    return (
        values[key]
        if table is None
        else Piece.tabulated(Tabulated(table[0], table[1], "a stored table", "u"))
    )


def _initial(text: str | None, table: Array | None) -> Initial | None:
    if table is not None:
        return Tabulated(table[0], table[1], "a stored table")
    return Piece(parse(text), text) if text else None  # as text it might be taken for a file
