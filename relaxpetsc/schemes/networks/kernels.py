"""One stage on a rank's share of a network: its loops, and what passes between cells, ends and nodes.

The matrices of cells, ends and links have a row for each thing that a loop reads or stores, and under those
as many for their derivatives. A workspace holds only doubles, so numbers of columns are doubles too.
"""

from __future__ import annotations

from typing import Any

from ...expressions.compiler import helper
from ...expressions.foreign import matrix, vector
from ...expressions.loops import run_loop
from ..volumes.kernels import address

# Places in the workspace. LOCAL has the share's unknowns over their scales, and COLUMNS each cell's column.
NUMBERS, MEMORY, LOOPS, CELLS, ENDS, LINKS, JUNCTIONS, CLUSTERS, NODES = range(9)
LOCAL, COLUMNS, SCALES, GATHERED, SCATTERED, SCRATCH, ENTRIES = range(9, 16)
# Places among the numbers. The first of the cells, junctions, links and nodes that are OWN are this rank's.
WIDTH, END_COUNT, LINK_COUNT, FIRST_OWN, OWN_CELLS, OWN_JUNCTIONS, OWN_LINKS, COLOURS = range(8)
LEVEL_SCALE, FLOW_SCALE, SHOWN_COUNT, LEVEL_SHOWN, FLOW_SHOWN, FIRST_POINT, FAILED, TIME = range(8, 16)
AGE, LAST_ASKED, ON_A_LINK, ON_A_NODE = range(16, 20)  # of the Jacobian; the last two are for its diagonal
REFRESH, SCATTER_BEGIN, SCATTER_END, SCATTER, TARGET, SET_VALUES, ASSEMBLY_BEGIN, ASSEMBLY_END = range(20, 28)
# Places in the list of loops.
CAPACITIES, SETTLE, GHOSTS, RECONSTRUCT, FLUX, RATE, AT_ENDS, SHOW, SHOW_ENDS, AT_LINKS = range(10)

CELL_ROWS = (("state", 0), ("state", 1), ("rate", 0), ("rate", 1), "colour")
STATE, RATES, COLOUR, CELLS_SHOWN = 0, 2, 4, len(CELL_ROWS)
END_ROWS = (
    "level",
    "inflow",
    "slope",
    "through",
    "inner level",
    "floor",
    "inward",
    "column",
    "able",
    "weight",
)
LEVEL, INFLOW, SLOPE, THROUGH, INNER_LEVEL, FLOOR, INWARD, COLUMN, ABLE, WEIGHT, ENDS_SHOWN = range(11)
LINK_ROWS = ("before", "after", "flow", "miss", "by before", "by after", "by flow", "start", "stop", "change")
BEFORE, AFTER, FLOW, MISS, BY_BEFORE, BY_AFTER, BY_FLOW, START, STOP, LINK_CHANGE = range(10)
# Rows for the junctions, after their LEVEL. NEED is what their edges, links and demands take, all told.
DEMAND, NEED, IS_FIXED, FIRST_END, SHOWN_END, FACTOR, CHANGE = range(1, 8)
# Rows for the nodes: each one's junction, what is given there, and its value.
JUNCTION, KIND, VALUE = range(3)
PLAIN, DRAWS, GIVES_LEVEL, IS_OUTFLOW = range(4)
MARGIN = 8  # columns before a matrix's first, into which a loop may read


@helper
def run(work: int, loop: int, place: int, tangent: int) -> None:
    """Runs a loop, if there is one, on the cells, the ends or the links."""
    found, rows, numbers = matrix(work, LOOPS)[tangent, loop], matrix(work, place), vector(work, NUMBERS)
    count, margin = int(numbers[WIDTH + place - CELLS]), MARGIN * (place == CELLS)
    if found and count:
        run_loop(
            int(found),
            0,
            address(rows) + 8 * margin,
            rows.shape[1],
            address(vector(work, MEMORY)),
            count,
            0,
            count,
        )


