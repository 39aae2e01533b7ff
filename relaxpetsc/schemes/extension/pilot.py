"""A coarse run of `lumped`, which finds the speed, epsilon and scales for the schemes that must fix them."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array, round_up
from ...errors import InputError, warn
from ...expressions.algebra import jacobian
from ...mesh.interval import IntervalMesh
from ...parallel.partition import Partition
from ...parallel.runtime import MPI, stage
from ...problem.method import Method
from ...problem.problem import label
from ...stepping.discretisation import UnsuitedError
from ...stepping.stepper import Stepping
from ..cells.discretisation import StaggeredCells
from ..cells.scheme import Staggered
from ..cells.setup import CellSetup
from ..cells.stepper import CflStepper
from ..hats.preparation import too_coarse
from ..hats.scales import least_resolved
from .ground import Offset
from .health import outrun
from .schemes import EXTENDED
from .setup import ExtendedSetup, Pilot

_CELLS = 256  # whatever the run's, so that refining it changes no speed
_CROSSING_AT_REST = 1 / 16  # of the domain in the run, for the families if no wave moves
_LEAST_STEPS = 100
# Of the way from the mean state. One that is inadmissible so little further out is all but dry.
_OVERSHOOT = 0.004


def pilot_run(setup: CellSetup) -> Pilot:
    """Returns what a coarse run finds. Each rank does all of it."""
    coarse = StaggeredCells(setup.problem, Method(cells=_CELLS, epsilon=0.0))
    law = setup.law
    system = setup.law.system
    t_end = setup.problem.t_end
    partition = Partition(MPI.COMM_SELF, _CELLS)
    samples = [each[1:] for each in law.data(t_end)]
    with stage("Coarse run"):
        stepper = CflStepper(
            Staggered(coarse, partition, np.empty(0, np.int64)),
            Stepping(None, 0.0, True, math.inf, is_rerun=True),
        )
        centres = coarse.field(partition, 0.0, stepper.values()).positions()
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
    return Pilot(
        max(float(np.nanmax(speed)), stepper.fastest),
        float(np.ptp(waves, axis=0).max()),
        float(np.abs(rates).max()),
        values.min(axis=1).tolist(),
        values.max(axis=1).tolist(),
    )


def _refuse_if_thin(setup: CellSetup, x: Array, t: Array, state: Array) -> None:
    """The moving hats overshoot a little, so they cannot come near the edge of the admissible states."""
    law, conditions = setup.law, setup.law.system.conditions
    further = state + _OVERSHOOT * (state - state.mean(axis=1, keepdims=True))
    for name, holds in zip(conditions, law(conditions.values(), x, t, further), strict=True):
        for index in np.flatnonzero(holds == 0)[:1]:
            raise UnsuitedError(
                f"the {name} all but vanishes at x = {x[index]:.6g} and t = "
                f"{t[index]:.6g}{label(setup.problem)} "
                f"({law.described(x[index], t[index], state[:, index])}). Only lumped can follow dry ground "
                "or a vacuum: use --scheme lumped or --rom aligned, with no finite volumes."
            )


def relaxed(method: Method, pilot: Pilot, mesh: IntervalMesh, t_end: float) -> Method:
    """Returns the method with the speed and the epsilon that a pilot run calls for."""
    kind = EXTENDED[str(method.scheme)]
    at_rest = _CROSSING_AT_REST * mesh.length / t_end if t_end else 1.0
    speed = method.speed or round_up(kind.speed_margin * pilot.speed if pilot.speed > 1e-100 else at_rest)
    natural = pilot.epsilon(mesh.spacing, speed)
    if t_end and not _can_oscillate(pilot, mesh.spacing, t_end):  # epsilon then only sets the step
        natural = min(natural, t_end / _LEAST_STEPS)
    return kind.complete(
        replace(method, speed=speed, epsilon=method.epsilon or round_up(natural)), mesh.length
    )


def _can_oscillate(found: Pilot, spacing: float, t_end: float) -> bool:
    """Returns True if a wave gains a cell on another of its kind."""
    return found.spread * t_end > spacing


def check_choices(setup: ExtendedSetup) -> None:
    speed, epsilon, mesh = setup.speed, setup.epsilon, setup.mesh
    if speed * epsilon > mesh.length and setup.extension.gap:
        raise InputError(
            f"in --epsilon {epsilon:g} the families cross the whole domain, so its ends cannot hold. "
            f"Use far less than {mesh.length / speed:.3g}, or leave --epsilon out."
        )
    if setup.pilot.speed > speed:
        warn(outrun(speed, setup.pilot.speed, "in a coarse run"))
    excess = least_resolved(mesh.spacing, setup.pilot.spread, speed) / epsilon
    if excess > 1 and _can_oscillate(setup.pilot, mesh.spacing, setup.problem.t_end):
        warn(too_coarse(mesh.cells, epsilon, excess))
