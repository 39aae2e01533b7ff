"""What a model knows of the equation that it reduces: a plain law, or a system laid on a ring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..basis.cells import AnyField
from ..basis.grid import Grid
from ..parallel.ring import Ring
from ..problem.law import Interval, Law, solution_bounds
from ..problem.method import Method
from ..problem.problem import Problem, label, names_in
from ..schemes.folded.schemes import restored_setup
from ..schemes.folded.setup import FoldedSetup
from ..schemes.folded.unfolding import cell_averages
from ..schemes.preparation import covers, scheme_named
from ..schemes.protocol import Setup
from ..schemes.staggered.setup import SystemSetup
from ..stepping.health import BLOWN_UP
from ..stepping.survey import survey
from .bases import Relative, Trajectory

_FADED = 0.01  # of a system's range in training: the least variation, once its waves have left
_RINGING = 1.02  # a speed this far over the model's may be an overshoot's


def check_points(grid: Grid) -> Array:
    """Where held-out errors are measured. Their number is bounded, so every rank can hold them."""
    count = min(4 * grid.cells, 8192)
    return grid.domain[0] + grid.length * (np.arange(count) + 0.5) / count


def _too_fast(problem: Problem, needed: float, speed: float) -> dict[str, str]:
    return {
        "speed": f"waves move at up to {needed:.3g}{label(problem)}, beyond the model's speed {speed:g}. "
        "Train with a larger --speed."
    }


@dataclass(frozen=True, eq=False)
class PlainSubject:
    """`u_range` holds all the training runs. Coordinates are a vector for each family."""

    law: Law
    u_range: Interval

    def setup(self, problem: Problem, method: Method) -> Setup:
        kind, law = scheme_named(method.scheme), self.law.at(problem.parameters)
        return Setup(problem, method, kind, law, method.speed or 0.0, self.u_range)

    def defaults(self, _problem: Problem) -> Mapping[str, float]:
        return {}

    def check(self, problem: Problem) -> None:
        problem.profile  # noqa: B018 - names without values are refused before any work

    def outruns(self, setup: Setup) -> bool:
        return setup.kind.relaxes and not covers(
            setup.speed, setup.law.greatest_speed(setup.problem.profile.range)
        )

    def by_family(self, state: Array) -> Array:
        return state

    def field(self, setup: Setup, ring: Ring, time: float, state: Array) -> AnyField:
        return setup.field(ring, time, state)

    def checked(self, setup: Setup, field: AnyField) -> Array:
        """Collective. What errors are measured on, at the check points."""
        return field(check_points(setup.grid))

    def least_variation(self, _setup: Setup) -> float:
        return 0.0

    def doubts(self, setup: Setup, run: Trajectory) -> dict[str, str]:
        """By topic."""
        law = setup.law
        if not setup.kind.relaxes:
            return {}
        span = run.u_range if law.has_source else run.data_range
        needed = np.abs(law("flux_slope", np.linspace(*span, 129))).max()
        is_covered = not needed > setup.speed * (_RINGING if law.has_source else 1 + 1e-9)
        return {} if is_covered else _too_fast(setup.problem, needed, setup.speed)

    def is_bounded(self, setup: Setup, run: Trajectory) -> bool:
        (low, high), bounds = run.u_range, np.array([self.u_range, run.data_range])
        width = 1.1 * np.ptp(bounds) + 1e-9 * np.abs(bounds).max()
        if max(bounds.min() - low, high - bounds.max()) <= BLOWN_UP * width:
            return True
        if (
            setup.problem.source_formula
            and np.isfinite(high - low)
            and (allowed := solution_bounds(setup.problem))
        ):
            return bool(
                max(allowed[0] - low, high - allowed[1]) <= BLOWN_UP * max(width, allowed[1] - allowed[0])
            )
        return False


@dataclass(frozen=True, eq=False)
class FoldedSubject:
    """`folding` is its training's. Coordinates have a row for each variable.

    A family's scaled variables share one basis. Projection then commutes with the matrix that makes a linear
    system symmetric, and so cannot make it unstable.
    """

    folding: Mapping[str, Any]

    def setup(self, problem: Problem, method: Method) -> FoldedSetup:
        return restored_setup(problem, method, self.folding)

    def defaults(self, problem: Problem) -> Mapping[str, float]:
        assert problem.statement
        return problem.statement.equation.parameters

    def check(self, problem: Problem) -> None:
        problem.system.check(problem.t_end)

    def outruns(self, setup: FoldedSetup) -> bool:
        return survey(setup).speed > setup.speed

    def by_family(self, state: Array) -> Array:
        return state.reshape(2, -1, state.shape[-1])

    def field(self, setup: FoldedSetup, ring: Ring, time: float, state: Array) -> AnyField:
        return setup.field(Ring(ring.comm, setup.grid.cells), time, cell_averages(setup, ring, time, state))

    def checked(self, setup: FoldedSetup, field: AnyField) -> Array:
        """The weighed variables. A depth is raised by its offset, since a bed is no part of the variation."""
        x = check_points(setup.grid)
        values = np.array([field.named(word)(x) for word in setup.form.variables])
        if setup.offset:
            values[setup.form.depth] += setup.offset(x)
        return values / setup.widths[:, None]

    def least_variation(self, setup: FoldedSetup) -> float:
        """As a root mean square of the scaled variables."""
        return _FADED / (2 * setup.speed)

    def doubts(self, setup: FoldedSetup, run: Trajectory) -> dict[str, str]:
        found = (
            _too_fast(setup.problem, run.fastest, setup.speed) if run.fastest > _RINGING * setup.speed else {}
        )
        text = f"the prediction{label(setup.problem)} has inadmissible states. Train on data nearer to it."
        return found | ({"states": text} if run.broken else {})

    def is_bounded(self, setup: FoldedSetup, run: Trajectory) -> bool:
        widest = max(setup.sizes[0] / setup.speed, *np.abs(run.data_range))
        return bool(np.abs(run.u_range).max() <= (1 + 4 * BLOWN_UP) * widest)


class CellSubject:
    """A system, or a law with ends, as `lumped` lays it on cells."""

    def setup(self, problem: Problem, method: Method) -> SystemSetup:
        return SystemSetup(problem, method)

    def defaults(self, problem: Problem) -> Mapping[str, float]:
        assert problem.statement
        return {k: v for k, v in problem.statement.equation.parameters.items() if k in names_in(problem)}

    def outruns(self, _setup: SystemSetup) -> bool:
        return False


Subject: TypeAlias = PlainSubject | FoldedSubject | CellSubject


def subject_of(setups: Sequence[Any]) -> Any:
    if isinstance(setups[0], FoldedSetup):
        return FoldedSubject(setups[0].stored())
    return PlainSubject(setups[0].law, (min(s.u_range[0] for s in setups), max(s.u_range[1] for s in setups)))


def relative_error(ours: Array, theirs: Array, least_variation: float) -> Relative:
    """Between two results of `checked`."""
    parts = (ours - theirs, theirs - theirs.mean(axis=-1, keepdims=True), theirs)
    error, variation, size = (np.linalg.norm(each) / np.sqrt(theirs.shape[-1]) for each in parts)
    return Relative.of(error, max(variation, least_variation), size)
