"""C functions for PETSc to call: the rate R of `fv`, the residual U′ − R, and its Jacobian.

PETSc's vectors have each cell's variables side by side, over their scales. Before the first cell and after
the last comes a reservoir, which gains what crosses that end. So the integrator itself keeps the balance.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Matrix
from ...expressions.compiler import helper
from ...expressions.foreign import Status, call_at, matrix, matrix_at, stack, vector, vector_at
from ...expressions.loops import ROW, WIDEST
from ...stepping.linking import get_array, get_read, restore_array, restore_read
from ..cells.tile_kernels import PAD, SPOILED
from .kernels import SETTLE, address, over, stage

# Places in the workspace. LOOPS has a row for the rate and one for its derivatives, and PADDED a halo.
NUMBERS, MEMORY, TILE, FIXED, LOOPS, PADDED, SCALES, COLOURS, ENTRIES = range(9)
# Places among the numbers: this rank's cells and reservoirs; rows of the tile and places in memory; the caps'
# speed; whether the waves are explicit; the data's time; and the addresses of functions and their arguments.
FIRST, CELLS, BEFORE, AFTER, RATE_ROW, TILE_ROWS, GAINS, WAVES, REST, CAP, SPLITS, TIME = range(12)
REFRESH, SCATTER_BEGIN, SCATTER_END, SCATTER, LOCAL, SET_VALUES, ASSEMBLY_BEGIN, ASSEMBLY_END = range(12, 20)
RESERVOIR = 2.0**-60  # its scale, so that no norm of PETSc's sees it
INSERT, FORWARD, FINAL = 1, 0, 0  # PETSc's constants


@helper
def _prepare(work: int, time: float, state: int, waves: float, rest: float) -> None:
    """Fetches the state with its halo, and the data at that time, and weighs the two parts of the rate."""
    numbers, memory = vector(work, NUMBERS), vector(work, MEMORY)
    handles = (np.int64(numbers[SCATTER]), state, np.int64(numbers[LOCAL]), INSERT, FORWARD)
    call_at(np.int64(numbers[SCATTER_BEGIN]), handles)
    if numbers[REFRESH] and time != numbers[TIME]:
        call_at(np.int64(numbers[REFRESH]), (time,))
        numbers[TIME] = time
    memory[int(numbers[WAVES])], memory[int(numbers[REST])] = waves, rest
    call_at(np.int64(numbers[SCATTER_END]), handles)


@helper
def _sweep(work: int, start: int, stop: int, colour: int, variable: int) -> int:
    """Finds the rate of some cells in the tile, and returns the first one's column there.

    With a colour it finds the derivative too, in that variable of all the cells that have the colour.
    """
    numbers, memory, tile = vector(work, NUMBERS), vector(work, MEMORY), matrix(work, TILE)
    padded, scales, fixed = matrix(work, PADDED), vector(work, SCALES), stack(work, FIXED)
    halo, colours, derivatives = int(memory[SPOILED]), vector(work, COLOURS), int(numbers[TILE_ROWS])
    count = stop - start + 2 * halo
    for row in range(len(padded)):
        own, given, moving, scale = (
            tile[row, WIDEST:],
            padded[row, start:],
            tile[derivatives * (colour >= 0) + row, WIDEST:],
            scales[row],
        )
        for i in range(count if colour >= 0 else 0):
            moving[i] = scale if row == variable and colours[start + i] == colour else 0.0
        for i in range(count):
            own[i] = scale * given[i]
    for i in range(count + WIDEST):
        tile[len(padded), WIDEST + i] = numbers[CAP]
    marks, loops = fixed[0, 0, start + PAD :], matrix(work, LOOPS)[int(colour >= 0)]
    where = (
        address(tile) + 8 * WIDEST,
        address(marks),
        fixed.shape[2],
        address(memory),
    )
    left = halo - start - int(numbers[FIRST])
    ends = (left, left + int(numbers[CELLS]) - 1) if numbers[CELLS] else (-ROW, 2 * ROW)
    over(loops[SETTLE], where, 0, count, 0, 0)
    stage(loops, where, memory, marks, ends, halo, count - halo, halo, count - halo)
    return WIDEST + halo


@helper
def _evaluate(work: int, memory_at: int, factor: float, colour: int, variable: int) -> None:
    """Stores the rate or its derivative, times the factor, by cell and variable."""
    numbers, memory, tile = vector(work, NUMBERS), vector(work, MEMORY), matrix(work, TILE)
    out = _by_cell(work, memory_at)
    scales, before, gains = vector(work, SCALES), int(numbers[BEFORE]), int(numbers[GAINS])
    variables, size = len(scales), len(out) - before - int(numbers[AFTER])
    for place in range(2 * variables):
        memory[gains + place] = 0.0
    first_row, width = int(numbers[RATE_ROW] + numbers[TILE_ROWS] * (colour >= 0)), ROW - 2 * PAD
    for start in range(0, size, width):
        stop = min(start + width, size)
        column = _sweep(work, start, stop, colour, variable)
        for row in range(variables):
            found, scale = tile[first_row + row, column:], factor / scales[row]
            for i in range(stop - start):
                out[before + start + i, row] = scale * found[i]
    for row in range(variables):
        scale = factor * RESERVOIR / scales[row]
        if before:
            out[0, row] = scale * memory[gains + row]
        if numbers[AFTER]:
            out[-1, row] = scale * memory[gains + variables + row]


@helper
def _by_cell(work: int, memory_at: int) -> Matrix:
    numbers, padded = vector(work, NUMBERS), matrix(work, PADDED)
    size = padded.shape[1] - 2 * int(vector(work, MEMORY)[SPOILED])
    return matrix_at(memory_at, size + int(numbers[BEFORE] + numbers[AFTER]), len(padded))


def right_hand_side(_ts: int, time: float, state: int, out: int, work: int) -> Status:
    _prepare(work, time, state, 1.0, 1.0 - vector(work, NUMBERS)[SPLITS])
    result = get_array(out, 0)
    _evaluate(work, result, 1.0, -1, 0)
    restore_array(out, result)
    return 0


def residual(_ts: int, time: float, state: int, rate: int, out: int, work: int) -> Status:
    _prepare(work, time, state, 1.0 - vector(work, NUMBERS)[SPLITS], 1.0)
    given, result = get_read(rate, 0), get_array(out, 0)
    _evaluate(work, result, -1.0, -1, 0)
    size = _by_cell(work, result).size
    rates, found = vector_at(given, size), vector_at(result, size)
    for i in range(size):
        found[i] += rates[i]
    restore_read(rate, given)
    restore_array(out, result)
    return 0


def jacobian(
    _ts: int, time: float, state: int, _rate: int, sigma: float, operator: int, assembled: int, work: int
) -> Status:
    """The entries have a row for each colour and variable that moves, and last the diagonal's shift."""
    numbers, entries = vector(work, NUMBERS), matrix(work, ENTRIES)
    _prepare(work, time, state, 1.0 - numbers[SPLITS], 1.0)
    variables = len(vector(work, SCALES))
    for index in range(len(entries) - 1):
        own = entries[index]
        _evaluate(work, address(own), -1.0, index // variables, index % variables)
        for i in range(own.size):
            own[i] = own[i] if abs(own[i]) < np.inf else 0.0  # a square root has no slope at zero
    for i in range(entries.shape[1]):
        entries[-1, i] = sigma
    call_at(np.int64(numbers[SET_VALUES]), (assembled, entries, INSERT))
    for handle in (assembled, operator):  # a matrix-free operator takes its state from that
        call_at(np.int64(numbers[ASSEMBLY_BEGIN]), (handle, FINAL))
        call_at(np.int64(numbers[ASSEMBLY_END]), (handle, FINAL))
    return 0
