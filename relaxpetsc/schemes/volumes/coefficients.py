"""A system's functions of x at the cells' centres and sides, and the initial state that goes with them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...expressions.algebra import together
from ...expressions.polyline import Polyline
from ...expressions.tree import Node, name
from ...mesh.moments import cell_moments
from ...parallel.partition import Partition
from ...problem.conditions import WALL
from ...problem.system import System
from ..cells.coefficients import check_finite
from ..cells.field import continued, half_averages
from .cuts import NO_SILL
from .layout import GAUSS_POINTS, GAUSS_WEIGHTS
from .setup import VolumeSetup, in_spans

# A coefficient that changes by this share of itself in half a cell counts as jumping. One that passes through
# zero must also change by the second share of its range.
_ABRUPT, _NOTABLE = 0.1, 0.02
_GHOSTS = 3
_NUDGE = 1e-3  # of a cell, for a slope by differences of fourth order


def fixed_rows(setup: VolumeSetup, partition: Partition, margin: int) -> Array:
    """Collective. Returns the fixed rows of a `FaceLayout`, with `margin` columns on each side."""
    form, cuts = setup.form, setup.cuts
    if not form.rows:
        return np.ones((1, 1, partition.size + 2 * margin))
    own = _in_cells(setup, partition)
    check_finite(own, partition)
    found = np.empty((1, 2 + len(own) * len(form.rows), partition.size + 2 * margin))
    partition.fetch(own.reshape(-1, partition.size), 0, margin, margin, found[0, 2:])
    blocks = found[0, 2:].reshape(len(own), len(form.rows), -1)
    if not setup.law.system.periodic:
        _continue(setup, blocks, margin - partition.start, 0)
        _continue(setup, blocks[..., ::-1], margin - (partition.cells - partition.stop), 1)
    jumping = [row for row, key in enumerate(form.rows) if key not in (form.ground, *form.averaged)]
    left, right = blocks[2, jumping, :-1], blocks[1, jumping, 1:]
    is_marked = np.r_[False, (np.abs(right - left) > 1e-9 * np.abs(left)).any(axis=0)]
    faces = np.arange(len(is_marked)) + partition.start - margin
    faces = (
        faces % partition.cells
        if setup.law.system.periodic
        else np.where((faces > 0) & (faces < partition.cells), faces, -1)
    )
    found[0, 1] = NO_SILL
    if len(cuts.faces):
        nearest = np.searchsorted(cuts.faces[:-1], faces)
        is_cut = cuts.faces[nearest] == faces
        is_marked |= is_cut & cuts.are_sharp[nearest]
        found[0, 1, is_cut] = cuts.sills[nearest[is_cut]]
    found[0, 0] = ~is_marked
    return found


def _in_cells(setup: VolumeSetup, partition: Partition) -> Array:
    """Returns this rank's values by block, coefficient and cell."""
    form, law, mesh, spans = setup.form, setup.law, setup.mesh, setup.spans(partition)
    is_fifth = form.choices.limiter == "weno"
    found = np.zeros((3 + 2 * len(GAUSS_POINTS) * is_fifth, len(form.rows), partition.size))
    edges = mesh.domain[0] + mesh.spacing * np.arange(partition.start, partition.stop + 1)
    centres, ground = (edges[1:] + edges[:-1]) / 2, setup.ground(partition)
    is_abrupt, sided = np.zeros(partition.size, bool), list[int]()
    for row, (key, tree) in enumerate(form.rows.items()):
        own = found[:, row]
        if key == form.ground and ground is not None:
            own[:3] = (ground[::2] + ground[1::2]) / 2
            continue
        own[:3] = [law([tree], x)[0] for x in (spans.middles, spans.lows, spans.highs)]
        if key in form.averaged:
            own[0] = half_averages(law, [tree], mesh, partition).reshape(-1, 2).mean(axis=1)
        own[1:3] = np.where(np.isfinite(own[1:3]), own[1:3], own[0])
        if is_fifth:
            x = centres + mesh.spacing * np.array(GAUSS_POINTS)[:, None]
            near = law([tree], x + mesh.spacing * _NUDGE * np.array([0, -2, -1, 1, 2])[:, None, None])[0]
            own[3:6], own[6:] = near[0], (near[1] - near[4] + 8 * (near[3] - near[2])) / (12 * _NUDGE)
            if key in form.averaged:  # a narrow source may lie between the points
                own[3:6] += own[0] - (np.array(GAUSS_WEIGHTS)[:, None] * own[3:6]).sum(axis=0)
        elif key not in form.averaged:
            sided.append(row)
            is_abrupt |= setup.holds_jumps and _is_abrupt(own, law.line_in_x(tree))
    for row in sided:
        found[1:3, row, is_abrupt] = found[0, row, is_abrupt]
    return found