@helper
def load_cells(work: int) -> None:
    cells, local, columns, scales = (
        matrix(work, CELLS),
        vector(work, LOCAL),
        vector(work, COLUMNS),
        vector(work, SCALES),
    )
    for variable in range(len(scales)):
        row, scale = cells[STATE + variable], scales[variable]
        for i in range(len(columns)):
            row[int(columns[i])] = scale * local[i * len(scales) + variable]


@helper
def load_data(work: int) -> None:
    """Gives each junction its nodes' demands, and any given level."""
    junctions, nodes = matrix(work, JUNCTIONS), matrix(work, NODES)
    for j in range(junctions.shape[1]):
        junctions[DEMAND, j] = 0.0
    for i in range(nodes.shape[1]):
        if nodes[KIND, i] == DRAWS:
            junctions[DEMAND, int(nodes[JUNCTION, i])] += nodes[VALUE, i]
        elif nodes[KIND, i] == GIVES_LEVEL:
            junctions[LEVEL, int(nodes[JUNCTION, i])] = nodes[VALUE, i]


@helper
def inside_edges(work: int, tangent: int) -> None:
    """Finds the inner faces' fluxes, and hands each end the side of its cell."""
    for loop in range(SETTLE, RATE):
        run(work, loop, CELLS, tangent)
    cells, ends, moves = matrix(work, CELLS), matrix(work, ENDS), matrix(work, GATHERED)
    for half in range(1 + tangent):
        below, under = half * (len(cells) // 2), half * (len(ends) // 2)
        for move in range(len(moves)):
            at_start, at_stop = cells[below + int(moves[move, 1])], cells[below + int(moves[move, 2])]
            target = ends[under + int(moves[move, 0])]
            for e in range(int(vector(work, NUMBERS)[END_COUNT])):
                column = int(ends[COLUMN, e])
                target[e] = at_start[column] if ends[INWARD, e] > 0 else at_stop[column]


@helper
def ends_of(junctions: Any, j: int) -> range:
    return range(int(junctions[FIRST_END, j]), int(junctions[FIRST_END, j + 1]))


@helper
def at_junctions(work: int) -> None:
    """Finds what the ends and the links pass at the junctions' levels, and what each junction then needs."""
    junctions, ends, links = matrix(work, JUNCTIONS), matrix(work, ENDS), matrix(work, LINKS)
    count = int(vector(work, NUMBERS)[LINK_COUNT])
    for j in range(junctions.shape[1] - 1):
        for e in ends_of(junctions, j):
            ends[LEVEL, e] = junctions[LEVEL, j]
    for k in range(count):
        links[BEFORE, k], links[AFTER, k] = (
            junctions[LEVEL, int(links[START, k])],
            junctions[LEVEL, int(links[STOP, k])],
        )
    run(work, AT_ENDS, ENDS, 0)
    run(work, AT_LINKS, LINKS, 0)
    sum_needs(work)


@helper
def sum_needs(work: int) -> None:
    junctions, ends, links = matrix(work, JUNCTIONS), matrix(work, ENDS), matrix(work, LINKS)
    for j in range(junctions.shape[1] - 1):
        need = junctions[DEMAND, j]
        for e in ends_of(junctions, j):
            need += ends[INFLOW, e]
        junctions[NEED, j] = need
    for k in range(int(vector(work, NUMBERS)[LINK_COUNT])):
        junctions[NEED, int(links[START, k])] += links[FLOW, k]
        junctions[NEED, int(links[STOP, k])] -= links[FLOW, k]


@helper
def rates(work: int, tangent: int) -> None:
    """Gives each end's face its fluxes, and finds the cells' rates."""
    cells, ends, moves = matrix(work, CELLS), matrix(work, ENDS), matrix(work, SCATTERED)
    for half in range(1 + tangent):
        below, under = half * (len(cells) // 2), half * (len(ends) // 2)
        for move in range(len(moves)):
            source, target = ends[under + int(moves[move, 0])], cells[below + int(moves[move, 1])]
            for e in range(int(vector(work, NUMBERS)[END_COUNT])):
                target[int(ends[COLUMN, e]) + (ends[INWARD, e] < 0)] = source[e]
    run(work, RATE, CELLS, tangent)


def find_capacities(work: int) -> None:
    run(work, CAPACITIES, CELLS, 0)
