"""A piece of a periodic scalar law, as the function of one variable that its analysis needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..arrays import Array, shaped
from ..expressions import callables
from ..expressions.tree import Node, as_text
from ..tables.tabulated import Tabulated
from .pieces import Piece


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """`tree` is None for a table, and for a callable that cannot be traced."""

    given: str | Callable[..., Any]
    variable: str
    what: str
    tree: Node | None

    @staticmethod
    def of(piece: Piece, variable: str, what: str) -> Formula:
        """Returns a piece as a function of its variable alone."""
        if piece.tree.op == "spline" and piece.text is None:
            return Formula("a tabulated function", variable, what, piece.tree)
        return Formula(piece.given, variable, what, None if piece.text is None else piece.tree)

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
