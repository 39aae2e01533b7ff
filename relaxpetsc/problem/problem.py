"""The statement of a problem: u_t + f(u)_x = g(u) on a periodic interval."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..errors import InputError, quoted, suggestion
from ..expressions.parser import CONSTANTS
from ..tables.profiles import initial_from, names_a_file, read_initial
from .formula import Formula
from .parameters import check_name, real
from .profile import Profile
from .settings import SETTINGS, checked

Given: TypeAlias = str | Callable[..., Any] | Formula
Initial: TypeAlias = Given | os.PathLike[str] | ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A conservation law with its initial data.

    `flux` and `source` are expressions in u, and `initial` one in x or the path of a table. Each may
    be a Python function instead, and `initial` also arrays or a DataFrame of x and u.
    Other names in an expression, and a function's further arguments,
    are parameters: `at` gives them values. With no flux the equation is Burgers'.
    """

    flux: Given | None = None
    initial: Initial = SETTINGS["initial"].default[0]
    source: Given | None = None
    domain: tuple[float, float] = SETTINGS["domain"].default
    t_end: float = SETTINGS["t_end"].default
    parameters: Mapping[str, float] = field(default_factory=dict)

    flux_formula: Formula = field(init=False, repr=False)
    initial_formula: Formula = field(init=False, repr=False)
    source_formula: Formula | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        domain, initial = checked("domain", self.domain), self.initial
        if isinstance(initial, os.PathLike) or (isinstance(initial, str) and names_a_file(initial)):
            initial = read_initial(Path(initial), domain)
        elif not (callable(initial) or isinstance(initial, str | numbers.Real)):
            initial = initial_from(initial, domain)
        if not isinstance(self.parameters, Mapping):
            raise InputError(f"parameters must be a dictionary, not {type(self.parameters).__name__}.")
        flux = SETTINGS["flux"].default if self.flux is None else self.flux
        source = None if self.source is None else Formula.of(self.source, "u", "source")
        resolved = {
            "domain": domain,
            "t_end": checked("t_end", self.t_end),
            "initial": initial,  # so that `at` does not read a table again
            "parameters": {check_name(k): real(v, f"parameter {k}") for k, v in self.parameters.items()},
            "flux_formula": Formula.of(flux, "u", "flux"),
            "initial_formula": Formula.of(initial, "x", "initial data"),
            "source_formula": None if source and source.tree and source.tree.equals(0) else source,
        }
        for key, value in resolved.items():
            object.__setattr__(self, key, value)

    def at(self, **parameters: float) -> Problem:
        """The same problem with values for these parameters."""
        check_used(parameters, names_in(self))
        return replace(self, parameters={**self.parameters, **parameters})

    @cached_property
    def profile(self) -> Profile:
        for formula in _formulas(self):
            for word in sorted(formula.parameters - self.parameters.keys()):
                near = suggestion(word, [formula.variable, *CONSTANTS, *self.parameters])
                raise InputError(
                    f"the {formula.what} {quoted(formula)} uses the unknown name {quoted(word)}. "
                    f"{near + ' If not, give' if near.startswith('Did') else 'Give'} it a value with "
                    f"--param {word}=... (in Python, .at({word}=...)), or write it in {formula.variable}."
                )
        return Profile(self.initial_formula, self.parameters, self.domain)


def _formulas(problem: Problem) -> list[Formula]:
    return [
        formula
        for formula in (problem.flux_formula, problem.initial_formula, problem.source_formula)
        if formula
    ]


def label(problem: Problem) -> str:
    """Its parameters, to follow a noun in a message."""
    values = ", ".join(f"{name} = {value:.10g}" for name, value in problem.parameters.items())
    return f" for {values}" if values else ""


def names_in(*problems: Problem) -> frozenset[str]:
    """The parameters that the problems' formulas use."""
    return frozenset(word for problem in problems for f in _formulas(problem) for word in f.parameters)


def check_one_equation(problems: Sequence[Problem]) -> None:
    first = problems[0]
    for problem in problems:
        if (problem.flux, problem.source, problem.domain) != (first.flux, first.source, first.domain):
            raise InputError(
                "the problems must share a flux, a source and a domain. Vary them by parameters."
            )


def check_used(given: Mapping[str, Any], used: frozenset[str]) -> None:
    for word in given:
        if word not in used:
            hint = suggestion(word, sorted(used)) if used else "Remove it, or use it in one."
            raise InputError(f"the parameter {quoted(word)} appears in no expression. {hint}")
