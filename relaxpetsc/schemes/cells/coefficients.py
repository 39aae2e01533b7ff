"""The functions of x in a system, averaged over the cells of both grids, and the initial state."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.interval import IntervalMesh
from ...parallel.partition import Partition
from ...problem.conditions import WALL
from ...problem.system_law import SystemLaw
from .field import continued, half_averages
from .kernels import HALO
from .setup import CellSetup
from .tile_kernels import PAD

MARGIN = HALO + PAD
_SUDDEN = 4.0  # a difference this many times those two cells before and after it is a jump


def fixed_rows(setup: CellSetup, partition: Partition) -> Array:
    """Returns the coefficients in x by grid (cells, then their left edges), row and column, with MARGIN
    columns on each side.

    The rows hold each coefficient, then each one's difference across a cell, and then whether a node
    is clear of the flux's jumps.
    """
    form, periodic, count = setup.form, setup.law.system.periodic, len(setup.form.rows)
    found = np.zeros((2, 2 * count + bool(form.jumping), partition.size + 2 * MARGIN))
    if not count:
        return found
    cells = (np.arange(found.shape[2]) - MARGIN + partition.start) % partition.cells
    jumps = np.zeros(found.shape[2], dtype=bool)
    for row, name in enumerate(form.rows):
        halves, values, differences = _halves(setup, name, partition), found[:, row], found[:, count + row]
        for edges in (0, 1):
            behind, ahead = halves[2 - edges : -2 - edges : 2], halves[3 - edges : -1 - edges : 2]
            values[edges], differences[edges] = (behind + ahead) / 2, 2 * (ahead - behind)
        if name == form.ground:
            continue
        # If periodic x itself jumps at the seam, though what is made of it may not. The right end stands for
        # both.
        seam = np.flatnonzero((cells == 0) & periodic)[1 if cells[0] == 0 else 0 :]
        values[1, seam] = values[0, seam - 1] + differences[0, seam - 1] / 2
        differences[1, seam] = differences[0, seam - 1]
        steps = np.diff(values, prepend=0)
        steps[0, seam], steps[1, (seam + 1) % len(cells)] = differences[0, seam], differences[0, seam]
        for step in (steps, np.roll(steps, -1, axis=1)):
            differences[:] = differences.clip(2 * np.minimum(step, 0), 2 * np.maximum(step, 0))
        if name in form.jumping:
            usual = np.maximum(*(np.roll(np.abs(steps), shift, axis=1) for shift in (2, -2)))
            jumps |= (np.abs(steps) > _SUDDEN * usual + 1e-9 * np.abs(values)).any(axis=0)
    if form.jumping:
        jumps |= (cells == 0) & (periodic and _jumps_at_the_seam(setup))
        found[:, -1] = _far_from(jumps[MARGIN:-MARGIN], partition, periodic)
    return found


def check_finite(averages: Array, partition: Partition) -> None:
    """Collective. They are this rank's, of a function of x."""
    if not np.isfinite(partition.extremes(averages)).all():
        raise InputError(
            "a function of x in the equation is not finite on the domain. Change it or the domain."
        )


def _halves(setup: CellSetup, name: str, partition: Partition) -> Array:
    """A coefficient on each half cell, with one more cell than the margin on each side."""
    law, own = setup.law, setup.ground(partition) if name == setup.form.ground else None
    own = half_averages(law, [setup.form.rows[name]], setup.mesh, partition)[0] if own is None else own
    check_finite(own, partition)
    halves = partition.fetch(own.reshape(-1, 2).T, 0, MARGIN + 1, MARGIN + 1).T.ravel()
    if not law.system.periodic:
        for end, view, beyond in (
            (0, halves, partition.start),
            (1, halves[::-1], partition.cells - partition.stop),
        ):
            _extend(view, 2 * (MARGIN + 1 - beyond), law.system.ends[end].kind == WALL)
    return halves


def _jumps_at_the_seam(setup: CellSetup) -> bool:
    law, state = setup.law, setup.law.scan[1][:, ::64]
    t = np.linspace(0, setup.problem.t_end, state.shape[1])
    left, right = (law(law.system.flux, x, t, state) for x in law.domain)
    return bool((np.abs(left - right) > 1e-9 * np.abs(left).max(axis=1, keepdims=True)).any())


def monotone_cells(cells: int) -> int:
    """The monotone layer round a jump leaves an error of about 0.01 / width^2, so it widens with the grid."""
    return math.ceil(math.sqrt(cells) / 6)


def _far_from(jumps: Array, partition: Partition, periodic: bool) -> Array:
    width = monotone_cells(partition.cells)
    flags = partition.fetch(jumps * 1.0, 0, MARGIN + width + 1, MARGIN + width)
    cells = np.arange(len(flags)) + partition.start - MARGIN - width - 1
    so_far = np.cumsum(flags * (periodic | ((cells >= 0) & (cells < partition.cells))))
    return so_far[2 * width + 1 :] == so_far[: -2 * width - 1]


def _extend(halves: Array, inside: int, mirrored: bool) -> None:
    """Fills what lies before index `inside`. Only the nearest few are ever used."""
    if inside > 0:
        distance = np.arange(inside, 0, -1).clip(max=6)
        near = halves[inside : inside + 6]
        halves[:inside] = near[distance - 1] if mirrored else near[0] + distance * (continued(near) - near[0])


def initial_state(law: SystemLaw, mesh: IntervalMesh, partition: Partition, ground: Array | None) -> Array:
    """Cell averages. The data sees the ground as the scheme does, so a level surface is at rest exactly."""
    halves = half_averages(law, law.system.initial, mesh, partition, ground)
    return (halves[:, ::2] + halves[:, 1::2]) / 2
