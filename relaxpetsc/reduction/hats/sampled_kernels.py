"""Steps of the sampled model for a batch of members: sample the modes, relax, project."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Indices, Matrix, MatrixIn, Stack, Vector
from ...expressions.compiler import HAS_SOURCE, flux, helper, load_parameters, reordering
from ...expressions.loops import run_loop
from ...schemes.extension.kernels import AVERAGES, FORCING, GHOSTS, MIXES, RATE
from ...schemes.hats.lumped_kernels import forced


@helper
def _relax(plus: Vector, minus: Vector, speed: float, omega: float, step: float, unit: float, p: Any) -> None:
    """Replaces both families' samples, which are `unit` times their values, by their changes."""
    inverse = 1 / unit
    for q in range(plus.size):
        u = (plus[q] - minus[q]) * (0.5 * inverse / speed)
        halfway = forced(u, 0.5 * step, p)
        change = omega * (unit * flux(halfway, p) - 0.5 * (plus[q] + minus[q]))
        if HAS_SOURCE:
            gain = unit * speed * (forced(halfway, 0.5 * step, p) - u)
            plus[q], minus[q] = change + gain, change - gain
        else:
            plus[q] = minus[q] = change


@reordering
def _square(values: Vector) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i] * values[i]
    return total


@helper
def _sample(coordinates: Matrix, table: MatrixIn, out: Matrix) -> None:
    if len(out) == 1:
        np.dot(coordinates[0], table, out[0])
    else:
        np.dot(coordinates, table, out)


@helper
def _project(changes: Matrix, table: MatrixIn, coordinates: Matrix, gained: Matrix, missed: Vector) -> None:
    if len(changes) == 1:
        np.dot(table, changes[0], gained[0])
    else:
        np.dot(changes, table.T, gained)
    for member in range(len(changes)):
        missed[member] += _square(changes[member]) - _square(gained[member])
        for mode in range(gained.shape[1]):
            coordinates[member, mode] += gained[member, mode]


def advance(
    plus: Matrix,
    minus: Matrix,
    plus_table: MatrixIn,
    minus_table: MatrixIn,
    first: int,
    last: int,
    speed: float,
    omega: float,
    step: float,
    unit: float,
    parameters: MatrixIn,
    samples: Stack,
    missed: Vector,
) -> None:
    """Steps `first` up to `last`, in place. `missed` gains the squared changes that lay outside the bases."""
    points = plus_table.shape[1]
    gained_plus, gained_minus = np.empty_like(plus), np.empty_like(minus)
    for done in range(first, last):
        _sample(plus, plus_table, samples[0])
        _sample(minus, minus_table, samples[1])
        # Point q of the + frame is now point q + turn of the - frame.
        turn = done % points
        for member in range(len(plus)):
            p, a, b = load_parameters(parameters[member]), samples[0, member], samples[1, member]
            _relax(a[: points - turn], b[turn:], speed, omega, step, unit, p)
            _relax(a[points - turn :], b[:turn], speed, omega, step, unit, p)
        _project(samples[0], plus_table, plus, gained_plus, missed)
        _project(samples[1], minus_table, minus, gained_minus, missed)


@helper
def _turned(origin: Vector, turn: int, factor: float, target: Vector) -> None:
    """target_j = factor origin_{j + turn}, round the domain."""
    first, rest, late = origin[turn:], origin[:turn], target[origin.size - turn :]
    for j in range(first.size):
        target[j] = factor * first[j]
    for j in range(rest.size):
        late[j] = factor * rest[j]


@reordering
def _average(window: Vector, plus: Vector, minus: Vector) -> float:
    total = 0.0
    for j in range(window.size):
        total += window[j] * (plus[j] - minus[j])
    return total


@helper
def _force(loops: Indices, size: int, windows: Matrix, work: Matrix, memory: Vector, mixes: Any) -> None:
    """Leaves the families' changes in the results. `mixes` weigh the excess of v, and the source."""
    memory[MIXES] = memory[MIXES + 2] = mixes[0]
    memory[MIXES + 1], memory[MIXES + 3] = mixes[1], -mixes[1]
    rows, numbers, points = work.ctypes.data, memory.ctypes.data, windows.shape[1]
    if loops[GHOSTS]:
        for end in range(2):
            for row in range(size):
                memory[AVERAGES + end * size + row] = _average(windows[end], work[row], work[size + row])
        run_loop(loops[GHOSTS], 0, rows, 0, numbers, 1, 0, 0)
    run_loop(loops[FORCING], 0, rows, work.shape[1], numbers, points, 0, 0)


def advance_systems(
    plus: Matrix,
    minus: Matrix,
    plus_table: MatrixIn,
    minus_table: MatrixIn,
    first: int,
    speed: float,
    omega: float,
    step: float,
    unit: float,
    rate: float,
    loops: Indices,
    has_source: bool,
    memories: Matrix,
    timed: Stack,
    known: Stack,
    windows: Stack,
    work: Matrix,
    samples: Stack,
    missed: Vector,
) -> None:
    """Steps the sampled model of systems, with a step for each time in `timed`.

    The loops work in the frame at rest.

    The source is taken at the state half a step on, which for the gap's linear one is found exactly.
    """
    points, size, given = plus_table.shape[1], len(plus) // len(memories), known.shape[1] // 2
    gained_plus, gained_minus, results = np.empty_like(plus), np.empty_like(minus), 2 * size + given
    for done in range(first, first + timed.shape[1]):
        _sample(plus, plus_table, samples[0])
        _sample(minus, minus_table, samples[1])
        odd, turns = done % 2, (-(done // 2) % points, (done - done // 2) % points)
        for member in range(len(memories)):
            memory = memories[member]
            _turned(timed[member, done - first], 0, 1.0, memory[AVERAGES + 4 * size :])
            for row in range(2 * size):
                _turned(
                    samples[row // size, member * size + row % size], turns[row // size], 1 / unit, work[row]
                )
            for row in range(given):
                _turned(known[member, odd * given + row], 0, 1.0, work[2 * size + row])
            if has_source:
                memory[RATE] = rate / (1 + rate * step / 2)
                _force(loops, size, windows[odd], work, memory, (0.0, speed * step / 2))
                for row in range(2 * size):
                    values, changes = work[row], work[results + row]
                    for q in range(points):
                        values[q] += changes[q]
            memory[RATE] = rate
            _force(loops, size, windows[odd], work, memory, (-omega, speed * step))
            for row in range(2 * size):
                target = samples[row // size, member * size + row % size]
                _turned(work[results + row, :points], -turns[row // size] % points, unit, target)
        _project(samples[0], plus_table, plus, gained_plus, missed)
        _project(samples[1], minus_table, minus, gained_minus, missed)
