"""Chooses the runs that test a reduced model, and the number of sample points that passes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RunError
from ..parallel.runtime import Comm
from ..problem.problem import Problem
from ..stepping.watch import Watch
from .bases import Relative
from .model import Model, Prediction, predict
from .snapshots import check_points

Tests = Sequence[tuple[Problem, Array]]  # each with the full model's u at the check points
_MOST_EXTRA = 3
_INDICATOR_MARGIN = 2.0  # so few tests can understate the worst case by this much
_WORTHWHILE = 0.8  # more points must cut the error to this share


def between(problems: Sequence[Problem]) -> list[Problem]:
    """Extra runs halfway between neighbouring members, where a model is weakest."""
    extra: dict[tuple[Any, ...], Problem] = {}
    order = np.random.default_rng(0).permutation(len(problems))
    for first in (problems[index] for index in order[: 10 * _MOST_EXTRA]):
        names = sorted(first.parameters)
        kin = [
            p
            for p in problems
            if (p.initial, p.t_end, sorted(p.parameters)) == (first.initial, first.t_end, names)
        ]
        points = np.array([[p.parameters[name] for name in names] for p in kin])
        own, spans = np.array([first.parameters[name] for name in names]), np.ptp(points, axis=0)
        if not spans.any() or len(extra) == _MOST_EXTRA:
            continue
        offsets = np.abs(points - own)[:, spans > 0] / spans[spans > 0]
        nearest = np.lexsort((offsets.sum(axis=1), -(offsets > 0).sum(axis=1)))[0]
        middle = (own + points[nearest]) / 2
        extra[(first.initial, *middle)] = replace(first, parameters=dict(zip(names, middle, strict=True)))
    return list(extra.values())


def worst_error(model: Model, tests: Tests, comm: Comm, watch: Watch) -> Relative:
    """At the end time; infinite after a blow-up."""
    try:
        return Relative.worst(*(error for error, _ in _tried(model, tests, comm, watch)))
    except RunError:
        return Relative(math.inf, math.inf)


def indicator_scale(model: Model, tests: Tests, comm: Comm, watch: Watch) -> float:
    """The factor, at most 1, that leaves the indicator still well over each test's error.

    Its weights suit resolved shocks. At one as sharp as the grid allows it is up to ten times too high.
    """
    tried = _tried(model, tests, comm, watch)
    needed = max(error.of_variation / (each.indicator_of_variation + 1e-300) for error, each in tried)
    return min(max(_INDICATOR_MARGIN * needed, 0.1), 1.0)


def _tried(model: Model, tests: Tests, comm: Comm, watch: Watch) -> Iterator[tuple[Relative, Prediction]]:
    x = check_points(model._setup(tests[0][0]).grid)
    for problem, full in tests:
        (prediction,) = predict(model, [problem], np.array([problem.t_end]), comm, watch, warns=False)
        norms = np.linalg.norm([prediction._field(0, comm)(x) - full, full - full.mean(), full], axis=1)
        yield Relative.of(*norms / math.sqrt(len(x))), prediction


def least_points(model: Model, source_rate: float) -> int:
    """Enough to tell the modes apart, and for a step that resolves epsilon and the source."""
    setup, most_modes = model._setup(model._problem), max(max(window.modes) for window in model.windows)
    crossing, cells = setup.grid.length / (2 * setup.speed), setup.grid.cells
    for_epsilon = crossing / (2 * setup.epsilon) if setup.epsilon else math.inf
    return math.ceil(max(min(max(2 * most_modes, 32, for_epsilon), cells), 2 * crossing * source_rate))


def tuned(
    model: Model, tests: Tests, source_rate: float, tol: float | None, comm: Comm, watch: Watch
) -> tuple[Model, Relative]:
    """The model with as many sample points as pay, and its error. Cost goes as their square."""
    if model.rom != "sampled":
        return model, worst_error(model, tests, comm, watch)
    points = least_points(model, source_rate)
    best = replace(model, points=points)
    error, most = (
        worst_error(best, tests, comm, watch),
        max(4 * points, min(2 * model._method.cells, 16 * points)),
    )
    while (points := 8 * math.ceil(points * math.sqrt(2) / 8)) <= most:
        finer = replace(model, points=points)
        finer_error = worst_error(finer, tests, comm, watch)
        now, then = error.of_variation, finer_error.of_variation
        if not then < _WORTHWHILE * now or now < (tol or 1e-8) / 3:
            break
        best, error = finer, finer_error
    return best, error
