"""C functions for PETSc to call on a network: the rate of explicit steps, and the DAE's residual and
Jacobian.

A rank's part of a vector has its cells' variables, its junctions' levels, its links' flows, and two
reservoirs that gain what the given demands bring and take. A junction whose level is given has a reservoir in
its place.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...expressions.compiler import helper
from ...expressions.foreign import Status, call_at, matrix, vector, vector_at
from ...stepping.linking import get_array, get_read, restore_array, restore_read
from ..volumes.ts_kernels import FINAL, FORWARD, INSERT, RESERVOIR
from .kernels import (
    AGE,
    ASSEMBLY_BEGIN,
    ASSEMBLY_END,
    AT_ENDS,
    BY_BEFORE,
    CELLS,
    COLOUR,
    COLOURS,
    COLUMNS,
    DRAWS,
    END_COUNT,
    ENDS,
    ENTRIES,
    FACTOR,
    FIRST_END,
    FIRST_OWN,
    FLOW,
    FLOW_SCALE,
    INFLOW,
    INWARD,
    IS_FIXED,
    JUNCTION,
    JUNCTIONS,
    KIND,
    LAST_ASKED,
    LEVEL,
    LEVEL_SCALE,
    LINK_COUNT,
    LINKS,
    LOCAL,
    MARGIN,
    MISS,
    NEED,
    NODES,
    NUMBERS,
    ON_A_LINK,
    ON_A_NODE,
    OWN_CELLS,
    OWN_JUNCTIONS,
    OWN_LINKS,
    RATES,
    REFRESH,
    SCALES,
    SCATTER,
    SCATTER_BEGIN,
    SCATTER_END,
    SET_VALUES,
    START,
    STATE,
    TARGET,
    TIME,
    VALUE,
    WIDTH,
    at_junctions,
    ends_of,
    inside_edges,
    load_cells,
    load_data,
    rates,
    run,
)
from .node_kernels import solve_nodes

_OLDEST = 24  # Jacobians that may share their sweeps


@helper
def _fetch(work: int, time: float, state: int) -> None:
    numbers = vector(work, NUMBERS)
    handles = (np.int64(numbers[SCATTER]), state, np.int64(numbers[TARGET]), INSERT, FORWARD)
    call_at(np.int64(numbers[SCATTER_BEGIN]), handles)
    if numbers[REFRESH] and time != numbers[TIME]:
        call_at(np.int64(numbers[REFRESH]), (time,))
    call_at(np.int64(numbers[SCATTER_END]), handles)
    load_cells(work)
    load_data(work)


@helper
def _load_unknowns(work: int) -> None:
    numbers, junctions, links = vector(work, NUMBERS), matrix(work, JUNCTIONS), matrix(work, LINKS)
    given, count = (
        vector(work, LOCAL)[len(vector(work, COLUMNS)) * len(vector(work, SCALES)) :],
        junctions.shape[1] - 1,
    )
    for j in range(count):
        if not junctions[IS_FIXED, j]:
            junctions[LEVEL, j] = numbers[LEVEL_SCALE] * given[j]
    for k in range(int(numbers[LINK_COUNT])):
        links[FLOW, k] = numbers[FLOW_SCALE] * given[count + k]


@helper
def _sizes(work: int) -> tuple[int, int, int]:
    """Returns where a rank's junctions, links and last reservoirs begin in its part of a vector."""
    numbers = vector(work, NUMBERS)
    cells = int(numbers[OWN_CELLS]) * len(vector(work, SCALES))
    return (
        cells,
        cells + int(numbers[OWN_JUNCTIONS]),
        cells + int(numbers[OWN_JUNCTIONS] + numbers[OWN_LINKS]),
    )


