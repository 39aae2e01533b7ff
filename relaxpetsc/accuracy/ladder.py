"""Distances between solutions on different grids, and the error that a ladder of them implies."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..basis.cells import AnyField
from ..expressions.tree import Node

_SLOW_OPERATIONS = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf")
POINTS_A_CELL = 4
FIRST_ORDER = 0.6  # that of a smeared contact, which is assumed until a ladder shows its own


class Unmeasurable(Exception):
    """The yardstick itself is not finite. All ranks raise this together."""


@lru_cache(maxsize=32)
def operations_work(tree: Node) -> float:
    """Calls of the C library and spline look-ups are not vectorised, and cost some twenty steps each."""
    powers = [node.args[1] for node in tree.order if node.op == "^"]
    slow = sum(node.op in (*_SLOW_OPERATIONS, "spline") for node in tree.order)
    slow += sum(power.op != "number" or not power.value.is_integer() for power in powers)
    return 20 * slow + 0.3 * sum(node.op in ("/", "sqrt") for node in tree.order) + 0.02 * len(tree.order)


class Gauge:
    """L1 norms by the midpoint rule, at a few points in each cell of one field's grid."""

    def __init__(self, base: AnyField) -> None:
        self._ring, self._grid = base.ring, base.grid
        first, last = (POINTS_A_CELL * node for node in (base.ring.start, base.ring.stop))
        self._places = np.arange(first + 0.5, last) / POINTS_A_CELL
        self._values, self._mean = base.near(self._places), base.mean()

    def distance(self, other: AnyField) -> float:
        ratio = other.grid.cells / self._grid.cells
        return self._norm(other.near(self._places * ratio, int(ratio) + 2) - self._values)

    def variation(self) -> float:
        return self._norm(self._values - self._mean)

    def _norm(self, values: Array) -> float:
        return float(self._ring.sum(np.add.reduce(np.abs(values)))) * self._grid.spacing / POINTS_A_CELL


class Ladder:
    """Solutions on grids that double, and the error of the finest, by Richardson's extrapolation."""

    def __init__(self) -> None:
        self.fields: list[AnyField] = []
        self._changes: list[float] = []

    def add(self, field: AnyField, scale: Callable[[float], float]) -> None:
        """`scale` gives what errors are measured against, from the field's variation."""
        self.gauge = Gauge(field)
        if self.fields:
            self._changes.append(self.gauge.distance(self.fields[-1]))
        self.fields.append(field)
        self.scale = scale(self.gauge.variation())

    @property
    def cells(self) -> int:
        return self.fields[-1].grid.cells

    @property
    def order(self) -> float:
        """From up to four changes, since where a shock falls in its cell makes each one vary."""
        if len(self._changes) < 2:
            return FIRST_ORDER
        changes = np.log2(np.array(self._changes[-4:]) + 1e-300)
        fitted, orders = -np.polyfit(np.arange(len(changes)), changes, 1)[0], -np.diff(changes)
        # While the grids are only coming to resolve the data, the order keeps rising.
        rising = min(orders[-1], 1.0) if (np.diff(orders) > 0).all() else 0.0
        return float(np.clip(max(fitted, rising), 0.4, 2.0))

    def error_at(self, cells: float) -> float:
        """Over the scale."""
        order = self.order
        recent = [change / 2 ** (order * age) for age, change in enumerate(self._changes[:-3:-1])]
        return sum(recent) / len(recent) / (2**order - 1) / self.scale * (self.cells / cells) ** order
