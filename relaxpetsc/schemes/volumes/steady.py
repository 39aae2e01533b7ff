"""The steady state of a problem's data at t = 0.

Backward Euler's steps grow until they are Newton's method. Where that fails, as on dry ground or at a
hydraulic jump, the scheme's own steps go on until nothing changes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import RunError
from ...parallel.partition import Partition
from ...parallel.runtime import PETSc
from ...problem.system import SIDES
from ...stepping.integrators import BY_NAME
from ...stepping.stepper import State, Stepping
from ...stepping.timeline import UNEVENTFUL
from ..cells.health import first_fault
from ..cells.ledger import opened
from ..cells.stepper import CflStepper
from .coefficients import initial_state
from .integration import Integration
from .lines import Lines
from .scheme import Volumes
from .setup import VolumeSetup

# Times are in crossings of the domain, and changes in shares of each variable's size.
_FIRST_STEP, _LAST_STEP, _GROWTH, _MOST_STEPS, _MOST_FAILURES = 0.1, 1e6, 4.0, 200, 12
_CROSSINGS = (64, 192, 768, 0)  # by the own step, after each try of Newton's method
_CHOKED = 0.1  # of the fastest wave's speed, with none faster entering; and of a flow that is then not met
_SETTLED, _NEARLY = 1e-12, 1e-5  # in a crossing. A limiter may keep a hydraulic jump trembling
_BY_NEWTON = 1e-10  # in one of the longest steps
_AFFORDED = 5e7  # steps times cells, to settle a state under the own step after Newton's method has found it
_BACKWARD_EULER = Integration(
    BY_NAME["beuler"], {"snes_linesearch_type": "basic"}, 1.0, adaptive=False, splits=False
)


def _crossing(setup: VolumeSetup, speed: float) -> float:
    """Returns the time in which a wave of this speed, or else diffusion, crosses the domain."""
    speed = max(speed, setup.diffusion_speed / setup.mesh.cells)
    return setup.mesh.length / speed if speed > 0 else setup.problem.t_end or 1.0


def _held(setup: VolumeSetup) -> VolumeSetup:
    """Returns the same problem with its own step, which neither the data's events nor the end time limit."""
    held = replace(setup, method=setup.method.choosing(probe=(), maximum=(), arrival=None), integration=None)
    least_speed = max(0.1 * setup.mesh.length / _crossing(setup, setup.data_speed), setup.hidden_speed)
    vars(held).update(timeline=UNEVENTFUL, least_speed=least_speed)  # in place of its cached properties
    return held


def steady_state(setup: VolumeSetup, partition: Partition) -> Array:
    """Collective. Returns the cells' averages."""
    held = _held(setup)
    cells, change = initial_state(held, partition), math.inf
    for crossings in _CROSSINGS:
        if (found := _by_newton(held, partition, cells)) is not None:
            # The own step's steady state differs from that by the grid's error.
            afforded = _AFFORDED * held.default_step / _crossing(held, held.data_speed) / setup.mesh.cells
            cells = (
                found if setup.integration or afforded < 1 else _marched(held, partition, found, afforded)[0]
            )
            break
        if change < (_SETTLED if crossings else _NEARLY):
            break
        if not crossings:
            _check_ends(held, partition, cells)
            raise RunError(
                f"no steady state was found: after a wave has crossed the domain {sum(_CROSSINGS)} times, "
                f"the state still changes by {change:.1e} of itself in each. Check that the ends let out "
                "what comes in, or give the initial data."
            )
        cells, change = _marched(held, partition, cells, crossings)
    _check_ends(held, partition, cells)
    return cells


def _check_ends(setup: VolumeSetup, partition: Partition, cells: Array) -> None:
    """A flow that is drawn from an end may be more than can come.

    What settles then is not what was asked for.
    """
    law, system = setup.law, setup.law.system
    for end in (end for end in (0, 1) if system.fixed_flux(end) is not None and len(cells) > 1):
        is_there = partition.stop == partition.cells if end else partition.start == 0
        state, given, x = partition.sum(cells[:, -end] * is_there), system.ends[end].values, law.domain[end]
        speeds = law.speeds(np.array([x]), 0.0, state[:, None])[0].real * (-1 if end else 1)
        wanted, found = (
            law(given.values(), x, 0.0, state),
            law(map(system.givable.__getitem__, given), x, 0.0, state),
        )
        if (
            speeds.max() < _CHOKED * np.abs(speeds).max()
            and (np.abs(wanted - found) > _CHOKED * np.abs(wanted)).any()
        ):
            raise RunError(
                f"there is no steady state in which the {SIDES[end]} end has {next(iter(given))} = "
                f"{wanted[0]:.6g}: the flow chokes there. Draw less, or raise the level that drives it."
            )


