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
LEAST_ORDER = 0.4  # that a ladder is believed to have; a first-order scheme's contact has a half
_ORDER_TRIES = 30  # where the grids' ratios differ, the order is found by iteration
FIRST_ORDER = 0.6  # that of a smeared contact, which is assumed until a ladder shows its own


class Unmeasurable(Exception):
    """The yardstick itself is not finite. All ranks raise this together."""


@lru_cache(maxsize=32)
def operations_work(tree: Node, in_loops: bool = False) -> float:
    """Calls of the C library and spline look-ups are not vectorised, and cost some twenty steps each.

    A system's loops take square and cube roots themselves, in about three.
    """
    powers = [node.args[1] for node in tree.order if node.op == "^"]
    powers = [power for power in powers if power.op != "number" or not power.value.is_integer()]
    roots = sum(
        in_loops and power.op == "number" and round(6 * power.value, 9).is_integer() for power in powers
    )
    slow = sum(node.op in (*_SLOW_OPERATIONS, "spline") for node in tree.order) + len(powers) - roots
    divisions = sum(node.op in ("/", "sqrt") for node in tree.order)
    return 20 * slow + 3 * roots + 0.3 * divisions + 0.02 * len(tree.order)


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


class Richardson:
    """The changes of one result from grid to finer grid, and the error that they imply on any grid."""

    def __init__(self, first_cells: int, least_order: float = LEAST_ORDER) -> None:
        self._cells, self._changes, self._least_order = [first_cells], list[float](), least_order
        self.order = FIRST_ORDER

    def add(self, cells: int, change: float) -> None:
        self._cells.append(cells)
        self._changes.append(change)
        for _ in range(_ORDER_TRIES if len(self._changes) > 1 else 0):
            earlier, self.order = self.order, self._fitted_order()
            if abs(self.order - earlier) < 1e-3:
                break

    def _errors(self, most: int) -> list[tuple[int, float]]:
        """The last grids, each with the error that the change to it implies at the present order."""
        steps = list(zip(self._cells, self._cells[1:], self._changes, strict=False))[-most:]
        return [(fine, change / ((fine / coarse) ** self.order - 1)) for coarse, fine, change in steps]

    def _fitted_order(self) -> float:
        """From up to four changes, since where a shock falls in its cell makes each one vary."""
        cells, errors = np.log2(np.array(self._errors(4)).T + 1e-300)
        orders, cells = -np.diff(errors) / np.diff(cells), cells - cells.mean()
        # While the grids are only coming to resolve the data, the order keeps rising.
        rising = min(orders[-1], 1.0) if (np.diff(orders) > 0).all() else 0.0
        return min(max(float(-cells @ errors / (cells @ cells)), rising, self._least_order), 2.0)

    def error_at(self, cells: float) -> float:
        recent = [error * (fine / cells) ** self.order for fine, error in self._errors(2)]
        return sum(recent) / len(recent)


class Ladder:
    """Solutions on ever finer grids, and the error of the finest, by Richardson's extrapolation."""

    def __init__(self) -> None:
        self.fields: list[AnyField] = []

    def add(self, field: AnyField, scale: Callable[[float], float]) -> None:
        """`scale` gives what errors are measured against, from the field's variation."""
        self.gauge = Gauge(field)
        if self.fields:
            self._changes.add(field.grid.cells, self.gauge.distance(self.fields[-1]))
        else:
            self._changes: Richardson = Richardson(field.grid.cells)
        self.fields.append(field)
        self.scale = scale(self.gauge.variation())

    @property
    def cells(self) -> int:
        return self.fields[-1].grid.cells

    @property
    def order(self) -> float:
        return self._changes.order

    def error_at(self, cells: float) -> float:
        """Over the scale."""
        return self._changes.error_at(cells) / self.scale
