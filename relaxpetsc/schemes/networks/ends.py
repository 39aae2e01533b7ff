"""The loops over edges' ends and over links: what each passes, at the levels that its nodes have."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from ...expressions.algebra import ONE, ZERO, along, at, clip, greatest, least, total, where
from ...expressions.loops import Loop
from ...expressions.tree import Node, name, number, simplified
from ..cells.layout import TINY, chosen, is_finite
from .form import NetworkLayout
from .roads import demand_and_supply

NO_FLOOR = -1e150
_SLOW = 0.5  # of the critical inflow. Up to this, the momentum flux follows from the one wave that enters


class Passing(NamedTuple):
    """At an end: the state there, the flow into the edge, the momentum's flux, and the fastest wave."""

    state: list[Node]
    inflow: Node
    flux: Node
    speed: Node


class Ends:
    """One wave enters the edge, and takes its state to the node's level."""

    def __init__(self, layout: NetworkLayout) -> None:
        self._layout, self._form, form = layout, layout.form, layout.form
        self._rows = layout.coefficients(0) | ({form.ground: layout.row("bed")} if form.ground else {})
        self._inside = layout.of_face(layout.vector("side"), self._rows)
        self._inward, self._is_outflow = layout.constant("inward"), layout.constant("is outflow")

    def _passing(self, level: Node) -> Passing:
        layout, form, inside, inward = self._layout, self._form, self._inside, self._inward
        state, fluxes, mass, flow = layout.state_in(inside), at(form.flux, inside), form.mass, 1 - form.mass
        (given,), (carrying, own) = at(form.at_level, inside | {form.given: level}), layout.waves(inside)
        held, entering = given, inward * carrying + own
        if form.is_carried:
            given = greatest(given, 0)
            outer = layout.waves(layout.of_state(layout.pair(given, ZERO), self._rows))[1]
            entering = greatest(inward * carrying + greatest(own, outer), 0)
            # A lower level than that at which the outflow is critical draws no more.
            held = where(
                entering > 0, greatest(given, own * state[mass] / (entering + own + TINY)), state[mass]
            )
        inflow, rush = inward * fluxes[mass] + entering * (held - state[mass]), ZERO
        if form.is_carried:  # nor does any level drive in more than its critical flow
            rush = clip((inflow / (given * outer + TINY) - _SLOW) / (1 - _SLOW), 0, 1)
            inflow, held = least(inflow, given * outer), where(rush > 0, given, held)
        (rate,) = along([form.flux[mass]], {form.variables[flow]: ONE}, inside)
        end = layout.pair(held, state[flow] + (inward * inflow - fluxes[mass]) / rate)
        flux, speed = fluxes[flow] + inward * entering * (end[flow] - state[flow]), abs(carrying) + own
        if form.is_carried:
            whole = at(form.flux, layout.of_state(end, self._rows))[flow]
            flux, speed = (
                where(rush > 0, flux + rush * (whole - flux), flux),
                greatest(speed, entering + rush * outer),
            )
        free, weight = self._is_outflow, at([form.weight], inside)[0]
        inflow = weight * where(free, inward * fluxes[mass], inflow)
        return Passing(chosen(free, state, end), inflow, where(free, fluxes[flow], flux), speed)

    def loop(self) -> Loop:
        layout, form, inside, loop = self._layout, self._form, self._inside, Loop()
        _, inflow, flux, speed = self._passing(name("level"))
        (slope,) = along([inflow], {"level": ONE}, {})  # which a square root lacks on dry ground
        trees = [inflow, where(is_finite([slope]), slope, 0), self._inward * inflow, flux, speed]
        places = [layout.row(key) for key in ("inflow", "slope", "through", "flux", "speed")]
        loop.store(places, at(trees, {"level": layout.row("level")}))
        level, floor = at(form.junction, inside)[0], number(NO_FLOOR)
        if form.depth is not None:
            floor = level - inside[form.smooth_names[form.depth]]
            level = where(inside[form.variables[form.depth]] > 0, level, NO_FLOOR)
        loop.store([layout.constant("inner level"), layout.constant("floor")], [level, floor])
        return loop

    def show(self) -> Loop:
        layout, loop = self._layout, Loop()
        passing = self._passing(layout.row("level"))
        shown = at(self._form.shown, layout.of_state(passing.state, self._rows))
        loop.store([layout.row(("shown", k)) for k in range(len(shown))], shown)
        is_fed = passing.state[self._form.mass] > layout.state_in(self._inside)[self._form.mass]
        loop.maxima.append((layout.place("deep speed"), where(is_fed, passing.speed, 0)))
        return loop


class RoadEnds:
    """An end passes no more than its road is `able` to.

    A given density, or an outflow, fixes what it passes.
    """

    def __init__(self, layout: NetworkLayout) -> None:
        self._layout = layout

    def loop(self) -> Loop:
        layout, loop = self._layout, Loop()
        inward, free, able = layout.constant("inward"), layout.constant("is outflow"), layout.row("able")
        beyond = where(free, layout.vector("side")[0], layout.row("level"))
        demand, supply, speed = demand_and_supply(layout, beyond, layout.coefficients(0))
        inflow = where(inward > 0, least(able, demand), -where(free, able, least(able, supply)))
        loop.store(
            [layout.row("inflow"), layout.row("speed")], [inflow, greatest(speed, layout.row("inner speed"))]
        )
        return loop

    def show(self) -> Loop:
        layout, form, loop = self._layout, self._layout.form, Loop()
        shown = at(form.shown, layout.of_state(layout.vector("side"), layout.coefficients(0)))
        for index, key in enumerate(form.system.quantities):
            shown[index] = layout.row("through") if key == form.system.flow else shown[index]
        loop.store([layout.row(("shown", k)) for k in range(len(shown))], shown)
        return loop


def links_loop(layout: NetworkLayout) -> Loop | None:
    """Stores by how much each link misses its condition, and the derivatives, all over the scales."""
    form, system, loop = layout.form, layout.form.system, Loop()
    if not form.conditions_of_links:
        return None
    keys = (f"{system.level}_from", f"{system.level}_to", system.flow)
    here = {key: layout.constant(("setting", key)) for key in system.link_settings}
    here |= dict(zip(keys, map(layout.row, ("before", "after", "flow")), strict=True))
    which, levels, flows = (
        layout.constant("condition"),
        layout.place("level scale"),
        layout.place("flow scale"),
    )
    numbered = list(enumerate(form.conditions_of_links))
    tree = reduce(
        lambda rest, each: where(name("which") < each[0] + 0.5, each[1], rest),
        numbered[-2::-1],
        numbered[-1][1],
    )
    here["which"], flow = which, here[system.flow]
    miss, still, moving = (at([tree], here | {system.flow: each})[0] for each in (flow, ZERO, flows))
    # A loss that goes as the flow's square has no slope at rest, so it is taken nearer to its root.
    root = where(abs(still - moving) > 0, flows * simplified("sqrt", abs(still / (still - moving))), 0)
    nearer = where(abs(flow) > 0.5 * root, flow, 0.5 * root)
    slopes = [along([tree], {key: ONE}, here)[0] for key in keys[:2]]
    slopes += along([tree], {system.flow: ONE}, here | {system.flow: nearer})
    slopes = [each * scale for each, scale in zip(slopes, (levels, levels, flows), strict=True)]
    size = total(map(abs, slopes)) + TINY
    places = [layout.row(key) for key in ("miss", "by before", "by after", "by flow")]
    loop.store(places, [each / size for each in (miss, *slopes)])
    return loop
