"""The loops of one stage on a network, compiled, in the order in which `kernels` numbers them.

the cells settle → ghosts → a state at each side of each cell → a flux at each inner face
                 → the ends and the links, at their nodes' levels → each cell's rate
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array
from ...expressions.algebra import ONE, ZERO, along, at, every, greatest, total, where
from ...expressions.loops import Loop, Machine, in_fixed
from ...expressions.tree import Node
from ..cells.layout import TINY, is_finite
from ..cells.sources import Source
from ..volumes.fluxes import Fluxes
from ..volumes.layout import LEFT, RIGHT
from ..volumes.program import carrying
from ..volumes.updates import Updates
from . import kernels
from .channels import Channels
from .ends import Ends, RoadEnds, links_loop
from .form import NetworkForm, NetworkLayout
from .pipes import Pipes
from .roads import Roads

_THIN = 1e-3  # of the greatest depth; thinner water is held to the speed of the rest
DIAGNOSTICS = ("is sound", "Mach number", "strain")  # rows that follow the shown ones


class Program:
    """The layouts of the three matrices, the loops on them, and the rows that pass between cells and ends."""

    def __init__(self, form: NetworkForm) -> None:
        self.form, shown = form, [("shown", k) for k in range(len(form.shown))]
        self.cells = NetworkLayout(form, [*kernels.CELL_ROWS, *shown, *DIAGNOSTICS])
        self.ends = NetworkLayout(form, [*kernels.END_ROWS, *shown], self.cells)
        self.links = NetworkLayout(form, kernels.LINK_ROWS, self.cells)
        self._source = Source(self.cells)
        ends = Ends(self.ends) if self.cells.size > 1 else RoadEnds(self.ends)
        self._loops = [
            *self._on_cells(),
            self._rate(),
            ends.loop(),
            self._show(),
            ends.show(),
            links_loop(self.links),
        ]
        self.gathered, self.scattered = self._moves()
        for key in (
            "cap",
            "step",
            "is steep",
            "fastest",
            "deepest",
            "deep speed",
            "level scale",
            "flow scale",
        ):
            self.cells.place(key)
        self.machine = Machine(self._loops)

    def _on_cells(self) -> list[Loop | None]:
        layout, form, source = self.cells, self.form, self._source
        if layout.size == 1:
            roads = Roads(layout, source)
            return [roads.capacities(), None, None, roads.reconstruct(), roads.fluxes()]
        fluxes = Fluxes(layout, source).loop()
        place, flux = fluxes.stores[form.mass]
        fluxes.stores[form.mass] = place, flux * self._weight(layout.beside(LEFT))
        if form.depth is None:
            pipes = Pipes(layout, source)
            return [None, pipes.settle(), None, pipes.reconstruct(), fluxes]
        channels = Channels(layout, source)
        return [None, Updates(layout, source).settle(), channels.ghosts(), channels.loop(), fluxes]

    def _weight(self, rows: dict[str, Node]) -> Node:
        return at([self.form.weight], self.cells.at([ZERO] * self.cells.size, rows))[0]

    def _rate(self) -> Loop:
        """The mass has the junction's flow for its flux, and so is conserved however the section varies."""
        layout, form, plain, loop = self.cells, self.form, self._source.plain, Loop()
        here, weight = (
            layout.at(layout.vector("state"), layout.coefficients(0)),
            self._weight(layout.coefficients(0)),
        )
        net = [
            (a - b) / layout.spacing
            for a, b in zip(layout.vector("flux"), layout.vector("flux", 1), strict=True)
        ]
        rates = [net[form.mass] / weight + at(plain, here)[form.mass]]
        stiffness = [
            abs(along([tree], {key: ONE}, here)[0]) for key, tree in zip(form.variables, plain, strict=True)
        ]
        if layout.size == 1:
            rates[0] += self._source.from_slopes(layout.differences(0), here)[0]
        else:
            flow = 1 - form.mass
            push = layout.row(("push", flow)) + (layout.kicks()[flow] if form.ground else ZERO)
            rates = layout.pair(rates[0], net[flow] + push / layout.spacing)
            if form.depth is not None:
                # Friction has no bound as the water thins. Slowing the flow's change keeps its steady state.
                rates[flow] /= greatest(layout.place("step") * stiffness[flow], 1)
                stiffness = []
        loop.store(layout.vector("rate"), rates)
        speeds = [
            layout.row("face speed", side) * greatest(self._weight(layout.beside(side)) / weight, 1)
            for side in (LEFT, RIGHT)
        ]
        fastest = greatest(*speeds) / layout.spacing + total(stiffness)
        loop.maxima.append((layout.place("fastest"), where(layout.constant("is own"), fastest, 0)))
        return loop

    def _show(self) -> Loop:
        layout, form, loop, is_own = self.cells, self.form, Loop(), self.cells.constant("is own")
        state = layout.vector("state")
        here = layout.of_state(state, layout.coefficients(0))
        shown = at(form.shown, here)
        if layout.size == 1 and form.system.flow:
            # A cell that a queue's tail is in has a density between two, whose own flow no car has.
            passing = (layout.vector("flux")[0] + layout.vector("flux", 1)[0]) * 0.5
            shown[[*form.system.quantities].index(form.system.flow)] = passing
        loop.store([layout.row(("shown", k)) for k in range(len(shown))], shown)
        (carrying, own), is_sound = layout.waves(here), every([*at(form.conditions, here), is_finite(state)])
        strain = layout.row("strain") if layout.size > 1 and form.depth is None else ZERO
        loop.store([*map(layout.row, DIAGNOSTICS)], [is_sound, abs(carrying) / (own + TINY), strain])
        if form.depth is not None:
            is_deep = state[form.depth] > _THIN * layout.place("deepest before")
            loop.maxima.append((layout.place("deepest"), where(is_own, state[form.depth], 0)))
            loop.maxima.append((layout.place("deep speed"), where(is_own * is_deep, abs(carrying) + own, 0)))
        return loop

    def _moves(self) -> tuple[Array, Array]:
        """Returns rows of an end's row and the cells' rows that it takes at a start and at a stop; and of
        those that it gives to its face.
        """
        form, size = self.form, self.cells.size
        taken: list[tuple[object, ...]] = [(("side", i), ("side 0", i), ("side 1", i)) for i in range(size)]
        given: list[tuple[object, ...]] = [("through", ("flux", form.mass)), ("speed", "face speed")]
        if size == 1:
            taken += [("able", "supply", "demand"), ("inner speed", "speed", "speed")]
            taken += [(key, key, key) for key in ("critical", "capacity", "fastest")]
        else:
            given.append(("flux", ("flux", 1 - form.mass)))
        if form.ground:
            taken.append(("bed", ("bed", LEFT), ("bed", RIGHT)))
            given.append(("zero", ("kick", 1 - form.mass)))

        def numbers(moves: list[tuple[object, ...]]) -> Array:
            rows = [[self.ends.row(end), *map(self.cells.row, cells)] for end, *cells in moves]
            return np.array([[each.value[0] for each in row] for row in rows], float)

        return numbers(taken), numbers(given)

    @cached_property
    def tangents(self) -> Machine:
        """The loops of the rate, which also carry a derivative of each row in a second matrix under the
        first.
        """

        def carried(loop: Loop | None, layout: NetworkLayout) -> Loop | None:
            def rate_of(leaf: Node) -> Node:
                is_moving = leaf.op == "fixed" and leaf.value[0] not in layout.given
                return in_fixed(leaf.value[0] + len(layout.rows), leaf.value[1]) if is_moving else ZERO

            moving = loop and Loop([pair for pair in loop.stores if pair[0].value[0] not in layout.given])
            return moving and carrying(moving, rate_of)

        on_cells = [carried(loop, self.cells) for loop in self._loops[: kernels.AT_ENDS]]
        return Machine([*on_cells, carried(self._loops[kernels.AT_ENDS], self.ends), None, None, None])


@lru_cache(maxsize=16)
def program_for(form: NetworkForm) -> Program:
    return Program(form)
