"""C functions for PETSc to call, with the arguments of TSSetIFunction's and the like.

The forms are those of integrators.py. A scheme's module in schemes/serial supplies the operations.
"""

from __future__ import annotations

from typing import Any

from ....arrays import Matrix
from ....expressions.compiler import helper
from ....expressions.foreign import Status, matrix, matrix_at, vector
from ....stepping.linking import context_of, get_array, get_read, restore_array, restore_read, toggle_event
from ..basis.quadrature_kernels import PAD
from ..serial.shared_kernels import FACTOR, LOGGED, NUMBERS, PADDED, SCRATCH, STAGE_COUNT, STAGES, TIME

SOLVED = False
apply_mass: Any = None
subtract_forcing: Any = None
solve_mass: Any = None
factor: Any = None
solve: Any = None
multiply: Any = None

_RESIDUAL, _JACOBIAN, _SOLVE = range(1, 4)


@helper
def _log(work: int, event: int) -> None:
    """Begins an event, or with its negative ends it."""
    if vector(work, NUMBERS)[LOGGED]:
        toggle_event(event, 0)


@helper
def _families(work: int, address: int) -> Matrix:
    return matrix_at(address, 2, matrix(work, PADDED).shape[1] - 2 * PAD)


@helper
def _spare(work: int) -> Matrix:
    """A state's worth of memory that no operation uses."""
    return _families(work, matrix(work, SCRATCH)[2].ctypes.data)


@helper
def _scale(values: Matrix, amount: float) -> None:
    for row in range(2):
        for j in range(values.shape[1]):
            values[row, j] = amount * values[row, j] if amount else 0.0


@helper
def _negative_rate(work: int, time: float, state: Matrix, out: Matrix) -> None:
    forcing = _spare(work)
    _scale(forcing, 0.0)
    subtract_forcing(work, time, state, forcing)
    solve_mass(work, time, forcing, out)


def right_hand_side(_ts: int, time: float, state: int, out: int, work: int) -> Status:
    _log(work, _RESIDUAL)
    given, result = get_read(state, 0), get_array(out, 0)
    _negative_rate(work, time, _families(work, given), _families(work, result))
    _scale(_families(work, result), -1.0)
    restore_read(state, given)
    restore_array(out, result)
    _log(work, -_RESIDUAL)
    return 0


def residual(_ts: int, time: float, state: int, rate: int, out: int, work: int) -> Status:
    _log(work, _RESIDUAL)
    given, given_rate, result = get_read(state, 0), get_read(rate, 0), get_array(out, 0)
    values, rates, found = _families(work, given), _families(work, given_rate), _families(work, result)
    if SOLVED:
        _negative_rate(work, time, values, found)
        for row in range(2):
            for j in range(found.shape[1]):
                found[row, j] += rates[row, j]
    else:
        apply_mass(work, time, rates, found)
        subtract_forcing(work, time, values, found)
    restore_read(state, given)
    restore_read(rate, given_rate)
    restore_array(out, result)
    _log(work, -_RESIDUAL)
    return 0


def jacobian(
    _ts: int, time: float, state: int, _rate: int, sigma: float, _matrix: int, _same: int, work: int
) -> Status:
    _log(work, _JACOBIAN)
    numbers, stages, given = vector(work, NUMBERS), vector(work, STAGES), get_read(state, 0)
    if time != numbers[TIME] and numbers[STAGE_COUNT] < stages.size:
        stages[int(numbers[STAGE_COUNT])] = time
        numbers[STAGE_COUNT] += 1
    numbers[FACTOR] = 1.0
    factor(work, time, _families(work, given), sigma)
    restore_read(state, given)
    _log(work, -_JACOBIAN)
    return 0


def precondition(pc: int, right: int, out: int) -> Status:
    work, given, result = context_of(pc, 0), get_read(right, 0), get_array(out, 0)
    _log(work, _SOLVE)
    numbers, values = vector(work, NUMBERS), _families(work, given)
    if SOLVED:
        apply_mass(work, numbers[TIME], values, _spare(work))
        values = _spare(work)
    solve(work, values, _families(work, result))
    if numbers[FACTOR] != 1:
        _scale(_families(work, result), 1 / numbers[FACTOR])
    restore_read(right, given)
    restore_array(out, result)
    _log(work, -_SOLVE)
    return 0


def product(work: int, values: int, out: int) -> None:
    numbers, given, result = vector(work, NUMBERS), get_read(values, 0), get_array(out, 0)
    found = _families(work, result)
    multiply(work, _families(work, given), _spare(work) if SOLVED else found)
    if SOLVED:
        solve_mass(work, numbers[TIME], _spare(work), found)
    _scale(found, numbers[FACTOR])
    restore_read(values, given)
    restore_array(out, result)
