"""A function of one variable and named parameters, however the user gave it."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..arrays import Array, shaped
from ..errors import InputError, quoted
from ..expressions import callables
from ..expressions.parser import parse
from ..expressions.tree import Node, as_text
from ..tables.tabulated import Tabulated


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """`tree` is None for a table, and for a callable that cannot be traced."""

    given: str | Callable[..., Any]
    variable: str
    what: str
    tree: Node | None

    @staticmethod
    def of(given: Any, variable: str, what: str) -> Formula:
        if isinstance(given, Formula):
            return given
        if callable(given):
            return Formula(given, variable, what, callables.trace(given, variable))
        if not isinstance(given, str | numbers.Real):
            raise InputError(
                f"{what} must be an expression in {variable} or a function of it, not {type(given).__name__}."
            )
        tree = parse(str(given), what)
        if variable == "x" and "u" in tree.names:
            raise InputError(f"the {what} {quoted(given)} uses u. Write it in x alone.")
        return Formula(str(given), variable, what, tree)

    @cached_property
    def parameters(self) -> frozenset[str]:
        if callable(self.given):
            return callables.parameter_names(self.given)
        return self.tree.names - {self.variable} if self.tree else frozenset()

    @property
    def text(self) -> str | None:
        """An expression for this function, if there is one."""
        if isinstance(self.given, str):
            return self.given
        return as_text(self.tree) if self.tree else None

    def __repr__(self) -> str:
        return repr(str(self))

    def __str__(self) -> str:
        return self.given.origin if isinstance(self.given, Tabulated) else self.text or "a Python function"

    def __call__(self, points: Array, parameters: Mapping[str, float]) -> Array:
        if self.tree:
            return shaped(self.tree.evaluate({**parameters, self.variable: points}), points.shape)
        assert callable(self.given)
        return callables.sample(self.given, points, parameters, self.what)
