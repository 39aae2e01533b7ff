"""The stages of `fv` on one tile. Cells stay in their columns, and each stage spoils a few at both sides."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Indices, Matrix, Stack, Vector
from ...expressions.compiler import helper
from ...expressions.loops import ROW, WIDEST, run_loop
from ..cells.tile_kernels import (
    HALO,
    NOW,
    OWN_LOOPS,
    PAD,
    RESTLESS,
    SPOILED,
    STEP,
    STEPS,
    STEPS_AN_INSPECTION,
    TIME,
    TIMED,
    relax,
    where_zero,
)
from ..hats.lumped_kernels import copy

# Places in the list of loops. Each end has three.
SETTLE, RESETTLE, RECONSTRUCT, FLUX, JUMPS, DIFFUSE, SHARES, CUT = range(OWN_LOOPS, OWN_LOOPS + 8)
UPDATE, RELAX, INSPECT, RECORD, ENDS = range(CUT + 1, CUT + 6)
GHOSTS, CLOSE, COUNT, AN_END = range(4)


@helper
def address(array: Any) -> int:
    """numba's own is unsigned, and a sum of that and a signed number is a float."""
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


@helper
def over(loop: Any, where: Any, first: int, stop: int, low: int, high: int) -> None:
    """Runs a loop, if there is one, on some columns. `where` has the addresses and the stride."""
    if loop:
        work, known, stride, slots = where
        run_loop(
            int(loop),
            work + 8 * first,
            known + 8 * first,
            stride,
            slots,
            stop - first,
            low - first,
            high - first,
        )


@helper
def _at_the_ends(
    loops: Any, kind: int, where: Any, ends: Any, first: int, stop: int, low: int, high: int
) -> None:
    for end in range(2):
        if first <= ends[end] < stop:
            over(
                loops[ENDS + AN_END * end + kind],
                where,
                ends[end],
                ends[end] + 1,
                ends[end],
                ends[end] + (low <= ends[end] < high),
            )


@helper
def stage(
    loops: Any,
    where: Any,
    memory: Vector,
    marks: Vector,
    ends: Any,
    first: int,
    stop: int,
    low: int,
    high: int,
) -> None:
    """Updates the columns from `first` up to `stop`. Those from `low` up to `high` are the tile's own.

    `ends` are the columns of the first and last cell, and `marks` are zero at the faces that have a jump.
    """
    spoiled = int(memory[SPOILED])
    before, after = first - spoiled, stop + spoiled
    over(loops[RESETTLE], where, before, after, 0, 0)
    _at_the_ends(loops, GHOSTS, where, ends, before, after, 0, 0)
    reach = 2 if loops[SHARES] else 1
    over(loops[RECONSTRUCT], where, first - reach, stop + reach, 0, 0)
    over(loops[FLUX], where, first - reach + 1, stop + reach, 0, 0)
    if loops[JUMPS]:
        where_zero(
            int(loops[JUMPS]), where[0], where[1], where[2], memory, marks, first - reach + 1, stop + reach
        )
    _at_the_ends(loops, CLOSE, where, ends, before, after, 0, 0)
    over(loops[DIFFUSE], where, first, stop + 1, 0, 0)
    memory[RESTLESS] = 0.0
    over(loops[SHARES], where, first - 1, stop + 1, first - 1, stop + 1)
    if memory[RESTLESS]:
        over(loops[CUT], where, first, stop + 1, 0, 0)
    _at_the_ends(loops, COUNT, where, ends, low, high, low, high)
    over(loops[UPDATE], where, first, stop, low, high)


@helper
def step_tile(
    tile: Matrix, fixed: Stack, timed: Matrix, memory: Vector, loops: Indices, first: int, cells: int,
    watched: Indices, seen: Stack, clock: Vector, start: int, stop: int,
) -> int:  # fmt: skip
    """Takes a stage for each row of `timed`, and returns the column of the cell `start`."""
    rows, spoiled = seen.shape[1], int(memory[SPOILED])
    stages, low = int(memory[HALO] / (memory[STEPS] * spoiled)), spoiled * len(timed)
    high, origin = low + stop - start, start - low
    marks = fixed[0, 0, origin + int(memory[HALO]) + PAD :]
    where = (
        address(tile) + 8 * WIDEST,
        address(marks),
        fixed.shape[2],
        address(memory),
    )
    ends = (-first - origin, cells - 1 - first - origin) if cells else (-ROW, 2 * ROW)
    copy(timed[0], memory[TIMED : TIMED + timed.shape[1]])
    over(loops[SETTLE], where, 0, high + low, 0, 0)
    for index in range(len(timed)):
        copy(timed[index], memory[TIMED : TIMED + timed.shape[1]])
        lost = spoiled * (index + 1)
        begin, finish = max(lost, ends[0]), min(high + low - lost, ends[1] + 1)
        stage(loops, where, memory, marks, ends, begin, finish, low, high)
        if loops[RELAX]:
            relax(loops[RELAX], where[0], where[1], where[2], memory, tile[rows + 1, WIDEST:], begin, finish)
            over(loops[SETTLE], where, begin, finish, low, high)
        if (index + 1) % stages:
            continue
        step = index // stages
        memory[NOW] = clock[TIME] + (step + 0.5) * clock[STEP]
        over(loops[RECORD], where, low, high, 0, 0)
        if index + 1 == len(timed) or (step + 1) % STEPS_AN_INSPECTION == 0:
            over(loops[INSPECT], where, low, high, low, high)
        for place in range(len(watched)):
            if start <= watched[place] < stop:
                for row in range(rows):
                    seen[step, row, place] = tile[row, WIDEST + watched[place] - origin]
    return low