def _change(partition: Partition, setup: VolumeSetup, before: Array, after: Array) -> float:
    gaps, sizes = partition.max(np.array([np.abs(after - before).max(axis=1), np.abs(after).max(axis=1)]))
    return float((gaps / (np.maximum(sizes, setup.data_sizes) + 1e-300)).max())


def _marched(held: VolumeSetup, partition: Partition, cells: Array, crossings: float) -> tuple[Array, float]:
    """Steps for so many `crossings`. Returns the state, and its last change, or zero if it has settled."""
    scheme, changes = Volumes(held, partition, np.empty(0, np.int64)), list[float]()
    scheme.hold_data()
    state, speed = State(0.0, 0, held.default_step, cells, {"ledger": opened(held, cells)}), held.data_speed
    while len(changes) < min(crossings, max(_CROSSINGS)):
        span, stepping = (
            max(_crossing(held, speed), 2 * scheme.round.steps * state.step),
            Stepping(None, state.step, True, math.inf, is_rerun=True),
        )
        stepper = CflStepper(scheme, stepping, replace(state, time=0.0), pauses=False, t_end=2 * span)
        try:
            while stepper.time < span:
                stepper.advance(span)
        except RunError as error:
            raise RunError(f"there is no steady state to start from: on the way to one, {error}") from None
        before, state = state.values, stepper.state()
        state, speed = replace(state, values=state.values.copy()), stepper.fastest - held.diffusion_speed
        changes.append(_change(partition, held, before, state.values))
        has_stalled = len(changes) > 32 and min(changes[-16:]) > 0.9 * min(changes[:-16])
        if changes[-1] < _SETTLED or (has_stalled and changes[-1] < _NEARLY):
            return state.values, 0.0
    return state.values, changes[-1]


def _by_newton(held: VolumeSetup, partition: Partition, cells: Array) -> Array | None:
    """Returns None if it fails, or if any ground is dry."""
    setup = replace(held, integration=_BACKWARD_EULER)
    depth = setup.form.depth
    if depth is not None and partition.extremes(cells[depth])[0] <= 0:
        return None
    lines, ts = Lines(setup, partition, holds_data=True), PETSc.TS().create(partition.comm)
    vector = PETSc.Vec().createMPI((lines.packed(cells).size, None), comm=partition.comm)
    crossing = _crossing(held, held.data_speed)
    step, failures = _FIRST_STEP * crossing, 0
    try:
        with _BACKWARD_EULER.alone():
            _configure(ts, lines, vector)
            for _ in range(_MOST_STEPS):
                if failures > _MOST_FAILURES:
                    break
                vector.setArray(lines.packed(cells))
                ts.setTimeStep(step)
                ts.restartStep()
                ts.step()
                new = (lines.cells_in(vector.getArray(readonly=True)) * lines.scales).T.copy()
                if ts.getConvergedReason() < 0 or first_fault(setup.field(partition, 0.0, new)):
                    step, failures = step / _GROWTH**2, failures + 1
                    continue
                cells, change, is_last = (
                    new,
                    _change(partition, held, cells, new),
                    step >= _LAST_STEP * crossing,
                )
                if is_last and change < _BY_NEWTON:
                    return cells
                step, failures = (step, failures + 1) if is_last else (_GROWTH * step, failures)
        return None
    finally:
        ts.destroy()
        vector.destroy()
        lines.release()


def _configure(ts: Any, lines: Lines, vector: Any) -> None:
    ts.setType("beuler")
    lines.connect(ts)
    ts.setSolution(vector)
    ts.setMaxTime(1e300)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setErrorIfStepFails(False)
    ts.getSNES().setTolerances(rtol=1e-10, stol=1e-11, max_it=20)
    ts.setFromOptions()
    ts.setUp()
