"""Solves the nodes and links for given cells, and reads the solution at them."""

from __future__ import annotations

from typing import Any

from ...expressions.compiler import helper
from ...expressions.foreign import matrix, vector
from .kernels import (
    ABLE,
    AFTER,
    BY_BEFORE,
    BY_FLOW,
    CELLS,
    CELLS_SHOWN,
    CHANGE,
    CLUSTERS,
    COLUMN,
    DEMAND,
    DRAWS,
    END_COUNT,
    ENDS,
    ENDS_SHOWN,
    FAILED,
    FIRST_POINT,
    FLOOR,
    FLOW,
    FLOW_SCALE,
    FLOW_SHOWN,
    INFLOW,
    INNER_LEVEL,
    INWARD,
    IS_FIXED,
    IS_OUTFLOW,
    JUNCTION,
    JUNCTIONS,
    KIND,
    LEVEL,
    LEVEL_SCALE,
    LEVEL_SHOWN,
    LINK_CHANGE,
    LINK_COUNT,
    LINKS,
    MISS,
    NEED,
    NODES,
    NUMBERS,
    SCALES,
    SCRATCH,
    SHOW,
    SHOW_ENDS,
    SHOWN_COUNT,
    SHOWN_END,
    SLOPE,
    START,
    THROUGH,
    VALUE,
    WEIGHT,
    at_junctions,
    ends_of,
    inside_edges,
    load_cells,
    load_data,
    rates,
    run,
    sum_needs,
)

# Rows for the clusters: each one's first junction and link, how far its next step may go, and its last step.
FIRST_JUNCTION, FIRST_LINK, REACH, LAST_SIZE, HAS_TURNED = range(5)
# On the diagonal of a node's or a link's row, which may have nothing else there.
REGULARISATION = 1e-8
_MOST_ITERATIONS = 120
_FIRST_REACH = 4.0  # in scales
_SETTLED = 1e-12  # of a level or a flow, with its scale
_NO_LEVEL = -1e100  # and below: that of a dry end


@helper
def _eliminate(rows: Any, size: int) -> None:
    """Solves a small dense system in place, with pivoting.

    Its right side, and then its solution, is column `size`.
    """
    for i in range(size):
        best = i
        for k in range(i + 1, size):
            best = k if abs(rows[k, i]) > abs(rows[best, i]) else best
        for c in range(i, size + 1):
            rows[i, c], rows[best, c] = rows[best, c], rows[i, c]
        for k in range(i + 1, size):
            if rows[k, i]:
                share = rows[k, i] / rows[i, i]
                for c in range(i, size + 1):
                    rows[k, c] -= share * rows[i, c]
    for i in range(size - 1, -1, -1):
        for c in range(i + 1, size):
            rows[i, size] -= rows[i, c] * rows[c, size]
        rows[i, size] /= rows[i, i]


@helper
def _newton_step(work: int, first: int, count: int, first_link: int, size: int) -> None:
    """Leaves one cluster's step, over the scales, in the column `size` of the scratch matrix."""
    numbers, junctions, ends, links = (
        vector(work, NUMBERS),
        matrix(work, JUNCTIONS),
        matrix(work, ENDS),
        matrix(work, LINKS),
    )
    rows, levels, flows = matrix(work, SCRATCH), numbers[LEVEL_SCALE], numbers[FLOW_SCALE]
    for i in range(size):
        for c in range(size + 1):
            rows[i, c] = 0.0
    for i in range(count):
        rows[i, i] = REGULARISATION
        if not junctions[IS_FIXED, first + i]:
            rows[i, size] = -junctions[NEED, first + i] / flows
            for e in ends_of(junctions, first + i):
                rows[i, i] += ends[SLOPE, e] * levels / flows
    for i in range(count, size):
        k = first_link + i - count
        rows[i, i], rows[i, size] = links[BY_FLOW, k] - REGULARISATION, -links[MISS, k]
        for side in range(2):
            if not junctions[IS_FIXED, int(links[START + side, k])]:
                j = int(links[START + side, k]) - first
                rows[i, j] += links[BY_BEFORE + side, k]
                rows[j, i] += 1 - 2 * side
    _eliminate(rows, size)


