"""Initial data with its parameters fixed: its values, its range, and where it jumps or is narrow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from ..expressions.features import SCAN_POINTS, cuts, sampled_cuts
from ..tables.profiles import Tabulated
from .formula import Formula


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

    def at_or_inside(self, x: Array) -> Array:
        """For drawing. At an end, or at a round x, the data may have only a limit."""
        start, end = self.domain
        return self.formula(
            (x + 1e-12 * (end - start)).clip(max=end - 1e-12 * (end - start)), self.parameters
        )

    @cached_property
    def breaks(self) -> Array:
        """Where quadrature must cut, in rising order: at known jumps and kinks, and round narrow bumps."""
        if isinstance(self.formula.given, Tabulated):
            return np.unique(self.formula.given.x)
        if self.formula.tree:
            return cuts(self.formula.tree, self.parameters, self.domain)
        return sampled_cuts(self, self.domain)

    def scan(self, count: int = SCAN_POINTS) -> Array:
        return scan_points(self.domain, self.breaks, count)

    @cached_property
    def range(self) -> tuple[float, float]:
        x = self.scan()
        u = self(x)
        level = float(np.median(u[:: len(u) // 256]))
        extremes = []
        for sign in (-1, 1):
            top, place = summit(lambda x, sign=sign: sign * self.formula(x, self.parameters), x, sign * u)  # type: ignore[misc]
            if top - sign * level > 1e3 * np.abs(u - level).mean():
                self._check_bounded(place, top - sign * level, level, np.abs(u - level))
            extremes.append(sign * top)
        return extremes[0], extremes[1]

    def _check_bounded(self, top: float, height: float, level: float, sizes: Array) -> None:
        """A tall bump levels off at its top, whereas a pole keeps rising to the last digit of x."""
        start, end = self.domain
        gap = max(1e-12 * (end - start), 1e3 * np.spacing(max(abs(start), abs(end))))
        near = np.abs(self.formula((top + gap * np.array([-1, 1])).clip(start, end), self.parameters) - level)
        if height > 10 * near.max() and height > 1e8 * np.quantile(sizes, 0.9):
            raise InputError(
                f"the initial data {quoted(self.formula)} is unbounded near x = "
                f"{round(top / (end - start), 9) * (end - start) + 0.0:.6g}. Change it or the domain."
            )


def nudge_in(domain: tuple[float, float]) -> float:
    """A distance that takes any x of the domain just off its value."""
    return float(4 * np.spacing(max(map(abs, domain))))


def scan_points(domain: tuple[float, float], breaks: Array, count: int) -> Array:
    """Even points, one just inside each side of every break, and one between each two.

    They avoid round values of x, where data such as sin(x)/x has no value but a limit.
    """
    start, end = domain
    nudge = nudge_in(domain)
    even = np.linspace(start, end, count + 1)
    middles = (breaks[1:] + breaks[:-1]) / 2 + nudge
    points = np.r_[even[:-1] + nudge, end - nudge, breaks - nudge, breaks + nudge, middles]
    return np.unique(points[(start < points) & (points < end)]) if len(breaks) else points


def peak(function: Callable[[Array], Array], points: Array) -> float:
    return summit(function, points, function(points))[0]


def summit(function: Callable[[Array], Array], points: Array, values: Array) -> tuple[float, float]:
    """The greatest value and its place, by closing in on the best of the given points."""
    best = (-np.inf, float(points[0]))
    for turn in range(6):
        values = function(points) if turn else values
        index = int(np.where(np.isnan(values), -np.inf, values).argmax())
        best = max(best, (float(values[index]), float(points[index])))
        points = np.linspace(points[max(index - 1, 0)], points[min(index + 1, len(points) - 1)], 130)
    return best
