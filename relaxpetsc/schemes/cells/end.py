"""What every scheme on cells does alike at an end: how it continues the solution, and what can enter."""

from __future__ import annotations

from functools import reduce

from ...expressions.algebra import ONE, ZERO, Trees, Values, along, at, clip, greatest, least, minmod, where
from ...expressions.loops import Loop
from ...expressions.tree import Node
from ...problem.conditions import OUTFLOW
from ...problem.system import SIDES
from .layout import Layout, chosen, plus
from .sources import Source
from .steady import drawdown, is_slow, streaming

# A straight line overstates a wave that is cresting at the end, which each reflection would then amplify.
# With this much of its bend, sound between two reflecting ends decayed at every Courant number tried.
_BENDING = 2.0
_BISECTIONS = 12  # for a sonic point, where the flux is flat, so its error is this one's square


def continuing(near: Node, far: Node) -> Node:
    """Returns the difference beyond an end, from the two nearest ones inside."""
    return minmod(near + _BENDING * (near - far), minmod(near, far))


class End:
    """Makes trees at the node nearest to one end."""

    def __init__(self, layout: Layout, source: Source, end: int) -> None:
        self.layout, self.form, self.source, self.end = layout, layout.form, source, end
        self.kind = layout.form.system.ends[end].kind
        self.inward, self.total = (-1 if end else 1), layout.totals[SIDES[end]]

    def passing(self, share: float = 0.5) -> Loop | None:
        """Counts what a uniform state carries across the end, while the fastest wave crosses so much of a
        cell.
        """
        layout = self.layout
        if not self.form.keeps_uniform:
            return None
        flux = at(self.form.flux, layout.at(layout.vector("state"), {}))
        gains = [each * (share * self.inward) / layout.speed for each in flux]
        return Loop(sums=list(zip(self.total, gains, strict=True)), single=True)

    def trend_on_ground(self, depth: Node, breadth: Node, seen: Node) -> tuple[Node, Node, list[Node]]:
        """Returns by how much a steady pool's or stream's level, depth and smoothed quantities fall outward.

        The ground's variable grows by `breadth` for each unit of `depth`. `seen` is the level's trend inside.
        """
        layout, form, inward, state = self.layout, self.form, self.inward, self.layout.vector("state")
        assert form.ground and form.depth is not None
        here, amount = layout.at(state, layout.coefficients(0)), state[form.depth]
        fall = here[form.ground] - layout.coefficients(-inward)[form.ground]
        flow, speed = at([form.flux[form.depth], form.speed], here)
        stream, entering = self._streaming(inward * fall), (inward * flow > 0) * (self.kind == OUTFLOW)
        # Nothing holds back water that comes in at an outflow, so the ghosts must not drive it any harder.
        level = where(entering, minmod(fall * stream, seen), fall * stream)
        level -= fall * (1 - stream) * drawdown(flow, amount, speed)
        most = 0.5 * depth
        deepening = clip(level - fall, -most, most)
        deepening *= where(entering * (deepening > 0), is_slow(flow, amount, speed), 1)
        # The other variables stay as they are. If their quantities did, a lake would drain.
        return level, deepening, along(form.smooth, {form.variables[form.depth]: deepening * breadth}, here)

    def _streaming(self, difference: Node) -> Node:
        layout, form = self.layout, self.form
        here = layout.at(layout.vector("state"), layout.coefficients(0))
        pull = self.source.from_slopes(
            {row: difference if row == form.ground else ZERO for row in form.rows}, here
        )
        return streaming(at(form.source, here), pull)

    def up_to_sonic(self, inside: Trees, outside: Trees, known: Values) -> list[Node]:
        """A level so low that every wave would leave cannot hold. The flow chokes, and leaves sonic."""
        form = self.form

        def is_choked(state: Trees) -> Node:
            middle, speed = at([form.mean_speed, form.speed], self.layout.at(state, known))
            return -2 * self.inward * middle > speed

        gap, share = plus(outside, inside, -1), ZERO
        for halving in range(1, _BISECTIONS + 1):
            further = share + 0.5**halving
            share = where(is_choked(plus(inside, gap, further)), share, further)
        return chosen(is_choked(outside), plus(inside, gap, share), outside)

    def godunov(self, outside: Node, inside: Node, known: Values) -> tuple[Node, list[Node], list[Node]]:
        """Returns Godunov's flux inward for a single law, with which data that cannot enter has no effect.

        Then come the inward fluxes and the speeds of the values that it tried, of which `inside` is the
        first.
        """
        states = [self.layout.at([each], known) for each in self._between(outside, inside, known)]
        fluxes = [self.inward * at(self.form.flux, each)[0] for each in states]
        speeds = [at([self.form.speed], each)[0] for each in states]
        return where(outside < inside, reduce(least, fluxes), reduce(greatest, fluxes)), fluxes, speeds

    def _between(self, outside: Node, inside: Node, known: Values) -> list[Node]:
        """Values from `inside` to `outside`, and one at which the flux has an extremum, if it has any."""
        layout, (name,) = self.layout, self.form.variables

        def slope(u: Node) -> Node:
            return along(self.form.flux, {name: ONE}, layout.at([u], known))[0]

        sonic, width, first = inside, outside - inside, slope(inside)
        for _ in range(_BISECTIONS):
            width = 0.5 * width
            sonic = where(slope(sonic + width) * first > 0, sonic + width, sonic)
        return [
            inside,
            *(inside + (outside - inside) * (k / 4) for k in (1, 2, 3)),
            outside,
            sonic + 0.5 * width,
        ]
