"""A coarse run of `lumped`, which finds the speed, epsilon and scales for the schemes that must fix them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, warn
from ..expressions.algebra import jacobian
from ..parallel.ring import Ring
from ..parallel.runtime import MPI, stage
from ..problem.method import Method
from ..problem.problem import Problem, label
from ..schemes.folded.ground import Offset
from ..schemes.folded.schemes import FOLDED
from ..schemes.folded.setup import FoldedSetup, Survey
from ..schemes.preparation import prepare, too_coarse
from ..schemes.scales import least_resolved, round_up
from ..schemes.staggered.setup import SystemSetup
from .paced import PacedStepper
from .system_health import outrun

_CELLS = 256  # whatever the run's, so that refining it changes no speed
_CROSSING_AT_REST = 1 / 16  # of the domain in the run, for the families if no wave moves
_LEAST_STEPS = 100
_RINGING = (
    0.004  # of the way from the mean state; one that is inadmissible so little further out is all but dry
)


class TooThin(InputError):
    """The moving hats overshoot a little, so they cannot come near the edge of the admissible states."""


def survey(setup: SystemSetup) -> Survey:
    """Each rank does all of it."""
    coarse = SystemSetup(setup.problem, Method(cells=_CELLS, epsilon=0.0))
    law, system, t_end, ring = setup.law, setup.law.system, setup.problem.t_end, Ring(MPI.COMM_SELF, _CELLS)
    samples = [each[1:] for each in law.data(t_end)]
    with stage("Coarse run"):
        stepper = PacedStepper(coarse, ring)
        centres = coarse.field(ring, 0.0, stepper.values()).positions()
        while stepper.time < t_end:
            stepper.advance(t_end)
            samples.append((centres, np.full(_CELLS, stepper.time), stepper.values().copy()))
    x, t, state = (np.concatenate(parts, axis=-1) for parts in zip(*samples, strict=True))
    _refuse_if_thin(setup, x, t, state)
    speed, *flux = law([system.speed, *system.flux], x, t, state)
    some = np.unique(np.r_[0 : len(x) : 16, state.argmin(axis=1), state.argmax(axis=1)])
    waves = np.sort(law.speeds(x[some], t[some], state[:, some]).real, axis=1)
    rates = law(
        [each for row in jacobian(system.source, system.variables, {}) for each in row],
        x[some],
        t[some],
        state[:, some],
    )
    rates = np.linalg.eigvals(np.nan_to_num(rates.T, posinf=0, neginf=0).reshape(-1, len(state), len(state)))
    if system.ground and system.ground.varies:
        state[system.ground.variable] += Offset(law)(x)
    values = np.concatenate([state, flux])
    return Survey(
        max(float(np.nanmax(speed)), stepper.fastest),
        float(np.ptp(waves, axis=0).max()),
        float(np.abs(rates).max()),
        values.min(axis=1).tolist(),
        values.max(axis=1).tolist(),
    )


def _refuse_if_thin(setup: SystemSetup, x: Array, t: Array, state: Array) -> None:
    law, conditions = setup.law, setup.law.system.conditions
    further = state + _RINGING * (state - state.mean(axis=1, keepdims=True))
    for word, holds in zip(conditions, law(conditions.values(), x, t, further), strict=True):
        for index in np.flatnonzero(holds == 0)[:1]:
            raise TooThin(
                f"the {word} all but vanishes at x = {x[index]:.6g} and t = "
                f"{t[index]:.6g}{label(setup.problem)} "
                f"({law.described(x[index], t[index], state[:, index])}). Only lumped can follow dry ground "
                "or a vacuum: use --scheme lumped or --rom aligned, with no finite volumes."
            )


def settled(problems: Sequence[Problem], method: Method, prepared: Any = prepare) -> list[Any]:
    """The setups that `prepared` gives, with the choices that need a coarse run made too."""
    setups = prepared(problems, method)
    if not isinstance(setups[0], SystemSetup) or setups[0].method.scheme not in FOLDED:
        return list(setups)
    try:
        return surveyed(setups, replace(setups[0].method, epsilon=method.epsilon))
    except TooThin:
        if method.scheme or method.epsilon:
            raise
        return list(prepared(problems, replace(method, scheme=SystemSetup.kind.name)))


def surveyed(setups: Sequence[SystemSetup], method: Method) -> list[FoldedSetup]:
    """With one speed and epsilon for them all."""
    kind, found, grid = (
        FOLDED[method.scheme or ""],
        Survey.joined([survey(each) for each in setups]),
        setups[0].grid,
    )
    t_end = max(each.problem.t_end for each in setups)
    at_rest = _CROSSING_AT_REST * grid.length / t_end if t_end else 1.0
    speed = method.speed or round_up(kind.speed_margin * found.speed if found.speed > 1e-100 else at_rest)
    natural = found.epsilon(grid.spacing, speed)
    if t_end and not _can_ring(found, grid.spacing, t_end):  # epsilon then only sets the step
        natural = min(natural, t_end / _LEAST_STEPS)
    method = replace(method, speed=speed, epsilon=method.epsilon or round_up(natural))
    return [
        FoldedSetup(each.problem, kind.complete(method, grid.length), kind=kind, survey=found)
        for each in setups
    ]


def _can_ring(found: Survey, spacing: float, t_end: float) -> bool:
    """Whether a wave gains a cell on another of its kind."""
    return found.spread * t_end > spacing


def check_choices(setup: FoldedSetup) -> None:
    speed, epsilon, grid = setup.speed, setup.epsilon, setup.grid
    if speed * epsilon > grid.length and setup.fold.gap:
        raise InputError(
            f"in --epsilon {epsilon:g} the families cross the whole domain, so its ends cannot hold. "
            f"Use far less than {grid.length / speed:.3g}, or leave --epsilon out."
        )
    if setup.survey.speed > speed:
        warn(outrun(speed, setup.survey.speed, "in a coarse run"))
    excess = least_resolved(grid.spacing, setup.survey.spread, speed) / epsilon
    if excess > 1 and _can_ring(setup.survey, grid.spacing, setup.problem.t_end):
        warn(too_coarse(grid.cells, epsilon, excess))
