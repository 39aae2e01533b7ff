"""The loops of one stage of `fv`, compiled, in the order in which `kernels` numbers them.

ghosts → a state at each side of each cell → a flux at each face → jumps and crests → the ends' fluxes
       → diffusion → no more water than a cell has → the new state, or its rate → the source
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from ...expressions.algebra import ZERO, tangents
from ...expressions.loops import Loop, Machine, in_tile
from ...expressions.tree import Node
from ..cells.sources import Source
from .ends import FaceEnd
from .fluxes import Fluxes
from .form import FaceForm
from .jumps import Jumps
from .layout import FaceLayout
from .reconstruction import Reconstruction
from .stages import STAGES
from .updates import Updates


def has_quick_step(form: FaceForm) -> bool:
    """Returns True if the steps are first tried without a test of each side's state."""
    return form.has_quick_step and not form.choices.is_on_ts


def _loops(layout: FaceLayout, courant: float) -> list[Loop | None]:
    form, source = layout.form, Source(layout)
    choices, updates, fluxes = form.choices, Updates(layout, source), Fluxes(layout, source)
    careful = not has_quick_step(form) and (form.depth is None or choices.limiter == "weno")
    # A single law's data often lies on a bound, where Newton's method would stall on that switch.
    careful &= not (choices.has_implicit_waves and layout.size == 1)
    update = updates.rate if choices.is_on_ts else updates.step if choices.has_own_step else updates.stage
    ends = [] if form.system.periodic else [FaceEnd(layout, source, end) for end in (0, 1)]
    passing = [end.passing(courant / (1 if choices.has_own_step else STAGES)) for end in ends]
    return [
        *(passing if ends and not choices.is_on_ts else [None, None]),
        updates.settle(),
        updates.resettle(),
        Reconstruction(layout, source, careful).loop(),
        fluxes.loop(),
        Jumps(layout, source).loop() if choices.limiter != "weno" else None,
        fluxes.diffusion(),
        *updates.drain(),
        update(),
        updates.relax() if choices.has_own_step else None,
        None if choices.is_on_ts else updates.inspect(),
        updates.record(),
        *(loop for end in ends for loop in (end.ghosts(), end.close(), end.count(updates.weight))),
    ]


@lru_cache(maxsize=32)
def compiled_loops(form: FaceForm, courant: float) -> tuple[FaceLayout, Machine]:
    layout = FaceLayout(form, courant)
    return layout, Machine(_loops(layout, courant))


@lru_cache(maxsize=32)
def careful_loops(layout: FaceLayout) -> Machine:
    """Returns the reconstruction and the fluxes that keep a state admissible."""
    source = Source(layout)
    return Machine(
        [Reconstruction(layout, source, careful=True).loop(), Fluxes(layout, source, careful=True).loop()]
    )


def carrying(loop: Loop, rate_of: Callable[[Node], Node]) -> Loop:
    """Returns a loop that also stores each derivative, where `rate_of` puts it.

    Its sums are of those alone.
    """
    stored, summed = (
        tangents([value for _, value in each], rate_of, {}) for each in (loop.stores, loop.sums)
    )
    stores = [(rate_of(place), rate) for (place, _), rate in zip(loop.stores, stored, strict=True)]
    sums = [(place, rate) for (place, _), rate in zip(loop.sums, summed, strict=True)]
    return Loop([*loop.stores, *stores], sums, single=loop.single)


@lru_cache(maxsize=32)
def tangent_loops(layout: FaceLayout, courant: float) -> Machine:
    """Returns the same loops, which also carry a derivative of every row, in a second tile after the first.

    So the Jacobian is that of the very code that makes the rate, with its ends and its junctions. An end's
    count is of the derivative alone.
    """
    rows = len(layout.rows)

    def rate_of(leaf: Node) -> Node:
        return in_tile(leaf.value[0] + rows, leaf.value[1]) if leaf.op == "tile" else ZERO

    return Machine([loop and carrying(loop, rate_of) for loop in _loops(layout, courant)])