@helper
def _improve(work: int, cluster: int) -> bool:
    """Takes a step of Newton's method within a reach that halves as the steps turn.

    Returns True once it is done.
    """
    numbers, junctions, links, clusters = (
        vector(work, NUMBERS),
        matrix(work, JUNCTIONS),
        matrix(work, LINKS),
        matrix(work, CLUSTERS),
    )
    first, first_link = int(clusters[FIRST_JUNCTION, cluster]), int(clusters[FIRST_LINK, cluster])
    count = int(clusters[FIRST_JUNCTION, cluster + 1]) - first
    size = count + int(clusters[FIRST_LINK, cluster + 1]) - first_link
    _newton_step(work, first, count, first_link, size)
    steps, length, onward, magnitude = matrix(work, SCRATCH)[:, size], 0.0, 0.0, 1.0
    for i in range(size):
        if i < count:
            value, last = junctions[LEVEL, first + i] / numbers[LEVEL_SCALE], junctions[CHANGE, first + i]
        else:
            value, last = (
                links[FLOW, first_link + i - count] / numbers[FLOW_SCALE],
                links[LINK_CHANGE, first_link + i - count],
            )
        length, onward, magnitude = (
            max(length, abs(steps[i])),
            onward + steps[i] * last,
            max(magnitude, abs(value)),
        )
    if onward < 0 and length > 0.5 * clusters[LAST_SIZE, cluster]:
        clusters[REACH, cluster], clusters[HAS_TURNED, cluster] = 0.5 * clusters[LAST_SIZE, cluster], 1.0
    elif onward > 0 and length > clusters[REACH, cluster]:
        clusters[REACH, cluster] *= 1.2 if clusters[HAS_TURNED, cluster] else 2.0
    share = min(1.0, clusters[REACH, cluster] / length) if length else 1.0
    for i in range(size):
        if i < count:
            junctions[CHANGE, first + i] = share * steps[i]
            junctions[LEVEL, first + i] += share * steps[i] * numbers[LEVEL_SCALE]
        else:
            links[LINK_CHANGE, first_link + i - count] = share * steps[i]
            links[FLOW, first_link + i - count] += share * steps[i] * numbers[FLOW_SCALE]
    clusters[LAST_SIZE, cluster] = share * length
    # A level that runs away has no bound, and one that turns in place has met a kink.
    return not length > _SETTLED * min(magnitude, 1e6) or (
        clusters[HAS_TURNED, cluster] > 0 and share * length < _SETTLED * magnitude
    )


@helper
def _guess(work: int) -> None:
    """Starts each level at the highest beside it, and each link at rest."""
    junctions, ends, links, clusters = (
        matrix(work, JUNCTIONS),
        matrix(work, ENDS),
        matrix(work, LINKS),
        matrix(work, CLUSTERS),
    )
    for k in range(links.shape[1]):
        links[FLOW, k] = 0.0
    at_junctions(work)
    for cluster in range(clusters.shape[1] - 1):
        own, highest = (
            range(int(clusters[FIRST_JUNCTION, cluster]), int(clusters[FIRST_JUNCTION, cluster + 1])),
            2 * _NO_LEVEL,
        )
        for j in own:
            if not junctions[IS_FIXED, j]:
                junctions[LEVEL, j] = 2 * _NO_LEVEL
                for e in ends_of(junctions, j):
                    junctions[LEVEL, j] = max(junctions[LEVEL, j], ends[INNER_LEVEL, e])
                _lift(junctions, ends, j)
            highest = max(highest, junctions[LEVEL, j])
        for j in own:
            if junctions[LEVEL, j] < _NO_LEVEL:
                junctions[LEVEL, j] = highest if highest > _NO_LEVEL else 0.0


@helper
def _lift(junctions: Any, ends: Any, j: int) -> None:
    """Under its lowest bed a junction's level means nothing."""
    floor = -_NO_LEVEL
    for e in ends_of(junctions, j):
        floor = min(floor, ends[FLOOR, e])
    if floor < -_NO_LEVEL:
        junctions[LEVEL, j] = max(junctions[LEVEL, j], floor)


@helper
def _solve_levels(work: int) -> None:
    numbers, junctions, ends, clusters = (
        vector(work, NUMBERS),
        matrix(work, JUNCTIONS),
        matrix(work, ENDS),
        matrix(work, CLUSTERS),
    )
    for cluster in range(clusters.shape[1] - 1):
        clusters[REACH, cluster], clusters[LAST_SIZE, cluster], clusters[HAS_TURNED, cluster] = (
            _FIRST_REACH,
            1e300,
            0.0,
        )
    restless = -1
    for _ in range(_MOST_ITERATIONS):
        at_junctions(work)
        restless = -1
        for cluster in range(clusters.shape[1] - 1):
            if clusters[REACH, cluster] < 0:
                for j in range(
                    int(clusters[FIRST_JUNCTION, cluster]), int(clusters[FIRST_JUNCTION, cluster + 1])
                ):
                    junctions[CHANGE, j] = 0.0
            elif _improve(work, cluster):
                clusters[REACH, cluster] = -1.0
            else:
                restless = cluster
        if restless < 0:
            break
    if restless >= 0:
        worst = int(clusters[FIRST_JUNCTION, restless])
        for j in range(worst, int(clusters[FIRST_JUNCTION, restless + 1])):
            worst = j if junctions[LEVEL, j] < junctions[LEVEL, worst] else worst
        numbers[FAILED] = worst + 1
    for j in range(junctions.shape[1] - 1):
        for e in ends_of(junctions, j):
            # The last step is too small to evaluate, but the flows must sum to round-off.
            ends[INFLOW, e] += ends[SLOPE, e] * junctions[CHANGE, j] * numbers[LEVEL_SCALE] * (restless < 0)
            ends[THROUGH, e] = ends[INWARD, e] * ends[INFLOW, e]
        if not junctions[IS_FIXED, j]:
            _lift(junctions, ends, j)
        junctions[CHANGE, j] = 0.0


