"""From the cells' averages to a state at each side of each cell, and the source's push within it.

Hancock's step also moves both states half a step on:  U ← U − (Δt/2Δx) (F′ σ − Δx G),  with σ the slope.
"""

from __future__ import annotations

from functools import cached_property, reduce

from ...expressions.algebra import ZERO, Trees, Values, along, at, clip, every, greatest, least, minmod, where
from ...expressions.loops import Loop
from ...expressions.tree import Node
from ..cells.layout import TINY, chosen, mean, plus
from ..cells.sources import Source
from ..cells.splitting import STREAMING, limited
from . import weno
from .layout import GAUSS_POINTS, GAUSS_WEIGHTS, LEFT, RIGHT, FaceLayout

_SLOW, _FAST = 0.6, 0.9  # Froude's numbers. In faster water the velocity's slope is the more stable
_DEEP = 3.0  # the ratio of three cells' depths, under which a flow is smoother than its velocity


def smoothly_limited(layout: FaceLayout, key: int | str, back: Node, forth: Node) -> Node:
    """Returns van Albada's slope. Differences under the quantity's noise give the central one.

    It has all its derivatives, so Newton's method converges and an integrator keeps its order.
    """
    noise = layout.place("noise", key)
    first, second = back * back + noise, forth * forth + noise
    return (back * second + forth * first) / (first + second + TINY)


