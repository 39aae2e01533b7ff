"""A channel's cells get their sides as on an interval, with a ghost beyond each end of their edge."""

from __future__ import annotations

from functools import reduce

from ...expressions.algebra import ONE, ZERO, Trees, at, clip, greatest, least, where
from ...expressions.loops import Loop
from ...expressions.tree import Node
from ..cells.layout import TINY, chosen
from ..cells.sources import Source
from ..cells.splitting import limited
from ..volumes.fluxes import Fluxes
from ..volumes.reconstruction import Reconstruction, smoothly_limited
from .form import AN_OUTFLOW, NetworkLayout


class Channels(Reconstruction):
    _layout: NetworkLayout

    def __init__(self, layout: NetworkLayout, source: Source) -> None:
        super().__init__(layout, source, careful=False)
        self._layout, self._source = layout, source

    def _slope(self, index: int, three: Trees, noise: str = "") -> Node:
        """Explicit steps take the steep one, and Newton's method needs the smooth one."""
        smooth = smoothly_limited(self._layout, noise or index, three[1] - three[0], three[2] - three[1])
        return where(self._layout.place("is steep"), limited("steep", three), smooth)

    def ghosts(self) -> Loop:
        """Every column that lies beside an edge's end continues that edge."""
        layout, loop = self._layout, Loop()
        before, after = layout.constant("before", 1), layout.constant("after", -1)
        places = {place.value: place for place in (*layout.smooth(0), *layout.vector("state"))}
        left, right = self._ghost(1, before), self._ghost(-1, after)
        loop.stores += [
            (place, where(before, left[key], where(after, right[key], place)))
            for key, place in places.items()
        ]
        return loop

    def _ghost(self, inward: int, kind: Node) -> dict[object, Node]:
        """The surface and the flow go on as they run inside. Beyond an outflow the depth stays as it is."""
        layout, form = self._layout, self._layout.form
        depth, flow, here = form.mass, 1 - form.mass, layout.cell(inward)
        beds = [layout.coefficients(k * inward).get(form.ground or "", ZERO) for k in range(4)]
        depths = [layout.smooth(k * inward)[depth] for k in range(1, 4)]
        levels = [h + bed for h, bed in zip(depths, beds[1:], strict=True)]
        flows = [layout.vector("state", k * inward)[flow] for k in range(1, 4)]
        has_second, has_third = (layout.constant("is inner", k * inward + (inward < 0)) for k in (2, 3))

        def trend(three: Trees, noise: int | str) -> Node:
            near = three[1] - three[0]
            return where(has_third, smoothly_limited(layout, noise, near, three[2] - three[1]), near)

        is_wet = where(has_second, reduce(least, [*depths[:2], where(has_third, depths[2], 1)]) > 0, 0)
        rise = where(is_wet, trend(levels, depth), self._steady_rise(inward, beds[1] - beds[0]))
        deep = clip(levels[0] - rise - beds[0], 0, 2 * depths[0] + abs(beds[1] - beds[0]))
        state = layout.state_in(Fluxes(layout, self._source).at_depth(here, deep, layout.coefficients(0)))
        # Where the ghost is far thinner, the same flow would be far faster.
        is_even = where(is_wet, 2 * deep > depths[0], 0)
        state[flow] = where(is_even, flows[0] - trend(flows, "flow"), state[flow])
        ghost = layout.of_state(
            chosen(kind < AN_OUTFLOW, state, layout.state_in(here)), layout.coefficients(0)
        )
        places = [*layout.smooth(0), *layout.vector("state")]
        values = [*layout.smooth_in(ghost), *layout.state_in(ghost)]
        return {place.value: value for place, value in zip(places, values, strict=True)}

    def _steady_rise(self, inward: int, of_the_bed: Node) -> Node:
        """Returns the rise of the surface over a cell that balances friction, for an edge with no second."""
        layout, form = self._layout, self._layout.form
        here, depth, flow = layout.cell(inward), form.mass, 1 - form.mass
        deepening = layout.state_change([ONE if i == depth else ZERO for i in range(2)], here)[depth]
        stiffness = layout.waves(here)[1] * layout.waves(here)[1] * deepening
        friction = at(self._source.plain, here)[flow]
        most = greatest(abs(of_the_bed), 0.5 * here[form.smooth_names[depth]])
        return clip(inward * friction * layout.constant("spacing", inward) / (stiffness + TINY), -most, most)