@helper
def _share_out(junctions: Any, ends: Any, j: int) -> None:
    """Passes as many cars as come and as every road that they turn onto can take.

    A ramp on or off has the first right. The roads that lead in share the rest by their priorities.
    """
    coming, room, shares = 0.0, 1e300, 0.0
    for e in ends_of(junctions, j):
        shares += ends[WEIGHT, e] * (ends[INWARD, e] > 0)
    for e in ends_of(junctions, j):
        if ends[INWARD, e] < 0:
            coming += ends[ABLE, e]
        elif ends[WEIGHT, e] > 0:
            room = min(room, ends[ABLE, e] * shares / ends[WEIGHT, e])
    leaving, joining = min(max(junctions[DEMAND, j], 0.0), coming), max(-junctions[DEMAND, j], 0.0)
    onward = min(coming - leaving + joining, room) if shares > 0 else 0.0
    left = onward - min(joining, onward) + leaving
    for e in ends_of(junctions, j):
        ends[INFLOW, e] = onward * ends[WEIGHT, e] / shares if ends[INWARD, e] > 0 and shares > 0 else 0.0
    for _ in ends_of(junctions, j):  # each round fills a road, or is the last
        claims, offered = 0.0, left
        for e in ends_of(junctions, j):
            claims += ends[WEIGHT, e] * (ends[INWARD, e] < 0 and -ends[INFLOW, e] < ends[ABLE, e])
        for e in ends_of(junctions, j):
            if ends[INWARD, e] < 0 and -ends[INFLOW, e] < ends[ABLE, e] and offered > 0:
                passed = min(offered * ends[WEIGHT, e] / claims - ends[INFLOW, e], ends[ABLE, e])
                left, ends[INFLOW, e] = left - (passed + ends[INFLOW, e]), -passed


@helper
def solve_nodes(work: int, is_cold: bool) -> None:
    """Finds what every end passes. Unless it `is_cold`, it starts from the last levels."""
    junctions, ends = matrix(work, JUNCTIONS), matrix(work, ENDS)
    if len(vector(work, SCALES)) > 1:
        if is_cold:
            _guess(work)
        _solve_levels(work)
        sum_needs(work)
        return
    at_junctions(work)
    for j in range(junctions.shape[1] - 1):
        if not junctions[IS_FIXED, j]:
            _share_out(junctions, ends, j)
        junctions[NEED, j] = 0.0
        for e in ends_of(junctions, j):
            ends[THROUGH, e] = ends[INWARD, e] * ends[INFLOW, e]
            junctions[NEED, j] += ends[INFLOW, e]


@helper
def _show_points(work: int) -> None:
    """Fills the columns of the nodes and the links, which follow those of the cells."""
    numbers, cells, ends, links = (
        vector(work, NUMBERS),
        matrix(work, CELLS),
        matrix(work, ENDS),
        matrix(work, LINKS),
    )
    junctions, nodes, is_single = matrix(work, JUNCTIONS), matrix(work, NODES), len(vector(work, SCALES)) == 1
    first, levels, flows = (
        int(numbers[FIRST_POINT]),
        cells[int(numbers[LEVEL_SHOWN])],
        cells[int(numbers[FLOW_SHOWN])],
    )
    for i in range(nodes.shape[1]):
        j, kind = int(nodes[JUNCTION, i]), nodes[KIND, i]
        end = int(junctions[SHOWN_END, j])
        for row in range(int(numbers[SHOWN_COUNT]) if end >= 0 else 0):
            cells[CELLS_SHOWN + row, first + i] = ends[ENDS_SHOWN + row, end]
        if not (is_single or junctions[IS_FIXED, j] == IS_OUTFLOW):
            levels[first + i] = junctions[LEVEL, j]
        leaving = -junctions[NEED, j] if kind > DRAWS else nodes[VALUE, i] * (kind == DRAWS)
        if is_single and kind == DRAWS:  # a road may take or bring less than is asked
            is_asked = junctions[DEMAND, j] != 0 and not junctions[IS_FIXED, j]
            leaving = -junctions[NEED, j] * leaving / junctions[DEMAND, j] if is_asked else 0.0
        flows[first + i] = leaving + 0.0
    for k in range(int(numbers[LINK_COUNT])):
        levels[first + nodes.shape[1] + k], flows[first + nodes.shape[1] + k] = (
            links[AFTER, k],
            links[FLOW, k],
        )


def observe(work: int, is_cold: bool) -> None:
    """Solves the nodes for the local cells, and finds every quantity. A ghost's column gets its end's."""
    cells, ends, numbers = matrix(work, CELLS), matrix(work, ENDS), vector(work, NUMBERS)
    load_cells(work)
    load_data(work)
    inside_edges(work, 0)
    solve_nodes(work, is_cold)
    rates(work, 0)
    run(work, SHOW, CELLS, 0)
    run(work, SHOW_ENDS, ENDS, 0)
    for row in range(int(numbers[SHOWN_COUNT])):
        for e in range(int(numbers[END_COUNT])):
            cells[CELLS_SHOWN + row, int(ends[COLUMN, e] - ends[INWARD, e])] = ends[ENDS_SHOWN + row, e]
    _show_points(work)
