"""The sides of a pipe's cells.

The level falls across each as a steady flow's does, and only the rest is limited.
So a steady state is the same for any limiter and any step, has one flow along an edge, and needs no second
cell.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...expressions.algebra import (
    ONE,
    ZERO,
    Trees,
    Values,
    along,
    at,
    clip,
    every,
    greatest,
    jacobian,
    least,
    solved_pair,
    where,
    with_sign,
)
from ...expressions.loops import Loop
from ...expressions.tree import Node
from ..cells.end import continuing
from ..cells.layout import TINY, chosen, minus, plus
from ..cells.sources import Source
from ..volumes.layout import LEFT, RIGHT
from ..volumes.reconstruction import smoothly_limited
from .form import AN_OUTFLOW, NetworkLayout

_SUBSONIC = 0.2  # the least that 1 - Mach^2 is taken for, since a steady slope has no bound at Mach 1


def _to_the_side(far: Node, near: Node) -> Node:
    """Returns Koren's slope, which gives one side to third order.

    `near` is the difference across that side.
    """
    size = least(2 * least(abs(far), abs(near)), (abs(far) + 2 * abs(near)) / 3)
    return (with_sign(size, far) + with_sign(size, near)) * 0.5


class Pipes:
    def __init__(self, layout: NetworkLayout, source: Source) -> None:
        self._layout, self._form, self._source = layout, layout.form, source
        self._here = layout.of_state(layout.vector("state"), layout.coefficients(0))

    def _change(self, of_junction: Trees, here: Values) -> list[Node]:
        """Returns the change of the variables that changes the level and the flow by so much."""
        return solved_pair(jacobian(self._form.junction, self._form.variables, here), of_junction)

    def _momentum_change(self, change: Trees, here: Values, of_rows: Values | None = None) -> Node:
        flux = self._form.flux[1 - self._form.mass]
        return along([flux], self._layout.moving(change) | dict(of_rows or {}), here)[0]

    def settle(self) -> Loop:
        """Finds each cell's level and flow, the steady rise of its level, and the force that this leaves
        over.
        """
        layout, form, here, loop = self._layout, self._form, self._here, Loop()
        of_rows, flow = layout.differences(0), 1 - form.mass
        kept = self._change([-each for each in along(form.junction, of_rows, here)], here)
        source = at(self._source.plain, here)[flow] + self._source.from_slopes(of_rows, here)[flow]
        force = source * layout.spacing - self._momentum_change(kept, here, of_rows)
        raising = self._change([ONE, ZERO], here)
        stiffness = self._momentum_change(raising, here)
        rise, strain = force / stiffness, ZERO
        if form.is_carried:
            still = here | {form.variables[flow]: ZERO}
            rise = force / greatest(stiffness, _SUBSONIC * self._momentum_change(raising, still))
            most = abs(here[form.variables[form.mass]] / raising[form.mass])  # a side keeps half the gas
            rise, strain = clip(rise, -most, most), abs(rise) / most
        places = [*layout.vector("junction"), *map(layout.row, ("rise", "force", "strain"))]
        loop.store(places, [*at(form.junction, here), rise, force - stiffness * rise, strain])
        return loop

    def _departures(self, face: int, impedance: Node) -> list[Node]:
        """Returns how far the two waves' amplitudes are from steady across a face, or zero at an end."""
        layout = self._layout
        level, flow = minus(layout.vector("junction", face), layout.vector("junction", face - 1))
        level -= (layout.row("rise", face) + layout.row("rise", face - 1)) * 0.5
        return [
            where(layout.constant("is inner", face), level + sign * impedance * flow, 0) for sign in (1, -1)
        ]

    def _slopes(self, side: int) -> list[Node]:
        """Returns those of the level and the flow towards one side, beyond the steady rise."""
        layout, form, here = self._layout, self._form, self._here
        mass = self._change([ONE, ZERO], here)[form.mass]
        impedance = 1 / abs(mass * at([form.weight], here)[0] * layout.waves(here)[1])
        before, after, slopes = layout.constant("before"), layout.constant("after"), []
        for far_back, back, forth, far_forth in zip(
            *(self._departures(k, impedance) for k in range(-1, 3)), strict=True
        ):
            near, far = where(before, forth, back), where(before, far_forth, far_back)
            beyond = where(
                layout.place("is steep"), continuing(near, far), smoothly_limited(layout, "level", near, far)
            )
            at_an_end = where(greatest(before, after) < AN_OUTFLOW, beyond, 0)
            steep = _to_the_side(back, forth) if side == RIGHT else _to_the_side(forth, back)
            inner = where(layout.place("is steep"), steep, smoothly_limited(layout, "level", back, forth))
            slopes.append(where(before + after, at_an_end, inner))
        return [(slopes[0] + slopes[1]) * 0.5, (slopes[0] - slopes[1]) * 0.5 / (impedance + TINY)]

    def _sides(self, by_side: Sequence[Trees]) -> list[dict[str, Node]]:
        layout, form, state, found = self._layout, self._form, self._layout.vector("state"), []
        for side, slopes in zip((LEFT, RIGHT), by_side, strict=True):
            there = layout.at(state, rows := layout.beside(side))
            misses = minus(plus(layout.vector("junction"), slopes, side - 0.5), at(form.junction, there))
            found.append(layout.of_state(plus(state, self._change(misses, there)), rows))
        return found

    def reconstruct(self) -> Loop:
        """The source's push is the difference of the steady sides' fluxes, which it so balances exactly."""
        layout, form, loop, flow = self._layout, self._form, Loop(), 1 - self._form.mass
        rises = [layout.row("rise"), ZERO]
        steady = self._sides([rises, rises])
        sides = self._sides([plus(rises, self._slopes(side)) for side in (LEFT, RIGHT)])
        holds = every(condition for side in sides for condition in at(form.conditions, side))
        for side in (LEFT, RIGHT):
            held = chosen(holds, layout.on_face(sides[side]), layout.on_face(steady[side]))
            loop.store(layout.vector(f"side {side}"), held)
        left, right = (at(form.flux, each)[flow] for each in steady)
        loop.store([layout.row(("push", flow))], [right - left + layout.row("force")])
        return loop