@helper
def _store_rates(work: int, out: Any, factor: float, tangent: int) -> None:
    numbers, cells, scales = vector(work, NUMBERS), matrix(work, CELLS), vector(work, SCALES)
    columns = vector(work, COLUMNS)[int(numbers[FIRST_OWN]) :]
    for variable in range(len(scales)):
        row, scale = cells[tangent * (len(cells) // 2) + RATES + variable], factor / scales[variable]
        for i in range(int(numbers[OWN_CELLS])):
            out[i * len(scales) + variable] = scale * row[int(columns[i])]


@helper
def _store_demands(work: int, out: Any, factor: float) -> None:
    """A road's junctions count what they truly pass, in reservoirs of their own."""
    numbers, nodes = vector(work, NUMBERS), matrix(work, NODES)
    out[-2], out[-1] = 0.0, 0.0
    for i in range(nodes.shape[1] if len(vector(work, SCALES)) > 1 else 0):
        if nodes[KIND, i] == DRAWS and nodes[JUNCTION, i] < numbers[OWN_JUNCTIONS]:
            out[len(out) - 2 + (nodes[VALUE, i] > 0)] -= (
                factor * RESERVOIR * nodes[VALUE, i] / numbers[FLOW_SCALE]
            )


def right_hand_side(_ts: int, time: float, state: int, out: int, work: int) -> Status:
    _fetch(work, time, state)
    inside_edges(work, 0)
    solve_nodes(work, False)
    rates(work, 0)
    result, junctions, (first, first_link, last) = get_array(out, 0), matrix(work, JUNCTIONS), _sizes(work)
    found = vector_at(result, last + 2)
    _store_rates(work, found, 1.0, 0)
    for i in range(first, last):
        found[i] = (
            max(-junctions[FACTOR, i - first], 0.0) * junctions[NEED, i - first] if i < first_link else 0.0
        )
    _store_demands(work, found, 1.0)
    restore_array(out, result)
    return 0


def residual(_ts: int, time: float, state: int, rate: int, out: int, work: int) -> Status:
    _fetch(work, time, state)
    _load_unknowns(work)
    inside_edges(work, 0)
    at_junctions(work)
    rates(work, 0)
    given, result, (first, first_link, last) = get_read(rate, 0), get_array(out, 0), _sizes(work)
    changes, found, junctions = (
        vector_at(given, last + 2),
        vector_at(result, last + 2),
        matrix(work, JUNCTIONS),
    )
    _store_rates(work, found, -1.0, 0)
    _store_demands(work, found, -1.0)
    for j in range(first_link - first):
        found[first + j] = (
            junctions[FACTOR, j] * junctions[NEED, j] + (junctions[IS_FIXED, j] > 0) * changes[first + j]
        )
    for k in range(last - first_link):
        found[first_link + k] = matrix(work, LINKS)[MISS, k]
    for i in range(first):
        found[i] += changes[i]
    for i in range(last, last + 2):
        found[i] += changes[i]
    restore_read(rate, given)
    restore_array(out, result)
    return 0


@helper
def _sweep(work: int, out: Any, index: int) -> None:
    """Stores the derivatives of the cells' rows and of the ends' flows.

    They are in one variable of the cells of one colour; or, in the last two sweeps, in the levels at the
    edges' starts and at their stops.
    """
    numbers, cells, ends, junctions = (
        vector(work, NUMBERS),
        matrix(work, CELLS),
        matrix(work, ENDS),
        matrix(work, JUNCTIONS),
    )
    scales, below, under = vector(work, SCALES), len(cells) // 2, len(ends) // 2
    colour, side = index // len(scales), index - int(numbers[COLOURS]) * len(scales)
    for variable in range(len(scales)):
        seeds, seed = (
            cells[below + STATE + variable],
            scales[variable] * (variable == index % len(scales) and side < 0),
        )
        for i in range(MARGIN + int(numbers[WIDTH])):
            seeds[i] = seed if cells[COLOUR, i] == colour else 0.0
    for e in range(int(numbers[END_COUNT])):
        ends[under + LEVEL, e] = numbers[LEVEL_SCALE] * (ends[INWARD, e] == 1 - 2 * side)
    inside_edges(work, 1)
    run(work, AT_ENDS, ENDS, 1)
    rates(work, 1)
    _store_rates(work, out, -1.0, 1)
    first = _sizes(work)[0]
    for j in range(int(numbers[OWN_JUNCTIONS])):
        for e in ends_of(junctions, j):
            out[first + e] = junctions[FACTOR, j] * ends[under + INFLOW, e]


def jacobian(
    _ts: int, time: float, state: int, _rate: int, sigma: float, operator: int, assembled: int, work: int
) -> Status:
    """The entries are those of the sweeps, then five for each link, and last the diagonal's.

    The sweeps cost most, and serve again for later steps, until Newton's method is slow and asks a second
    time.
    """
    numbers, entries, junctions, links = (
        vector(work, NUMBERS),
        vector(work, ENTRIES),
        matrix(work, JUNCTIONS),
        matrix(work, LINKS),
    )
    _fetch(work, time, state)
    _load_unknowns(work)
    inside_edges(work, 0)
    at_junctions(work)
    first, first_link, last = _sizes(work)
    length = first + int(junctions[FIRST_END, first_link - first])
    sweeps = int(numbers[COLOURS]) * len(vector(work, SCALES)) + 2
    place = sweeps * length
    if time <= numbers[LAST_ASKED] or not 0 < numbers[AGE] < _OLDEST:
        for index in range(sweeps):
            _sweep(work, entries[index * length :], index)
        for i in range(place):
            entries[i] = entries[i] if abs(entries[i]) < np.inf else 0.0  # a square root has no slope at zero
        numbers[AGE] = 0
    numbers[LAST_ASKED], numbers[AGE] = time, numbers[AGE] + 1
    for k in range(last - first_link):
        for side in range(2):
            entries[place + side] = (
                (1 - 2 * side) * junctions[FACTOR, int(links[START + side, k])] * numbers[FLOW_SCALE]
            )
        for row in range(3):
            entries[place + 2 + row] = links[BY_BEFORE + row, k]
        place += 5
    for i in range(last + 2):
        is_level = first <= i < first_link and not junctions[IS_FIXED, i - first]
        entries[place + i] = (
            numbers[ON_A_NODE] if is_level else -numbers[ON_A_LINK] if first_link <= i < last else sigma
        )
    call_at(np.int64(numbers[SET_VALUES]), (assembled, entries, INSERT))
    for handle in (assembled, operator):  # a matrix-free operator takes its state from that
        call_at(np.int64(numbers[ASSEMBLY_BEGIN]), (handle, FINAL))
        call_at(np.int64(numbers[ASSEMBLY_END]), (handle, FINAL))
    return 0
