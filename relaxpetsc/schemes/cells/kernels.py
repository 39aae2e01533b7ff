"""The steps of `lumped` on one tile.

A step spoils three columns, and moves the rest a column and a half to the left. So after s steps,
column i holds the cell, or for odd s the edge, that column i + (3 s + 1) // 2 held at first.
"""

from __future__ import annotations

from ...arrays import Indices, Matrix, Stack, Vector
from ...expressions.compiler import helper
from ...expressions.loops import WIDEST, run_loop
from ..hats.lumped_kernels import copy
from .tile_kernels import OWN_LOOPS, PAD, STEPS_AN_INSPECTION, TIMED, relax

STEPS = 16  # between two choices of the speed; a tile then repeats 6% of its work
HALO = 3 * STEPS // 2

# Places in the list of loops. Each end has six, and GHOSTS and CLOSE are followed by their odd steps'.
SETTLE, INSPECT, SPLIT, JOIN, RELAX, ENDS = range(OWN_LOOPS, OWN_LOOPS + 6)
AIM, SHARPEN, GHOSTS, CLOSE, AN_END = 0, 1, 2, 4, 6

_SHARPENINGS = 14  # these find the direction of every wave faster than a fiftieth of the speed


@helper
def step_tile(
    tile: Matrix, fixed: Stack, timed: Matrix, memory: Vector, loops: Indices, first: int, cells: int,
    watched: Indices, seen: Stack, _clock: Vector, start: int, stop: int,
) -> int:  # fmt: skip
    """Takes an even number of steps, and returns the column at which the cell `start` has come to lie.

    `fixed` has the coefficients of the cells, and then those of their left edges.
    """
    variables, steps, stride = seen.shape[1], len(timed), fixed.shape[2]
    work, slots, settled = tile.ctypes.data + 8 * WIDEST, memory.ctypes.data, tile[variables + 1, WIDEST:]
    reach = 3 * steps // 2
    count = stop - start + 2 * reach
    for step in range(steps + 1):
        odd, origin = step % 2, start - reach + (3 * step + 1) // 2
        known = fixed.ctypes.data + 8 * (odd * fixed.shape[1] * stride + origin + HALO + PAD)
        left, right = -first - origin, cells - first - origin - 1 + odd
        low, high = start - origin, stop - origin + (odd if first + stop == cells else 0)
        if step:
            run_loop(loops[JOIN], work, known, stride, slots, count, low, high)
            if loops[RELAX]:
                lowest, highest = (max(left, 0), min(right + 1, count)) if cells else (0, count)
                relax(loops[RELAX], work, known, stride, memory, settled, lowest, highest)
        else:
            copy(timed[0], memory[TIMED : TIMED + timed.shape[1]])
        if loops[RELAX] or not step:
            run_loop(loops[SETTLE], work, known, stride, slots, count, low, high if step else low)
        if step and (step == steps or step % STEPS_AN_INSPECTION == 0):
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
    return 0
