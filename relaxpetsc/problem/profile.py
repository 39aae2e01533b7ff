"""Initial data with its parameters fixed: its values, its range, and where it jumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from .formula import Formula
from .tabulated import Tabulated
from .tree import Node, apply, number

_SCAN_POINTS = 2**14
_MOST_BREAKS = 2**16


@dataclass(frozen=True, eq=False)
class Profile:
    formula: Formula
    parameters: Mapping[str, float]
    domain: tuple[float, float]

    def __call__(self, x: Array) -> Array:
        u = self.formula(x, self.parameters)
        if not np.isfinite(u).all():
            raise InputError(
                f"the initial data {quoted(self.formula)} is not finite at x = {x[~np.isfinite(u)][0]:.6g}. "
                "Change it or the domain."
            )
        return u

    @cached_property
    def breaks(self) -> Array:
        """The known places of jumps and kinks, in rising order."""
        if isinstance(self.formula.given, Tabulated):
            return np.unique(self.formula.given.x)
        found = [np.empty(0)]
        for node in self.formula.tree.order if self.formula.tree else ():
            if node.op in ("<", "<=", "floor", "abs") and "x" in node.names:
                found.append(self._changes(apply("<", node.args[0], number(0)) if node.op == "abs" else node))
        return np.unique(np.concatenate(found))

    def _changes(self, switch: Node) -> Array:
        """Where a piecewise constant tree changes. Each side of a box is found, however narrow it is."""
        brackets = np.linspace(*self.domain, _SCAN_POINTS + 1)[None]
        for _ in range(8):
            values = np.nan_to_num(switch.evaluate({**self.parameters, "x": brackets}))
            row, column = (index[:_MOST_BREAKS] for index in np.nonzero(np.diff(values)))
            brackets = np.linspace(brackets[row, column], brackets[row, column + 1], 65, axis=1)
        return brackets[:, -1]

    def scan(self, count: int = _SCAN_POINTS) -> Array:
        """Even points, and one just inside each side of every break.

        They avoid round values of x, where data such as sin(x)/x has no value but a limit.
        """
        start, end = self.domain
        nudge = 4 * np.spacing(max(abs(start), abs(end)))
        even = np.linspace(start, end, count + 1)
        points = np.r_[even + nudge, end - nudge, self.breaks - nudge, self.breaks + nudge]
        return np.unique(points[(start < points) & (points < end)])

    @cached_property
    def range(self) -> tuple[float, float]:
        x = self.scan()
        low, high = -peak(lambda x: -self.formula(x, self.parameters), x), float(self(x).max())
        high = max(high, peak(lambda x: self.formula(x, self.parameters), x))
        if max(-low, high) > 1e8 * max(float(np.quantile(np.abs(self(x)), 0.99)), 1.0):
            raise InputError(
                f"the initial data {quoted(self.formula)} is unbounded near x = "
                f"{round(x[np.abs(self(x)).argmax()], 3):g}. Change it or the domain."
            )
        return low, high


def peak(function: Callable[[Array], Array], points: Array) -> float:
    """The greatest value, by closing in on the best of the given points."""
    best = -np.inf
    for _ in range(6):
        values = np.nan_to_num(function(points), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        index = int(values.argmax())
        best = max(best, values[index])
        points = np.linspace(points[max(index - 1, 0)], points[min(index + 1, len(points) - 1)], 130)
    return float(best)
