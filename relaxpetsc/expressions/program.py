"""A flux and a source as kernels see them: trees in u, whose changeable numbers are all parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .algebra import derivative
from .tree import Node, apply, name

DRIFT = "the drift"  # no parameter of a user's has a space in its name


def with_slopes(flux: Node, source: Node) -> dict[str, Node]:
    trees = {"flux": flux, "source": source}
    return trees | {f"{key}_slope": derivative(tree, "u") for key, tree in trees.items()}


def moving(trees: Mapping[str, Node]) -> dict[str, Node]:
    """Returns the trees as seen from a frame whose speed is the parameter DRIFT."""
    carried = {"flux": apply("*", name(DRIFT), name("u")), "flux_slope": name(DRIFT)}
    return {**trees, **{key: apply("-", trees[key], part) for key, part in carried.items()}}


@dataclass(frozen=True, eq=False)
class Program:
    """Programs whose trees have one shape share compiled kernels, whatever their `constants` are.

    `tables` keeps alive the splines' coefficients, whose addresses are among the constants.
    """

    trees: Mapping[str, Node]
    constants: Mapping[str, float]
    tables: tuple[Array, ...]

    @staticmethod
    def of(flux: Node, source: Node, from_functions: bool) -> Program:
        """The numbers in Python functions become constants too, since a closure may change them."""
        constants, tables = dict[str, float](), list[Array]()

        def constant(value: float) -> Node:
            constants[symbol_name := f"constant {len(constants):04}"] = float(value)
            return name(symbol_name)

        def without_numbers(node: Node, args: list[Node]) -> Node:
            last = args[-1] if args else node
            if node.op == "/" and last.op == "number" and 1e-300 < abs(last.value) < 1e300:
                return without_numbers(Node("*"), [args[0], Node("number", value=1 / last.value)])
            whole_power = node.op == "^" and last.op == "number" and last.value.is_integer()
            args = [
                constant(a.value) if a.op == "number" and not (whole_power and a is last) else a for a in args
            ]
            return replace(node, args=tuple(args)) if args else node

        def without_splines(node: Node, args: list[Node]) -> Node:
            if node.op != "spline":
                return replace(node, args=tuple(args)) if args else node
            tables.append(np.ascontiguousarray(node.value.c.T))
            place = node.value.x[0], node.value.x[-1], tables[-1].ctypes.data
            return Node("table", (*args, *map(constant, place)), node.value.c.shape)

        if from_functions:
            flux, source = (
                constant(tree.value) if tree.op == "number" and tree.value else tree.fold(without_numbers)
                for tree in (flux, source)
            )
        trees = {key: tree.fold(without_splines) for key, tree in with_slopes(flux, source).items()}
        return Program(trees, constants, tuple(tables))

    @cached_property
    def in_moving_frame(self) -> Program:
        return replace(self, trees=moving(self.trees))

    @cached_property
    def names(self) -> list[str]:
        return sorted(frozenset().union(*(tree.names for tree in self.trees.values())) - {"u"})

    @property
    def has_source(self) -> bool:
        return not self.trees["source"].equals(0)

    @cached_property
    def shape(self) -> str:
        """All that its compiled code depends on. That knows a parameter by its place, not its name."""

        def listing(tree: Node) -> list[Any]:
            places = {node: place for place, node in enumerate(tree.order)}
            values = [self.names.index(n.value) if n.value in self.names else n.value for n in places]
            return [
                (n.op, value, [places[arg] for arg in n.args])
                for n, value in zip(places, values, strict=True)
            ]

        return repr([listing(tree) for tree in self.trees.values()])
