"""What the choices of epsilon and speed need to know of a problem, and a model of relaxation's error."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...expressions.compiler import compiled
from ...expressions.program import Program
from ...expressions.tree import Node
from ...parallel.runtime import MPI
from ...problem.law import Interval, Law
from ...problem.problem import Problem
from .waves_kernels import graph_sums

_GRAPH_POINTS = 2**11


class Graph(NamedTuple):
    """Sums over the graph of the initial data.

    Speeds are f', and means are taken along the graph's rises and falls.
    """

    mean_speed: float
    speed_variance: float
    variation: float  # the integral of |u - mean|
    rise: float  # of |u_x|
    bend: float  # of |u_xx|
    height: float  # max u - min u
    speed_rise: float  # the integral of |f'(u)_x|
    steepening: float  # the greatest -f'(u)_x, whose inverse is the time of the first shock
    source_flux: float = 0.0  # the integral of |(f'(u) g(u))_x|, with f' counted from the mean speed


class Waves:
    """`law` is the problem's, and is seen from a frame at rest. `bounds` hold u."""

    def __init__(self, problem: Problem, law: Law, bounds: Interval) -> None:
        self._problem, self._law = problem, law
        self.t_end, self.length = problem.t_end, problem.domain[1] - problem.domain[0]
        (self.slowest, self.fastest), self.source_rate = law.speeds(bounds), law.fastest_source(bounds)

    @staticmethod
    def of(problem: Problem, law: Law, bounds: Interval) -> Waves:
        """A run's error estimate finds those that its planning made."""
        return _recent(problem, bounds, law.program_at_rest, *law.trees.items())

    @cached_property
    def graph(self) -> Graph:
        (x, u), law = self._problem.profile.scanned(_GRAPH_POINTS), self._law
        u, speeds = np.ascontiguousarray(u), np.ascontiguousarray(law("flux_slope", u))
        sums = compiled(graph_sums, MPI.COMM_SELF)(x, u, speeds, self.length)
        if not law.has_source:
            return Graph(*sums)
        carried = (speeds - sums[0]) * law("source", u)
        return Graph(*(*sums, float(np.abs(np.diff(carried, append=carried[0])).sum())))

    def excess(self, speed: float, drift: float) -> float:
        """Returns the mean of speed^2 - f'^2."""
        return max(speed**2 - (self.graph.mean_speed - drift) ** 2 - self.graph.speed_variance, 0.0)

    def error(self, epsilon: float, speed: float, drift: float) -> float:
        """A model of relaxation's L1 error over the variation.

        Its forms are the known limits. Its constants were fitted to 454 measured errors from 2% to 15%,
        of five fluxes and seven kinds of data; it is within a factor of 1.55 of nine in ten of those.
        """
        # Viscosity times time; until t = epsilon the families fly apart freely, which spreads u less.
        area = epsilon * self.excess(speed, drift) * self.t_end**2 / (self.t_end + epsilon / 2 + 1e-300)
        if not (self.graph.rise and self.graph.variation):
            return 0.0
        smeared = self._smeared(area) if area else 0.0
        if self.source_rate:
            lag = (
                self.graph.source_flux
                + abs(self.graph.mean_speed - drift) * self.source_rate * self.graph.rise
            )
            # The source acts on u and not on v, which then lags by epsilon f' g.
            smeared += epsilon * lag * self.t_end**2 / (self.t_end + 2 * epsilon)
        # Once the waves fill the domain they are saw teeth, whose variation falls as 1 / t.
        over_teeth = 0.6 * self.graph.speed_rise * self.t_end / (self.graph.height * self.length**2)
        return smeared * math.hypot(1 / self.graph.variation, over_teeth)

    def _smeared(self, area: float) -> float:
        # Each of these limits the smearing: smooth data, jumps, and shocks and fans, which stop spreading.
        limits = [area * self.graph.bend, math.sqrt(area) * self.graph.rise]
        if (travel := (self.fastest - self.slowest) * self.t_end) > 1e-9 * math.sqrt(area):
            limits.append(area / travel * self.graph.rise * (6 + 0.2 * math.log1p(travel**2 / area)))
        return min(limits) * sum((min(limits) / limit) ** 1.35 for limit in limits) ** (-1 / 1.35)

    def shocked(self, spacing: float) -> float:
        """Returns, from 0 to 1, whether a shock forms, and has time to oscillate on this grid."""
        cells_crossed = (self.fastest - self.slowest) * self.t_end / spacing
        return ramp(self.graph.steepening * self.t_end, (0.7, 1.0)) * ramp(cells_crossed, (2, 8))


@lru_cache(maxsize=4)
def _recent(problem: Problem, bounds: Interval, program: Program, *trees: tuple[str, Node]) -> Waves:
    return Waves(problem, Law(dict(trees), program, problem.parameters), bounds)


def ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)
