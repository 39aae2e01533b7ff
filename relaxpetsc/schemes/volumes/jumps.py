"""The faces at which a coefficient jumps or a crest stands. Each side then takes a flux of its own."""

from __future__ import annotations

from typing import NamedTuple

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
    total,
    where,
)
from ...expressions.loops import Loop
from ...expressions.tree import Node, name, simplified
from ..cells.layout import TINY, chosen, is_finite, mean, minus, plus
from ..cells.sources import Source
from .fluxes import Fluxes
from .layout import LEFT, RIGHT, FaceLayout

_BISECTIONS = 36  # for a flux's extremum, which may be a kink
_BERNOULLI_STEPS = 8  # near the critical depth they converge slowly, but there the depth hardly matters


class Sides(NamedTuple):
    """The flux into a face, and that out of it."""

    into: list[Node]
    out: list[Node]

    def unless(self, condition: Node, other: Sides) -> Sides:
        return Sides(chosen(condition, other.into, self.into), chosen(condition, other.out, self.out))


class Jumps:
    def __init__(self, layout: FaceLayout, source: Source) -> None:
        self._layout, self._form, self._source, self._fluxes = (
            layout,
            layout.form,
            source,
            Fluxes(layout, source),
        )
        self._left, self._right = layout.face(RIGHT, -1), layout.face(LEFT)

    def loop(self) -> Loop | None:
        """Replaces the fluxes of the marked faces, and leaves the others as they are."""
        layout, form, loop = self._layout, self._form, Loop()
        if not (form.varies or form.ground):
            return None
        usual, speed = layout.vector("flux"), layout.row("face speed")
        if form.depth is not None:
            found, own_speed = self._over_a_sill()
            speed = where(layout.is_plain, speed, greatest(speed, own_speed))
        elif layout.size == 1:
            found = self._demand_and_supply()
        else:
            found = self._along_a_line(usual)
        if form.junction:
            found = found.unless(*self._junction())
        kicks = chosen(layout.is_plain, layout.kicks(), plus(found.out, found.into, -1))
        layout.store_flux(loop, chosen(layout.is_plain, usual, found.into), kicks, speed)
        return loop

    def _along_a_line(self, usual: Trees) -> Sides:
        """Where no junction holds, the source's terms in slopes are taken midway between the two sides."""
        layout, left, right = self._layout, self._left, self._right
        rows = {row: (left[row] + right[row]) * 0.5 for row in self._form.rows}
        middle = layout.at(mean(layout.state_in(left), layout.state_in(right)), rows)
        push = self._source.from_slopes({row: right[row] - left[row] for row in rows}, middle)
        _, slowest, fastest = self._fluxes.between(left, right)
        into = plus(usual, push, layout.spacing * slowest / (fastest - slowest + TINY))
        return Sides(into, plus(into, push, layout.spacing))

    def _junction(self) -> tuple[Node, Sides]:
        """Sends a wave into each side, so that the junction's two quantities are equal between them.

        That is the formula of the two impedances. It holds if the flow is subcritical before and after.
        """
        layout, form, sides = self._layout, self._form, (self._left, self._right)
        speeds, vectors, changes = [], [], []
        for sign, here in zip((-1, 1), sides, strict=True):
            middle, variance = at(form.eigenvalues, here)
            speeds.append(speed := middle + sign * simplified("sqrt", variance))
            (a, b), (c, d) = jacobian(form.flux, form.variables, here)
            vectors.append(chosen(abs(b) > 0, [b, speed - a], [speed - d, c]))
            changes.append(along(form.junction, layout.moving(vectors[-1]), here))
        (p_left, q_left), (p_right, q_right) = changes
        level, flow = minus(*(at(form.junction, here) for here in sides[::-1]))
        if form.forces:
            level, flow = minus([level, flow], self._forced())
        inverse = 1 / (p_right * q_left - p_left * q_right)
        sizes = ((p_right * flow - q_right * level) * inverse, (p_left * flow - q_left * level) * inverse)
        fluxes, holds = [], [is_finite(sizes)]
        for here, speed, vector, size in zip(sides, speeds, vectors, sizes, strict=True):
            fluxes.append(plus(at(form.flux, here), vector, size * speed))
            after = layout.at(plus(layout.state_in(here), vector, size), layout.rows_in(here))
            holds += [*at(form.conditions, after), *map(self._is_subcritical, (here, after))]
        if form.ground:  # a step or a crest in the ground alone keeps the head, not the level
            differs = total(abs(sides[0][row] - sides[1][row]) for row in form.rows.keys() - {form.ground})
            holds += [differs > 0, layout.sill <= greatest(*(here[form.ground] for here in sides))]
        return every(holds), Sides(*fluxes)

    def _forced(self) -> list[Node]:
        """Returns the steady change in the junction's quantities that a force makes, as a riser does in a
        pipe.
        """
        layout, form, left, right = self._layout, self._form, self._left, self._right
        rises = {row: right[row] - left[row] if row in form.forces else ZERO for row in form.rows}
        changes = []
        for here in (left, right):
            push = [each * layout.spacing for each in self._source.from_slopes(rises, here)]
            steady = solved_pair(jacobian(form.flux, form.variables, here), push)
            changes.append(along(form.junction, layout.moving(steady), here))
        return mean(*changes)

    def _is_subcritical(self, here: Values) -> Node:
        form = self._form
        if not form.system.has_variables(form.eigenvalues[0]):
            return ONE
        middle, variance = at(form.eigenvalues, here)
        return middle * middle < variance

    def _demand_and_supply(self) -> Sides:
        """A single law passes the less of what one side can send and the other can take.

        For a convex flux it is the greater. A flux with no extremum is taken from upwind.
        """
        layout, form, (variable,) = self._layout, self._form, self._form.variables
        bend, direction = layout.place("bend"), layout.place("direction")
        own, limited, slopes = [], [], []
        for here, nearer in ((self._left, least), (self._right, greatest)):
            extremum, width = layout.place("before the extremum"), layout.place("span of the extremum")
            for _ in range(_BISECTIONS):
                width = 0.5 * width
                (slope,) = along(form.flux, {variable: ONE}, here | {variable: extremum + width})
                extremum = where(bend * slope > 0, extremum + width, extremum)
            u = bend * nearer(bend * here[variable], bend * extremum)
            own += at(form.flux, here)
            limited += at(form.flux, here | {variable: u})
            slopes += along(form.flux, {variable: ONE}, here)
        leaving = where(slopes[0] > 0, own[0], 0) + where(slopes[1] < 0, own[1], 0)
        upwind = where(direction > 0, own[0], where(direction < 0, own[1], leaving))
        flux = where(bend, bend * least(bend * limited[0], bend * limited[1]), upwind)
        return Sides([flux], [flux])

    def _over_a_sill(self) -> tuple[Sides, Node]:
        """Both sides' water rises to the highest ground and into the narrower section, keeping its head.

        What has too little head is held back, as by a wall. So a crest passes a weir's critical flow.
        """
        layout, form, fluxes, sides = self._layout, self._form, self._fluxes, (self._left, self._right)
        assert form.depth is not None
        depth, amount = form.smooth_names[form.depth], form.variables[form.depth]
        beds = [here[form.ground] if form.ground else ZERO for here in sides]
        top = greatest(greatest(*beds), layout.sill)
        above = [here[depth] - (top - bed) for here, bed in zip(sides, beds, strict=True)]
        deepest = greatest(greatest(*above), 0)
        is_narrower = simplified("<", *(fluxes.at_depth(here, deepest)[amount] for here in sides))
        rows = {
            row: top if row == form.ground else where(is_narrower, sides[0][row], sides[1][row])
            for row in form.rows
        }
        lifted = [self._lifted(here, each, rows) for here, each in zip(sides, above, strict=True)]
        flux, slowest, fastest = fluxes.between(*lifted)
        found = []
        for towards, here, there in zip((1, -1), sides, lifted, strict=True):
            held = plus(fluxes.pressure(here), fluxes.pressure(there), -1)
            if form.flow is not None:
                passed = there[form.variables[form.flow]]
                low, high = at(form.speeds, here)
                held[form.flow] += passed * 0.5 * (low + high - total(at(form.speeds, there)))
                held[form.flow] += fluxes.impact(towards, here, there)
            found.append([each + held[i] if i in form.kicked else each for i, each in enumerate(flux)])
        return Sides(*found), greatest(fastest, -slowest)

    def _lifted(self, here: Values, above: Node, rows: Values) -> dict[str, Node]:
        """Returns the state on the sill by Bernoulli's law, from a surface this far `above` it."""
        layout, form, at_depth = self._layout, self._form, self._fluxes.at_depth
        assert form.depth is not None
        if form.flow is None or form.flow not in form.kicked:
            return at_depth(here, greatest(above, 0), rows)
        key, amount = form.smooth_names[form.depth], form.variables[form.depth]

        def section(depth: Node) -> tuple[Node, Node]:
            """Returns its area and its breadth."""
            there = at_depth(here, depth, rows)
            return there[amount], along([form.from_smooth[form.depth or 0]], {key: ONE}, there)[0] + TINY

        weight = along(
            self._fluxes.pressure(at_depth(here, name("depth"), rows)), {"depth": ONE}, {"depth": ONE}
        )
        twice_g, flow = 2 * weight[form.flow] / section(ONE)[0], here[form.variables[form.flow]]
        low, high = at(form.speeds, here)
        head = greatest(above + 0.25 * (low + high) * (low + high) / twice_g, 0)

        def capacity(depth: Node) -> Node:
            return section(depth)[0] * simplified("sqrt", twice_g * greatest(head - depth, 0))

        area, breadth = section(head * (2 / 3))
        critical = head - 0.5 * area / breadth
        most = capacity(critical)
        passed = clip(flow, -most, most)
        slow, fast = head, least(here[key], critical)
        for _ in range(_BERNOULLI_STEPS):
            area, breadth = section(slow)
            kinetic = passed * passed / (twice_g * area * area + TINY)
            change = (slow + kinetic - head) / greatest(1 - 2 * kinetic * breadth / (area + TINY), 0.01)
            slow = greatest(slow - change, critical)
            fast = least(fast * abs(passed) / (capacity(fast) + TINY), critical)
        depth = where(abs(flow) < most, where(low * high > 0, fast, slow), critical)
        state = layout.state_in(at_depth(here, depth, rows))
        state[form.flow] = passed
        return layout.of_state(state, rows) | {key: depth}