class Reconstruction:
    """A `careful` one drops the slopes of a cell if a side would be inadmissible."""

    def __init__(self, layout: FaceLayout, source: Source, careful: bool) -> None:
        self._layout, self._form, self._source, self._careful = layout, layout.form, source, careful
        form = layout.form
        self._takes_the_flow = bool(form.ground) and form.flow is not None and form.choices.limiter != "none"
        self._here, self._short_source = layout.cell(), layout.form.short(layout.form.source)

    def loop(self) -> Loop:
        layout, form, loop = self._layout, self._form, Loop()
        sides, push = self._of_fifth_order() if form.choices.limiter == "weno" else self._of_second_order()
        for side, here in enumerate(sides):
            layout.store_face(loop, side, here)
        loop.stores += [(layout.row(("push", i)), push[i]) for i in pushed(layout)]
        if form.caps and form.choices.has_own_step:
            nearby = (layout.row("speed", offset) for offset in (-1, 0, 1))
            loop.store([layout.row("parents' speed")], [reduce(greatest, nearby)])
        return loop

    def _of_second_order(self) -> tuple[list[dict[str, Node]], list[Node]]:
        layout, form = self._layout, self._form
        slopes, of_rows = self._slopes()
        middle = layout.smooth(0)
        if form.choices.has_own_step:
            middle = plus(middle, self._half_step(slopes, of_rows))
        if (depth := form.depth) is not None:
            middle[depth] = greatest(middle[depth], 0)
            kept = clip(slopes[depth], -2 * middle[depth], 2 * middle[depth])
            if form.ground:  # the surface keeps its slope
                of_rows[form.ground] += slopes[depth] - kept
            slopes[depth] = kept
        sides = [self._side(side, plus(middle, slopes, side - 0.5), of_rows) for side in (LEFT, RIGHT)]
        if self._takes_the_flow:
            sides = self._with_flows(sides, middle)
        if self._careful:
            sides = self._admitted(
                sides, [self._side(side, layout.smooth(0), of_rows) for side in (LEFT, RIGHT)]
            )
        push = [layout.share("waves") * each for each in self._from_slopes(sides, of_rows)]
        if not form.choices.has_own_step:
            push = plus(push, at(self._source.plain, self._here), layout.share("rest") * layout.spacing)
        return sides, push

    def _slope(self, index: int, three: Trees, noise: str = "") -> Node:
        if (limiter := self._form.choices.limiter) == "smooth":
            return smoothly_limited(self._layout, noise or index, three[1] - three[0], three[2] - three[1])
        return limited(limiter, three, self._form.sharp[index])

    def _slopes(self) -> tuple[list[Node], dict[str, Node]]:
        """Returns those of the smoothed quantities, and of the coefficients."""
        layout, form, depth = self._layout, self._form, self._form.depth
        threes = list(zip(*map(layout.smooth, (-1, 0, 1)), strict=True))
        if form.has_kinks:
            threes = [*map(self._unkinked, threes, zip(*map(layout.responses, (-1, 0, 1)), strict=True))]
        slopes, of_rows = [self._slope(i, three) for i, three in enumerate(threes)], layout.differences(0)
        if form.ground and depth is not None and form.choices.limiter != "none":
            slopes[depth], of_rows[form.ground] = self._on_ground(form.ground, threes[depth], slopes[depth])
            if self._takes_the_flow:
                slopes[form.flow or 0] = self._of_the_velocity(slopes, of_rows)
        return slopes, of_rows

    @cached_property
    def _flow(self) -> tuple[int, Node, Node]:
        """The flow's number and its slope, and how far that serves, from 1 in deep and slow water to 0.

        Over bumps a river's depth and velocity rise and fall, and limiters clip them, while its flow is even.
        """
        layout, index = self._layout, self._form.flow or 0
        depths = [layout.smooth(offset)[self._form.depth or 0] for offset in (-1, 0, 1)]
        slope = self._slope(index, [layout.vector("state", offset)[index] for offset in (-1, 0, 1)], "flow")
        low, high = at(self._form.speeds, self._here)
        is_slow = clip((_FAST - abs(low + high) / (high - low + TINY)) / (_FAST - _SLOW), 0, 1)
        return index, slope, where(reduce(greatest, depths) < _DEEP * reduce(least, depths), is_slow, 0)

    def _of_the_velocity(self, slopes: Trees, of_rows: Values) -> Node:
        """Returns the slope that goes with the flow's."""
        layout, here, (index, slope, weight) = self._layout, self._here, self._flow
        change = layout.state_change(slopes, here, of_rows)
        change[index] = slope
        (own,) = along([self._form.smooth[index]], layout.moving(change), here)
        return slopes[index] + weight * (own - slopes[index])

    def _with_flows(self, sides: list[dict[str, Node]], middle: Trees) -> list[dict[str, Node]]:
        """Returns the sides with the very flows that this slope gives them."""
        layout, (index, slope, weight), found = self._layout, self._flow, []
        flow, depth = (
            layout.state_in(layout.of_smooth(middle, layout.coefficients(0)))[index],
            self._form.smooth_names[self._form.depth or 0],
        )
        for side, here in enumerate(sides):
            state = layout.state_in(here)
            share = weight * (_DEEP * here[depth] > middle[self._form.depth or 0])
            state[index] += share * (flow + (side - 0.5) * slope - state[index])
            found.append(layout.of_state(state, layout.rows_in(here)) | {depth: here[depth]})
        return found

    def _on_ground(self, ground: str, depths: Trees, stream: Node) -> tuple[Node, Node]:
        """Returns the slopes of the depth and of the ground. `stream` is the depth's own limited slope.

        The ground's stays fixed wherever it can. One that moved with the water would shake a critical flow.
        """
        beds = [self._layout.coefficients(offset)[ground] for offset in (-1, 0, 1)]
        levels, fall = plus(depths, beds), (beds[2] - beds[0]) * 0.5
        is_plain = self._layout.is_plain * self._layout.is_next_plain
        fall = where(is_plain, fall, limited("steep", beds))
        of_level = self._slope(self._form.depth or 0, levels)
        pool = of_level - fall
        wet = pool + least(abs(of_level) / (STREAMING * abs(fall) + TINY), 1) * (stream - pool)
        # Beside a shore, steep slopes would make a false step in the ground, and a jet over it.
        is_thin = reduce(least, depths) < abs(levels[0] - 2 * levels[1] + levels[2])
        thin = limited("gentle", depths)
        # No steeper than its ground, or a film would lie in a false pit, and gain speed there for ever. Nor
        # does it lean on a dike.
        gentle = is_plain * minmod(limited("gentle", levels), limited("gentle", beds) + thin)
        return where(is_thin, thin, wet), where(is_thin, gentle - thin, fall)

    def _unkinked(self, three: Trees, responses: Trees) -> tuple[Node, ...]:
        """Returns a neighbour across a jump as it would be, if this cell's medium went on.

        A junction's quantities change alike in time on both sides, so their slopes differ as the responses
        do.
        """
        layout, (before, own, after) = self._layout, three
        shares = [2 * other / (other + responses[1] + TINY) for other in responses[::2]]
        return (
            where(layout.is_plain, before, own + shares[0] * (before - own)),
            own,
            where(layout.is_next_plain, after, own + shares[1] * (after - own)),
        )

    def _half_step(self, slopes: Trees, of_rows: Values) -> list[Node]:
        """Returns the change of the smoothed quantities in half a step."""
        layout, form, here = self._layout, self._form, self._here
        rates = {
            **layout.moving(layout.state_change(slopes, here, of_rows)),
            **layout.named(slopes),
            **of_rows,
        }
        forcing = plus(
            at(self._source.plain, here), self._source.from_slopes(of_rows, here, self._short_source)
        )
        losing = plus(along(form.short_flux, rates, here), forcing, -layout.spacing)
        factor = -0.5 * layout.step / layout.spacing
        change = [each * factor for each in self._source.damped(losing, 0.5 * layout.step, here)]
        if (depth := form.depth) is not None and not self._source.plain[depth].equals(0):
            # Rain on a film shares its momentum out over the depth that it will have.
            name = form.variables[depth]
            here = here | {name: here[name] + greatest(change[depth], 0)}
        return along(form.smooth, layout.moving(change), here)

    def _side(self, side: int, smooth: Trees, of_rows: Values) -> dict[str, Node]:
        layout, ground = self._layout, self._form.ground
        bed = {ground: self._here[ground] + (side - 0.5) * of_rows[ground]} if ground else {}
        return layout.of_smooth(smooth, layout.beside(side) | bed)

    def _admitted(self, sides: list[dict[str, Node]], plain: list[dict[str, Node]]) -> list[dict[str, Node]]:
        layout, form = self._layout, self._form
        holds = every(condition for side in sides for condition in at(form.conditions, side))
        return [
            layout.of_face(chosen(holds, layout.on_face(side), layout.on_face(other)), layout.rows_in(side))
            for side, other in zip(sides, plain, strict=True)
        ]

    def _from_slopes(self, sides: list[dict[str, Node]], of_rows: Values) -> list[Node]:
        """Returns the source's terms in slopes, over the cell.

        At rest they equal the sides' difference in flux.

        That takes Simpson's rule for a trapezoid's pressure, and only the middle for a depth on a ground.
        """
        layout, form = self._layout, self._form
        rows = dict(zip(form.rows, mean(*([*layout.rows_in(side).values()] for side in sides)), strict=True))
        middle = layout.of_smooth(mean(*map(layout.smooth_in, sides)), rows)
        is_linear = {*form.slopes.values()} <= {form.ground} and not form.system.equation.inverse
        points = [(1.0, middle)] if is_linear else [(1 / 6, sides[0]), (4 / 6, middle), (1 / 6, sides[1])]
        push = [ZERO] * layout.size
        for weight, here in points:
            push = plus(
                push, self._source.from_slopes(of_rows, here, self._short_source), weight * layout.spacing
            )
        return push

    def _of_fifth_order(self) -> tuple[list[dict[str, Node]], list[Node]]:
        layout, form, push = self._layout, self._form, [ZERO] * self._layout.size
        fives = list(zip(*(layout.vector("state", offset) for offset in range(-2, 3)), strict=True))
        states = zip(*map(weno.sides, fives), strict=True)
        sides = [layout.of_state(state, layout.beside(side)) for side, state in enumerate(states)]
        if form.conditions and self._careful:
            plain = [layout.of_state(layout.vector("state"), layout.beside(side)) for side in (LEFT, RIGHT)]
            sides = self._admitted(sides, plain)
        for point, (place, weight) in enumerate(zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True)):
            rows, of_rows = layout.at_gauss_point(point)
            state = [weno.inside(five, place) for five in fives]
            here = layout.at(chosen(layout.admits(state, rows), state, layout.vector("state")), rows)
            weighed = weight * layout.spacing
            push = plus(push, self._source.from_slopes(of_rows, here), layout.share("waves") * weighed)
            push = plus(push, at(self._source.plain, here), layout.share("rest") * weighed)
        return sides, push


def pushed(layout: FaceLayout) -> list[int]:
    """Returns the variables that have a row for their push. Hancock's step takes the plain source later."""
    form = layout.form
    return (
        form.kicked
        if form.choices.has_own_step
        else [i for i, tree in enumerate(form.source) if not tree.equals(0)]
    )
