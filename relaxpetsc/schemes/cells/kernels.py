"""Many steps of a system on one cache-sized tile after another. It knows the equation only as loops.

A step spoils three columns, and moves the rest a column and a half to the left. So after s steps,
column i holds the cell, or for odd s the edge, that column i + (3 s + 1) // 2 held at first.
"""

from __future__ import annotations

from typing import Any

from ...arrays import Indices, Matrix, Stack, Vector
from ...expressions.compiler import helper
from ...expressions.loops import ROW, WIDEST, run_loop
from ..hats.lumped_kernels import copy

STEPS = 16  # between two choices of the speed; a tile then repeats 6% of its work
HALO = 3 * STEPS // 2
PAD = 2 * WIDEST  # columns at each end of a row, for ghosts and for the rest of a last vector
UNLIMITED = 1e150

# Places in memory. Two say whether a uniform stretch on either side would stay so. Numbers in t come last.
SPEED, SPACING, FASTEST, BROKEN, RESTLESS, SKIPS_LEFT, SKIPS_RIGHT, TIMED = range(8)
# Places in the list of loops. Each end has seven, and GHOSTS and CLOSE are followed by their odd steps'.
SETTLE, INSPECT, SPLIT, JOIN, RELAX, ENDS = range(6)
AIM, SHARPEN, GHOSTS, CLOSE, PASSING, AN_END = 0, 1, 2, 4, 6, 7

# Places in a clock: the rounds of steps to take, and the step; then how far they may go, the choice of the
# speed, the first gain's place in memory, what has been done, and last the sums of the gains.
ROUNDS, STEP, TIME, TARGET, PAUSE, MARGIN, LEAST_SPEED, SHORTEST, GAINS, DONE, FASTEST_YET, LEDGER = range(12)

_STEPS_AN_INSPECTION = 8
_SHARPENINGS = 14  # these find the direction of every wave faster than a fiftieth of the speed
_MOST_RELAXATIONS = 60
_UNIFORM = 2e-15  # of a variable's greatest size: the round-off that steps leave in a uniform state


def advance(
    old: Matrix, new: Matrix, fixed: Stack, timed: Matrix, memory: Vector, tile: Matrix, loops: Indices,
    first: int, cells: int, watched: Indices, seen: Stack, clock: Vector,
) -> None:  # fmt: skip
    """Tries a step for each row of `timed`, an even number. `first` is the number of this rank's first cell.

    The states have HALO columns on each side, and `fixed` PAD more, for cells and then for their left edges.
    `cells` is 0 if periodic. `seen` gets the `watched` columns after every second step.

    If the clock asks for rounds, those that go well are kept in `old`, until one does not. That is for a
    rank that is alone, with nothing that changes in time.
    """
    while True:
        memory[SPEED] = memory[SPACING] / (2 * clock[STEP])
        memory[FASTEST] = memory[BROKEN] = 0.0
        for line in range(clock.size - LEDGER):
            memory[int(clock[GAINS]) + line] = 0.0
        _take_steps(old, new, fixed, timed, memory, tile, loops, first, cells, watched, seen)
        if not (clock[ROUNDS] and _kept(old, new, memory, clock)):
            return
        reached = clock[TIME] + STEPS * clock[STEP]
        if clock[DONE] >= clock[ROUNDS] or clock[TIME] >= clock[PAUSE] or reached >= clock[TARGET]:
            return


@helper
def _kept(old: Matrix, new: Matrix, memory: Vector, clock: Vector) -> bool:
    """Takes a round's result as the next one's start, as the CFL stepper would, unless it is in doubt."""
    following = memory[SPACING] / (2 * max(clock[MARGIN] * memory[FASTEST], clock[LEAST_SPEED]))
    if memory[BROKEN] or not (memory[FASTEST] <= memory[SPEED] and following > clock[SHORTEST]):
        return False
    size = new.shape[1] - 2 * HALO
    for row in range(len(new)):
        copy(new[row, HALO:], old[row, HALO : HALO + size])
        for i in range(HALO):  # the halos wrap round, even where ends will replace them
            old[row, HALO - 1 - i] = old[row, HALO + size - 1 - i]
            old[row, HALO + size + i] = old[row, HALO + i]
    for line in range(clock.size - LEDGER):
        clock[LEDGER + line] += memory[int(clock[GAINS]) + line]
    clock[TIME], clock[STEP] = clock[TIME] + STEPS * clock[STEP], following
    clock[DONE], clock[FASTEST_YET] = clock[DONE] + 1, max(clock[FASTEST_YET], memory[FASTEST])
    return True


@helper
def _stirred(old: Matrix, memory: Vector, at_left_end: bool, at_right_end: bool) -> Any:
    """Returns the cells that a round can change: those within a halo of any that differ from the
    outermost.
    """
    size = old.shape[1] - 2 * HALO
    if not (memory[SKIPS_LEFT] or memory[SKIPS_RIGHT]):
        return 0, size
    lowest, highest = HALO * at_left_end, old.shape[1] - 1 - HALO * at_right_end
    first, last = (highest if memory[SKIPS_LEFT] else 0), (lowest if memory[SKIPS_RIGHT] else old.shape[1])
    for row in range(len(old)):
        values = old[row]
        noise, low, high = _UNIFORM * _greatest(values[lowest : highest + 1]), lowest, highest
        while low < first and abs(values[low] - values[lowest]) <= noise:
            low += 1
        while high > last and abs(values[high] - values[highest]) <= noise:
            high -= 1
        first, last = min(first, low), max(last, high)
    begin = min(max(min(first, last) - 2 * HALO - 1, 0), size - 1)
    return begin, max(min(last + 2, size), begin + 1)


