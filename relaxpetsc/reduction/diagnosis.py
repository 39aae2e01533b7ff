"""Judges a prediction: an error indicator, warnings that name a cause, and blow-ups."""

from collections.abc import Mapping

import numpy as np

from ..errors import RunError
from ..problem.law import Law, solution_bounds
from ..problem.problem import Problem, label
from ..stepping.health import BLOWN_UP
from .bases import Relative, Trajectory

# Of the variation. It best parts errors under 5e-3 from those over 5e-2; see docs/reduced-models.md.
FLAGGED = 3e-2


def indicator(trajectory: Trajectory) -> Relative:
    return Relative.worst(trajectory.initial_defect, trajectory.later_error)


def check_bounded(trajectory: Trajectory, problem: Problem, trained: tuple[float, float]) -> None:
    low, high = trajectory.u_range
    bounds = np.array([trained, trajectory.data_range])
    width = 1.1 * np.ptp(bounds) + 1e-9 * np.abs(bounds).max()
    finite = np.isfinite(indicator(trajectory)).all()
    if finite and max(bounds.min() - low, high - bounds.max()) <= BLOWN_UP * width:
        return
    if problem.source_formula and np.isfinite(high - low) and (allowed := solution_bounds(problem)):
        width = max(width, allowed[1] - allowed[0])
        if max(allowed[0] - low, high - allowed[1]) <= BLOWN_UP * width:
            return
    raise RunError(
        f"the reduced model blew up{label(problem)}. Its data may be faster than the model's speed, "
        "or unlike "
        "the training data: train on data nearer to it, or with a larger --speed or fewer --windows."
    )


def outside(problem: Problem, ranges: Mapping[str, tuple[float, float]]) -> list[str]:
    """The parameters that are not within these ranges."""

    def within(value: float, low: float, high: float) -> bool:
        slack = 1e-12 * max(abs(low), abs(high))
        return low - slack <= value <= high + slack

    values = problem.parameters
    return [name for name in values if name in ranges and not within(values[name], *ranges[name])]


def causes(
    trajectory: Trajectory,
    problem: Problem,
    law: Law,
    speed: float | None,
    ranges: Mapping[str, tuple[float, float]],
) -> dict[str, str]:
    """Reasons for doubt, by topic. `speed` is None if no speed needs covering."""
    found = {
        f"range of {name}": f"{name} = {problem.parameters[name]:.10g} is outside the training range "
        f"[{ranges[name][0]:.10g}, {ranges[name][1]:.10g}]. Train on a wider range."
        for name in outside(problem, ranges)
    }
    if speed is not None:
        span = trajectory.u_range if law.has_source else trajectory.data_range
        needed = np.abs(law.at(problem.parameters)("flux_slope", np.linspace(*span, 129))).max()
        if needed > speed * (1.02 if law.has_source else 1 + 1e-9):
            found["speed"] = (
                f"waves move at up to {needed:.3g}{label(problem)}, beyond the model's speed {speed:g}. "
                "Train with a larger --speed."
            )
    if trajectory.initial_defect.of_variation > FLAGGED:
        found["data"] = (
            f"the bases cannot represent the initial data{label(problem)}: "
            f"{trajectory.initial_defect.of_variation:.1%} of its variation "
            "lies outside them. Train on data like it, or keep more modes."
        )
    elif (doubt := indicator(trajectory).of_variation) > FLAGGED:
        found["solution"] = (
            f"the bases cannot represent the solution as it evolves{label(problem)}: the error indicator is "
            f"{doubt:.2g} of its variation. Train on data nearer to it, with fewer --windows or more modes."
        )
    return found
