"""The flux and source as trees that can be compiled, and the wave speeds that they imply."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from ..expressions.calculus import degree
from ..expressions.callables import tabulate
from ..expressions.program import DRIFT, Program, moving, with_slopes
from ..expressions.tree import Node, number
from .formula import Formula
from .problem import Problem
from .profile import peak, summit

Interval = tuple[float, float]
_SCAN_POINTS = 2049
_UNBOUNDED = 1e12  # growth by this factor counts as a blow-up


@dataclass(frozen=True, eq=False)
class Law:
    """Trees in u, keyed flux, flux_slope, source and source_slope, and values for their parameters.

    It is evaluated in a frame that moves at `drift`, where the flux is f(u) - drift u.
    """

    trees: Mapping[str, Node]
    program_at_rest: Program
    parameters: Mapping[str, float] = field(default_factory=dict)
    drift: float = 0.0

    @staticmethod
    def of(flux: Node, source: Node | None, from_functions: bool = False) -> Law:
        source = source or number(0)
        return Law(with_slopes(flux, source), Program.of(flux, source, from_functions))

    def at(self, parameters: Mapping[str, float]) -> Law:
        return replace(self, parameters=parameters)

    def __call__(self, key: str, u: Array) -> Array:
        values = {**self.parameters, DRIFT: self.drift, "u": u}
        return np.broadcast_to(self._moving_trees[key].evaluate(values), np.shape(u))

    def seen_from(self, drift: float) -> Law:
        return replace(self, drift=drift)

    @cached_property
    def _moving_trees(self) -> Mapping[str, Node]:
        return moving(self.trees) if self.drift else self.trees

    @property
    def program(self) -> Program:
        return self.program_at_rest.in_moving_frame if self.drift else self.program_at_rest

    @property
    def has_source(self) -> bool:
        return self.program.has_source

    @cached_property
    def values(self) -> Array:
        """The parameters as the program's kernels take them."""
        values = {**self.parameters, **self.program.constants, DRIFT: self.drift}
        return np.array([values[word] for word in self.program.names], dtype=float)

    @property
    def gauss_points(self) -> int:
        """Points a piece: exact for polynomials up to degree six, and four otherwise."""
        highest = max(2, *(degree(self.trees[key], "u") for key in ("flux", "source")))
        return math.ceil(min(highest, 6) / 2) + 1

    def scan(self, key: str, interval: Interval) -> Array:
        return self(key, np.linspace(*interval, _SCAN_POINTS))

    def speeds(self, interval: Interval) -> Interval:
        """The least and greatest f'."""
        u = np.linspace(*interval, _SCAN_POINTS)
        return -peak(lambda u: -self("flux_slope", u), u), peak(lambda u: self("flux_slope", u), u)

    def greatest_speed(self, interval: Interval) -> float:
        """max |f'| over the whole interval, not only at the values that the data takes."""
        return peak(lambda u: np.abs(self("flux_slope", u)), np.linspace(*interval, _SCAN_POINTS))

    def curvature(self, interval: Interval) -> int | None:
        """1 if the flux is convex there, -1 if concave, 0 if linear, and None if it has an inflection."""
        speeds = self.scan("flux_slope", interval)
        noise = 1e-9 * np.abs(speeds + self.drift).max()
        rises = (speeds - np.minimum.accumulate(speeds) > noise).any()
        falls = (np.maximum.accumulate(speeds) - speeds > noise).any()
        return None if rises and falls else int(rises) - int(falls)


def law_of(problem: Problem, interval: Interval) -> Law:
    """`interval` matters only for callables that must be tabulated."""

    def tree(formula: Formula) -> Node:
        if formula.tree:
            return formula.tree
        if formula.parameters:
            raise InputError(
                f"the {formula.what} function takes parameters but cannot be traced. "
                "Write it with NumPy arithmetic and np.where, or as an expression."
            )
        return tabulate(lambda u: formula(u, {}), *interval, formula.what)

    flux, source = problem.flux_formula, problem.source_formula
    from_functions = any(callable(formula.given) for formula in (flux, source) if formula)
    return Law.of(tree(flux), tree(source) if source else None, from_functions)


def check_regular(law: Law, problem: Problem, interval: Interval) -> None:
    """Refuse a flux or source that no relaxation speed or time step could serve."""
    where = f"for u in [{interval[0]:.6g}, {interval[1]:.6g}], the range of the data"
    u = np.linspace(*interval, _SCAN_POINTS)
    for key, formula in (("flux", problem.flux_formula), ("source", problem.source_formula)):
        sizes = np.abs(law(key, u))
        highest, _ = summit(lambda points, key=key: np.abs(law(key, points)), u, sizes)  # type: ignore[misc]
        if not np.isfinite(sizes).all() or highest > 1e3 * sizes.max() + 1e-300:
            raise InputError(f"the {key} {quoted(formula)} is not finite {where}. Change it or the data.")
    flux, speeds = law("flux", u), np.abs(law("flux_slope", u))
    greatest = law.greatest_speed(interval)
    jumps = np.abs(np.diff(flux)) > 1.01 * greatest * np.diff(u) + 1e-12 * np.abs(flux).max()
    if not np.isfinite(speeds).all() or greatest > 1e3 * speeds.max() + 1e-300 or jumps.any():
        raise InputError(
            f"the flux {quoted(problem.flux_formula)} jumps, or its slope is not finite, {where}. "
            "Smooth the flux there, or change the data."
        )


def solution_bounds(problem: Problem) -> Interval | None:
    """Bounds on u up to the end time: the data's extremes, carried along u' = g(u).

    None if they grow without bound or leave the source's domain.
    """
    low, high = problem.profile.range
    source = problem.source_formula
    if source is None or problem.t_end == 0:
        return low, high
    from scipy.integrate import LSODA

    # The unknowns are the changes of the two bounds, so that neither units nor a level matter.
    start = np.array([low, high])
    push = problem.t_end * float(np.abs(source(start, problem.parameters)).max())
    if push == 0 or not math.isfinite(push):
        return (low, high) if push == 0 else None
    unit = min(push, high - low or abs(low) or push)
    noise = 1e-14 * max(abs(low), abs(high)) / unit

    def rate(_: float, change: Array) -> Array:
        return source(start + unit * change, problem.parameters) * (problem.t_end / unit)

    solver, far = LSODA(rate, 0, [0, 0], 1, rtol=1e-11, atol=1e-12 + noise), _UNBOUNDED * max(1, push / unit)
    for _ in range(10_000):
        if solver.status != "running" or not np.abs(solver.y).max() < far:
            break
        solver.step()
        low, high = min(low, start[0] + unit * solver.y[0]), max(high, start[1] + unit * solver.y[1])
    return (float(low), float(high)) if solver.status == "finished" and np.abs(solver.y).max() < far else None
