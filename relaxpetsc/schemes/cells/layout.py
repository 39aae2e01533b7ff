"""Where a system's loops keep things, and the few operations on states that they all use."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

from ...expressions.algebra import ONE, ZERO, Trees, Values, along, at, every, greatest, total, where
from ...expressions.loops import in_fixed, in_memory, in_tile
from ...expressions.tree import Node
from . import tile_kernels as kernels
from .form import Form

TINY = 1e-300  # added to a divisor that may be zero


class Layout:
    """Gives out rows of the tile and places in memory, by name.

    A step is `courant` cells long at the fastest speed that it allows. The state has the rows in `carried`
    beside its variables, and each stage the numbers in `weights` beside the data in t.
    """

    def __init__(
        self, form: Form, courant: float = 0.5, carried: Sequence[str] = (), weights: Sequence[str] = ()
    ) -> None:
        self.form, self.size = form, len(form.variables)
        self.rows: dict[object, int] = {}
        self.timed = [*form.timed, *weights]
        self.places: dict[object, int] = dict(zip([*self.timed, *form.constants], count(kernels.TIMED)))
        self.speed, self.spacing = in_memory(kernels.SPEED), in_memory(kernels.SPACING)
        self.step = self.spacing / (1 / courant * self.speed)
        self.bounds = self.place("least"), self.place("greatest")  # of a scalar
        self.exact = self.place("exact", 0), self.place("exact", 1)  # whether an end's flux is imposed
        self.vector("state")
        self.carried = [self.row(name) for name in carried]
        self.row("parents' speed")  # the kernel knows these two rows by their places
        self.row("settled")
        self.totals = {
            name: [self.place(name, i) for i in range(self.size)] for name in ("left", "right", "source")
        }

    def row(self, key: object, offset: int = 0) -> Node:
        return in_tile(self.rows.setdefault(key, len(self.rows)), offset)

    def vector(self, name: str, offset: int = 0) -> list[Node]:
        return [self.row((name, index), offset) for index in range(self.size)]

    def place(self, *key: object) -> Node:
        return in_memory(self.places.setdefault(key, kernels.TIMED + len(self.places)))

    def smooth(self, offset: int) -> list[Node]:
        """A variable that is smoothed as it is needs no second row."""
        form = self.form
        own = [
            tree.op == "name" and not (form.ground and i == form.depth) for i, tree in enumerate(form.smooth)
        ]
        return [self.row(("state" if is_own else "smooth", i), offset) for i, is_own in enumerate(own)]

    def held(self, smooth: Trees, state: Trees) -> list[Node]:
        """Returns what the rows of the smoothed quantities hold.

        For a depth on a ground that is its level.
        """
        form, found = self.form, list(smooth)
        if form.ground and form.depth is not None:
            # If the water covers only the lower half of the cell, its level is below the mean's.
            depth = state[form.depth]
            found[form.depth] = (
                depth + self.coefficients(0)[form.ground] - greatest(abs(self.rise(0)) - depth, 0)
            )
        return found

    def coefficients(self, offset: int) -> dict[str, Node]:
        return {name: in_fixed(row, offset) for row, name in enumerate(self.form.rows)}

    def differences(self, offset: int) -> dict[str, Node]:
        """Returns the differences of the coefficients across a node's cell."""
        return {name: in_fixed(len(self.form.rows) + row, offset) for row, name in enumerate(self.form.rows)}

    def rise(self, offset: int) -> Node:
        """Returns the rise of the ground, from the middle of a node's cell to the middle of its
        right half.
        """
        return 0.25 * self.differences(offset).get(self.form.ground or "", ZERO)

    def unbroken(self, offset: int) -> Node:
        """Zero near a jump of the flux in x."""
        return in_fixed(2 * len(self.form.rows), offset)

    def at(self, state: Trees, coefficients: Values) -> dict[str, Node]:
        """A value for every name, with no slopes."""
        form = self.form
        numbers = {name: in_memory(self.places[name]) for name in (*form.timed, *form.constants)}
        return {**numbers, **dict.fromkeys(form.slopes, ZERO), **coefficients, **self.moving(state)}

    def moving(self, rates: Trees) -> dict[str, Node]:
        return dict(zip(self.form.variables, rates, strict=True))

    def admits(self, state: Trees, coefficients: Values) -> Node:
        return every(at(self.form.conditions, self.at(state, coefficients)))

    def changes(self, of_smooth: Trees, here: Values, of_rows: Values | None = None) -> list[Node]:
        """Returns the changes of the variables that go with these of the smoothed quantities and
        coefficients.
        """
        form = self.form
        found = {**(of_rows or {}), **dict(zip(form.smooth_names, of_smooth, strict=True))}
        here = {**dict(zip(form.smooth_names, at(form.smooth, here), strict=True)), **here}
        for name, tree, change in zip(form.variables, form.short_smooth, of_smooth, strict=True):
            found[name] = (change - along([tree], found, here)[0]) / along([tree], {name: ONE}, here)[0]
        return [found[name] for name in self.form.variables]


def is_finite(values: Trees) -> Node:
    return abs(total(values)) < float("inf")


def plus(first: Trees, second: Trees, share: Node | float = 1.0) -> list[Node]:
    return [a + share * b for a, b in zip(first, second, strict=True)]


def minus(first: Trees, second: Trees) -> list[Node]:
    return [a - b for a, b in zip(first, second, strict=True)]


def mean(first: Trees, second: Trees) -> list[Node]:
    return [(a + b) * 0.5 for a, b in zip(first, second, strict=True)]


def other_half(state: Trees, half: Trees) -> list[Node]:
    return [2 * a - b for a, b in zip(state, half, strict=True)]


def chosen(condition: Node, first: Trees, second: Trees) -> list[Node]:
    return [where(condition, a, b) for a, b in zip(first, second, strict=True)]
