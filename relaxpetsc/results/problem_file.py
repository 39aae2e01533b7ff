"""A problem as plain values and arrays, for the files that must hold one whole."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..arrays import Array
from ..expressions.callables import spline
from ..problem.formula import Formula
from ..problem.law import Interval, Law, law_of
from ..problem.method import Method
from ..problem.problem import Initial, Problem, axes_of
from ..schemes.preparation import scheme_named
from ..tables.tabulated import Tabulated


def stored_problem(
    problem: Problem, initials: Sequence[Initial], method: Method, law: Law, u_range: Interval
) -> tuple[dict[str, Any], dict[str, Array]]:
    """An initial function that cannot be traced is left out, as None."""
    values, arrays = dict[str, Any](), dict[str, Array]()
    for key, formula in (("flux", problem.flux_formula), ("source", problem.source_formula)):
        values[key] = formula.text if formula and getattr(problem, key) is not None else None
        if law.trees[key].op == "spline":
            curve, values[key] = law.trees[key].value, None
            arrays[f"{key}_table"] = np.array([curve.x, curve(curve.x)])
    values["initial"] = [Formula.of(given, "x", "initial data").text for given in initials]
    for index, given in enumerate(initials):
        if isinstance(given, Tabulated):
            arrays[f"initial_table_{index}"] = np.array([given.x, given.u])
    return values | stored_setting(problem, method, u_range), arrays


def stored_setting(problem: Problem, method: Method, u_range: Interval | None) -> dict[str, Any]:
    chosen = {name: value for name, value in asdict(method).items() if name != "probe" or value}
    return axes_of(problem) | {"method": chosen, "u_range": u_range}


def restored_axes(values: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's keywords, from what `stored_setting` gave."""
    return {"domain": values["domain"], "t_end": values["t_end"]} | {
        key: values.get(key) for key in ("start", "units")
    }


def restored_problem(
    values: Mapping[str, Any], arrays: Mapping[str, Array]
) -> tuple[Problem, list[Initial | None], Method, Law]:
    def formula(key: str) -> Any:
        table = arrays.get(f"{key}_table")
        return values[key] if table is None else Formula("a tabulated function", "u", key, spline(*table))

    def initial(index: int, text: str | None) -> Initial | None:
        if (table := arrays.get(f"initial_table_{index}")) is not None:
            return Tabulated(table[0], table[1], "a stored table")
        return Formula.of(text, "x", "initial data") if text else None  # as text it might be taken for a file

    problem = Problem(flux=formula("flux"), source=formula("source"), **restored_axes(values))
    method = Method(**values["method"])
    law = scheme_named(method.scheme).adapt_law(law_of(problem, tuple(values["u_range"])), method)
    return problem, [initial(index, text) for index, text in enumerate(values["initial"])], method, law
