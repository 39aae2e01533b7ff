"""The reduced model whose cost is free of N: `galerkin` on the modes, with quadrature at Q even points.

    a+-_i' = -(1 / epsilon) sum_q weight psi+-_i(x_q -+ lambda t) R(x_q)

The points move with the + family, and a step of L / (2 lambda Q) carries the - family past them by
exactly one. So each mode is sampled once and for all, and the trapezoidal rule has the closed form
that it has in `lumped`. The constant mode gets the same change in both families, which conserves mass.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Self

import numpy as np

from ...arrays import Array
from ...parallel.runtime import Comm
from ...parallel.spread import spread
from ...parallel.team import shared_errors
from ...problem.problem import Problem
from ...schemes import Scheme
from ...stepping.discretisation import Discretisation
from ...stepping.run import raise_if_stopping
from ...stepping.watch import Watch
from ..bases import Relative, Trajectory
from ..holdout import Tests, worst_error
from ..pod import Reduction
from .families import Hats
from .lattice import Tables
from .pod_model import PodModel, Share

_FEWEST_POINTS = 32
_WORTHWHILE = 0.8  # more points must cut the error to this share
_BATCH = 64  # members whose samples stay in the level-two cache together


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledModel(PodModel):
    name = "sampled"

    @classmethod
    def serves(cls, scheme: Scheme) -> bool:
        return scheme.relaxes

    @classmethod
    def adapt(cls, reduction: Reduction, setup: Discretisation) -> Reduction:
        return replace(reduction, keeps_constant=True)

    def at_points(self, points: int | None, source_rate: float) -> Self:
        """Returns the model with at least enough points to tell the modes apart, and for a step that resolves
        epsilon and the source.
        """
        setup = Hats.of(self.setup(self.problem)).setup
        most_modes = max(max(window.modes) for window in self.windows)
        crossing, cells = setup.periodic_mesh.length / (2 * setup.speed), setup.nodes
        for_epsilon = crossing / (2 * setup.epsilon) if setup.epsilon else math.inf
        least = max(min(max(2 * most_modes, _FEWEST_POINTS, for_epsilon), cells), 2 * crossing * source_rate)
        return replace(self, points=max(points or 0, math.ceil(least)))

    def tuned(
        self, tests: Tests, source_rate: float, tol: float | None, comm: Comm, watch: Watch
    ) -> tuple[Self, Relative]:
        """Returns the model with as many sample points as pay. The cost goes as their square."""
        best = self.at_points(None, source_rate)
        points, error = best.points or 0, worst_error(best, tests, comm, watch)
        most = max(4 * points, min(2 * self.setup(self.problem).nodes, 16 * points))
        while (points := 8 * math.ceil(points * math.sqrt(2) / 8)) <= most:
            finer = replace(self, points=points)
            finer_error = worst_error(finer, tests, comm, watch)
            now, then = error.of_variation, finer_error.of_variation
            if not then < _WORTHWHILE * now or now < (tol or 1e-8) / 3:
                break
            best, error = finer, finer_error
        return best, error

    @cached_property
    def _tables(self) -> Tables:
        lowest = {name: low for name, (low, _) in self.ranges.items()}
        setup = Hats.of(self.setup(replace(self.problem, parameters=lowest))).setup
        epsilon = setup.effective_epsilon
        return Tables(self.windows, setup.periodic_mesh, self.speed, epsilon, self.points or 0)

    def trajectories(self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch) -> Share:
        tables, found, began = self._tables, dict[int, Trajectory](), perf_counter()
        own = spread(comm, len(problems), *self.spread_as).share_of(len(problems))
        mine = {index: self.setup(problems[index]) for index in own}
        with shared_errors(comm), np.errstate(all="ignore"):
            for members in _batches(mine):
                setups = [mine[index] for index in members]
                runs = Hats.of(setups[0]).batch(tables, setups).run(times)
                found.update(zip(members, runs, strict=True))
                watch.progress("reduced model", len(found) / len(mine))
                if len(found) < len(mine):
                    raise_if_stopping(watch.action(), "in the reduced model")
        return found, perf_counter() - began


def _batches(setups: Mapping[int, Discretisation]) -> list[list[int]]:
    """Returns the members' numbers, in batches that share compiled loops."""
    alike: dict[object, list[int]] = {}
    for index, setup in setups.items():
        alike.setdefault(Hats.of(setup).batch_key, []).append(index)
    return [each[first : first + _BATCH] for each in alike.values() for first in range(0, len(each), _BATCH)]
