"""Exact and finite-volume solutions to measure a result against."""

from collections.abc import Sequence

from ..errors import InputError
from ..mesh.field import Field
from ..mesh.norms import Reference
from ..parallel.runtime import stage
from ..parallel.spread import check_ranks
from ..stepping.discretisation import Discretisation
from ..stepping.watch import Watch


def default_cells(cells: int) -> int:
    """Returns the cells of the finite volumes for a run on that many."""
    return max(cells, min(4 * cells, 8192))


def check_reference(setup: Discretisation, kind: str | None, cells: int | None, ranks: int) -> None:
    """Refuses a reference that cannot be had, before any work is done."""
    if not kind:
        return
    setup.problem.check_is_known("a reference solution")
    setup.check_reference(kind)
    if cells and kind != "exact":
        check_ranks(cells, ranks)
        if cells * 64 < setup.mesh.cells:
            raise InputError(f"--reference-cells {cells} is far too coarse. Use {setup.mesh.cells} or more.")


def references_for(
    setup: Discretisation,
    field: Field,
    quantities: Sequence[str],
    kind: str,
    cells: int | None,
    order: int,
    watch: Watch,
) -> list[Reference]:
    """Collective. Returns a reference for each of these quantities, at the time of the field."""
    if kind == "exact":
        return [setup.exact_solution(field, quantity) for quantity in quantities]
    cells = cells or default_cells(field.mesh.cells)
    with stage("Reference"):
        other, remark = setup.finite_volumes(field.time, cells, order, field.partition.comm, watch)
    name = f"finite volumes of order {order} on {cells} cells{remark}"
    return [other.named(quantity).as_reference(name, field.mesh.cells) for quantity in quantities]