def _is_abrupt(values: Array, line: Polyline) -> Array:
    """Returns the cells that are better taken as uniform between two junctions, from centres and sides."""
    change = np.abs(values[1:3] - values[0]).max(axis=0)
    passes_zero = np.abs(line.values).min() <= 1e-9 * line.range or line.values.min() < 0 < line.values.max()
    return change > np.maximum(_ABRUPT * np.abs(values[:3]).max(axis=0), _NOTABLE * line.range * passes_zero)


def _continue(setup: VolumeSetup, blocks: Array, inside: int, end: int) -> None:
    """Fills the ghosts before the column `inside`, as seen from that end."""
    if inside < _GHOSTS:
        return
    near, ghosts = blocks[..., inside : inside + _GHOSTS], blocks[..., inside - _GHOSTS : inside][..., ::-1]
    if setup.law.system.ends[end].kind == WALL:
        ghosts[:] = near
        ghosts[1:3] = near[2:0:-1]
        return
    ghosts[:] = near[1 + end, :, :1]
    if setup.form.ground:
        bed = near[0, row := list(setup.form.rows).index(setup.form.ground)]
        ghosts[:, row] = bed[0] + np.arange(1, _GHOSTS + 1) * (continued(bed) - bed[0])


@lru_cache(maxsize=32)
def from_given(system: System) -> tuple[list[str], list[Node]]:
    """Returns names for the quantities that the initial data gives, and the variables in those."""
    names = [f"given {key}" for key in system.given_at_first]
    return names, system.state_from(dict(zip(system.given_at_first, map(name, names), strict=True)))


def initial_state(setup: VolumeSetup, partition: Partition) -> Array:
    """Collective. Returns the cells' averages.

    What is given becomes a state with the coefficients as the scheme has them, so a level one is at rest.
    """
    law, system, spans, ground = setup.law, setup.law.system, setup.spans(partition), setup.ground(partition)
    given, middles = list(system.given_at_first.values()), spans.middles
    names, states = from_given(system)
    bed = None if ground is None else (ground[::2] + ground[1::2]) / 2
    is_plain = "x" not in together(states).names or setup.form.choices.limiter == "weno"

    def state_at(x: Array, cells: Array) -> Array:
        known = {system.ground.name: bed[cells, None]} if system.ground and bed is not None else {}
        if is_plain:
            return law(system.initial, x, **known)
        values = dict(zip(names, law(given, x, **known), strict=True))
        return law(states, np.broadcast_to(middles[cells, None], x.shape), **known, **values)

    def sample(x: Array, cells: Array) -> tuple[Array, Array]:
        values = state_at(x, cells.astype(int) - partition.start)
        return values, values

    cells, sizes = range(partition.start, partition.stop), np.abs(law.scan[1]).max(axis=1)
    found = cell_moments(sample, law.initial_breaks, setup.mesh, cells, partition.comm, sizes, summed=True)
    if len(cut := np.flatnonzero(spans.is_cut)):
        x, weights = in_spans(spans, cut)
        found[:, cut] = (state_at(x, cut) * weights).sum(axis=2)
        if system.ground:  # the slope of a dike is dry, though its cell's mean is under the water beside it
            found[:, cut] *= law(system.initial, x)[system.ground.variable].any(axis=1)
    return found
