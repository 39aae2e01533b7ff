"""Errors of a piecewise linear solution, by the midpoint rule on a much finer grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..basis.cells import AnyField
from ..basis.field import varying
from ..errors import InputError
from ..parallel.runtime import stage
from ..parallel.spread import check_ranks
from ..parallel.team import shared_errors
from ..schemes.folded.setup import FoldedSetup
from ..schemes.staggered.setup import AnySetup, SystemSetup
from ..stepping.survey import survey
from ..stepping.watch import Watch
from . import finite_volume
from .exact import check_exact, exact
from .exact_systems import exact_state
from .system_volumes import system_volumes


@dataclass(frozen=True)
class Errors:
    """Norms over the domain of the difference from the solution named by `against`.

    `relative_l2` is over that solution's norm, and the last two over the same norm of it less its mean.
    """

    against: str
    l1: float
    l2: float
    max: float
    relative_l2: float
    l1_of_variation: float = math.nan
    l2_of_variation: float = math.nan


@dataclass(frozen=True)
class Reference:
    """`near` gives its values at this rank's points, in cells of the grid it is compared on."""

    name: str
    near: Callable[[Array], Array]


def check_reference(setup: AnySetup, kind: str | None, cells: int | None, ranks: int) -> None:
    if kind:
        setup.problem.check_is_known("a reference solution")
    if kind == "exact":
        exact_state(setup) if isinstance(setup, SystemSetup) else check_exact(setup)
        return
    if kind and isinstance(setup, SystemSetup) and not isinstance(setup, FoldedSetup):
        survey(setup)  # which refuses dry ground and vacuum
    if kind and cells:
        check_ranks(cells, ranks)
        if cells * 64 < setup.grid.cells:
            raise InputError(f"--reference-cells {cells} is far too coarse. Use {setup.grid.cells} or more.")


def references_for(
    setup: AnySetup,
    field: AnyField,
    words: Sequence[str],
    kind: str,
    cells: int | None,
    order: int,
    watch: Watch,
) -> list[Reference]:
    """One for each of these quantities."""
    if kind == "exact":
        return [_exact(setup, field, word) for word in words]
    cells = cells or finite_volume.default_cells(field.grid.cells)
    solver: Any = system_volumes if isinstance(setup, SystemSetup) else finite_volume.finite_volume
    with stage("Reference"):
        other = solver(setup, field.time, cells, order, field.ring.comm, watch)
    name = (
        f"finite volumes of order {order} on {cells} cells"
        + f", epsilon = {setup.epsilon:g}" * setup.kind.relaxes
    )
    return [of_field(name, other.named(word), field.grid.cells) for word in words]


def _exact(setup: AnySetup, field: AnyField, word: str) -> Reference:
    grid = field.grid
    if isinstance(setup, SystemSetup):
        state, tree = exact_state(setup), setup.law.system.quantities[word]

        def quantity(places: Array) -> Array:
            x = grid.domain[0] + grid.spacing * places
            return np.nan_to_num(setup.law([tree], x, field.time, state(x))[0])  # a vacuum has no velocity

        return Reference("the exact solution of the Riemann problem", quantity)

    def near(places: Array) -> Array:
        with shared_errors(field.ring.comm):
            return exact(setup, field.time, grid.domain[0] + grid.spacing * places)

    return Reference("the exact entropy solution" if setup.kind.relaxes else "the exact solution", near)


def of_field(name: str, other: AnyField, cells: int) -> Reference:
    ratio = other.grid.cells / cells
    return Reference(name, lambda places: other.near(places * ratio, int(ratio) + 2))


def errors(field: AnyField, reference: Reference) -> Errors:
    """Collective."""
    grid, ring = field.grid, field.ring
    a_cell = max(4, min(64, 2**20 // grid.cells))
    places = (np.arange(ring.start * a_cell, ring.stop * a_cell) + 0.5) / a_cell
    theirs = reference.near(places)
    difference = np.abs(field.near(places) - theirs)
    l1, square, size = ring.sum(np.array([difference.sum(), difference @ difference, theirs @ theirs]))
    width, waves = grid.spacing / a_cell, theirs - ring.sum(theirs.sum()) / (a_cell * grid.cells)
    l1_variation, l1_size, variation = ring.sum(
        np.array([np.abs(waves).sum(), np.abs(theirs).sum(), waves @ waves])
    )
    return Errors(
        reference.name,
        float(l1 * width),
        float(np.sqrt(square * width)),
        float(ring.max(difference.max())),
        float(np.sqrt(square / size if size else square * width)),
        float(l1 / varying(l1_variation, l1_size)),
        float(np.sqrt(square) / varying(np.sqrt(variation), np.sqrt(size))),
    )