@helper
def _greatest(values: Vector) -> float:
    """Of some of them, which is size enough."""
    found = abs(values[-1])
    for i in range(0, values.size, 16):
        found = max(found, abs(values[i]))
    return found


@helper
def _relax(
    loop: int, work: int, known: int, stride: int, memory: Vector, settled: Vector, lowest: int, highest: int
) -> None:
    """Iterates a source on the stretches with unsettled nodes. After one pass few have any."""
    first, slots = lowest - lowest % WIDEST, memory.ctypes.data
    for _ in range(_MOST_RELAXATIONS):
        memory[RESTLESS], start = 0.0, first
        for stop in range(first, highest + WIDEST, WIDEST):
            if stop >= highest or not _has_zero(settled[stop : stop + WIDEST]):
                if stop > start:
                    here, there = work + 8 * start, known + 8 * start
                    run_loop(loop, here, there, stride, slots, stop - start, lowest - start, highest - start)
                start = stop + WIDEST
        if not memory[RESTLESS]:
            return


@helper
def _has_zero(values: Vector) -> bool:
    found = False
    for i in range(values.size):
        found |= values[i] == 0
    return found


@helper
def _take_steps(
    old: Matrix, new: Matrix, fixed: Stack, timed: Matrix, memory: Vector, tile: Matrix, loops: Indices,
    first: int, cells: int, watched: Indices, seen: Stack,
) -> None:  # fmt: skip
    variables, size, steps = len(new), new.shape[1] - 2 * HALO, len(timed)
    reach, stride = 3 * steps // 2, fixed.shape[2]
    work, slots, settled = tile.ctypes.data + 8 * WIDEST, memory.ctypes.data, tile[variables + 1, WIDEST:]
    is_at_an_end = (cells > 0 and first == 0, first + size == cells)
    begin, finish = _stirred(old, memory, is_at_an_end[0], is_at_an_end[1])
    for end in range(2):
        start, stop = (finish, size) if end else (0, begin)
        for row in range(variables if stop > start else 0):
            copy(old[row, start + HALO :], new[row, start + HALO : stop + HALO])
            tile[row, WIDEST] = old[row, HALO + end * (size - 1)]
            for place in range(len(watched)):
                for pair in range(len(seen) if start <= watched[place] < stop else 0):
                    seen[pair, row, place] = old[row, HALO + watched[place]]
        for _ in range(steps if stop > start and is_at_an_end[end] else 0):
            run_loop(loops[ENDS + AN_END * end + PASSING], work, 0, 0, slots, 1, 0, 1)
    tiles = -(-(finish - begin) // (ROW - PAD - WIDEST - 2 * reach))
    width = -(-(finish - begin) // tiles)
    for start in range(begin, finish, width):
        stop = min(start + width, finish)
        count = stop - start + 2 * reach
        for row in range(variables):
            copy(old[row, start - reach + HALO :], tile[row, WIDEST : WIDEST + count])
        for column in range(tile.shape[1]):
            tile[variables, column] = UNLIMITED  # the first state has been capped already
        for step in range(steps + 1):
            odd, origin = step % 2, start - reach + (3 * step + 1) // 2
            known = fixed.ctypes.data + 8 * (odd * fixed.shape[1] * stride + origin + HALO + PAD)
            left, right = -first - origin, cells - first - origin - 1 + odd
            low, high = start - origin, stop - origin + (odd if first + stop == cells else 0)
            if step:
                run_loop(loops[JOIN], work, known, stride, slots, count, low, high)
                if loops[RELAX]:
                    lowest, highest = (max(left, 0), min(right + 1, count)) if cells else (0, count)
                    _relax(loops[RELAX], work, known, stride, memory, settled, lowest, highest)
            else:
                copy(timed[0], memory[TIMED : TIMED + timed.shape[1]])
            if loops[RELAX] or not step:
                run_loop(loops[SETTLE], work, known, stride, slots, count, low, high if step else low)
            if step and (step == steps or step % _STEPS_AN_INSPECTION == 0):
                run_loop(loops[INSPECT], work, known, stride, slots, count, low, high)
            for place in range(0 if odd or not step else len(watched)):
                if start <= watched[place] < stop:
                    for row in range(variables):
                        seen[step // 2 - 1, row, place] = tile[row, WIDEST + watched[place] - origin]
            if step == steps:
                break
            copy(timed[step], memory[TIMED : TIMED + timed.shape[1]])
            for stage in (GHOSTS, CLOSE):
                if stage == CLOSE:
                    run_loop(loops[SPLIT], work, known, stride, slots, count - 2, 0, 0)
                for end in range(2 if cells else 0):
                    node, own = (right if end else left), ENDS + AN_END * end
                    if 0 <= node < count:
                        here, there, mine = work + 8 * node, known + 8 * node, int(low <= node < high)
                        if stage == GHOSTS and not step and loops[own + AIM]:
                            for turn in range(1 + _SHARPENINGS):
                                run_loop(loops[own + min(turn, SHARPEN)], here, there, stride, slots, 1, 0, 0)
                        run_loop(loops[own + stage + odd], here, there, stride, slots, 1, 0, mine)
            count -= 3
        for row in range(variables):
            copy(tile[row, WIDEST:], new[row, start + HALO : stop + HALO])
