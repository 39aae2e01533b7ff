"""The end of a step, whatever moved the state: the source acts, caps apply, and the result is inspected."""

from __future__ import annotations

from ...expressions.algebra import ZERO, Trees, at, clip, every, total, where
from ...expressions.loops import Loop, in_memory
from ...expressions.tree import Node
from . import tile_kernels as kernels
from .layout import Layout, chosen, is_finite
from .sources import Source

_SETTLED = 1e-2  # a source's iteration stops when it changes the step's change by less than this share


class Settling:
    def __init__(self, layout: Layout, source: Source) -> None:
        self.layout, self.form, self.source = layout, layout.form, source

    def finished(self, before: Trees, moved: Trees, pushed: Trees, parents: Node) -> Loop:
        """Lets the source act on a state that the fluxes have `moved`, and its terms in slopes `pushed`.

        It also settles the result, unless the source must first be iterated. `parents` is the caps' speed.
        """
        layout, source, loop = self.layout, self.source, Loop()
        state = source.relaxed(guess := source.first_guess(before, pushed), before, pushed)
        loop.stores += [(layout.row(("moved", index)), moved[index]) for index in source.counted]
        if source.linear:
            return self.settled(loop, state, parents, dict(enumerate(moved)))
        for name, values in (("state", state), ("before", before), ("pushed", pushed)):
            loop.store(layout.vector(name), values)
        loop.store(
            [layout.row("settled"), layout.row("parents' speed")], [self.is_settled(guess, state), parents]
        )
        return loop

    def is_settled(self, guess: Trees, state: Trees) -> Node:
        """Returns whether a source that was linearised at the guess needs no iteration."""
        return ZERO

    def relax(self) -> Loop | None:
        """Adds one more iteration of the source, at each node that has not settled."""
        if self.source.linear:
            return None
        layout, loop = self.layout, Loop()
        guess, before, pushed = map(layout.vector, ("state", "before", "pushed"))
        better, settled = self.source.relaxed(guess, before, pushed), layout.row("settled")
        moving = [
            abs(new - old) > _SETTLED * abs(new - start) + 1e-12 * (abs(start) + abs(push))
            for stiff, new, old, start, push in zip(
                self.source.stiff, better, guess, before, pushed, strict=True
            )
            if stiff
        ]
        restless = where(settled, 0, total(moving) > 0)
        loop.store([*guess, settled], [*chosen(settled, guess, better), 1 - restless])
        loop.maxima = [(in_memory(kernels.RESTLESS), restless)]
        return loop

    def settle(self) -> Loop:
        layout = self.layout
        moved = {index: layout.row(("moved", index)) for index in self.source.counted}
        return self.settled(Loop(), layout.vector("state"), layout.row("parents' speed"), moved)

    def settled(self, loop: Loop, new: Trees, parents: Node, moved: dict[int, Node]) -> Loop:
        """Caps a state, stores it with its smoothed quantities, and counts what it has gained."""
        layout, form, state, known = self.layout, self.form, list(new), self.layout.coefficients(0)
        bounds = at(form.caps.values(), layout.at(state, known) | {"speed": parents})
        for index, bound in zip(map(form.variables.index, form.caps), bounds, strict=True):
            state[index] = clip(state[index], -bound, bound)
        *smooth, speed = at([*form.smooth, form.speed], layout.at(state, known))
        smooth = layout.held(smooth, state)
        places = [*layout.smooth(0), *layout.vector("state")]
        distinct = {place.value: (place, value) for place, value in zip(places, smooth + state, strict=True)}
        loop.stores += [*distinct.values(), *([(layout.row("speed"), speed)] if form.caps else [])]
        loop.sums += [(layout.totals["source"][i], state[i] - moved[i]) for i in self.source.counted]
        return loop

    def inspect(self) -> Loop:
        """Notes the greatest speed, and any inadmissible node."""
        layout = self.layout
        state, known = layout.vector("state"), layout.coefficients(0)
        speed = layout.row("speed") if self.form.caps else at([self.form.speed], layout.at(state, known))[0]
        sound = every([layout.admits(state, known), is_finite([*state, speed])])
        return Loop(
            maxima=[(in_memory(kernels.FASTEST), speed), (in_memory(kernels.BROKEN), where(sound, 0, 1))]
        )
