"""A single law on a network. Each face passes the less of what one side can send and the other can take."""

from __future__ import annotations

from collections.abc import Callable

from ...expressions.algebra import ONE, ZERO, Values, along, at, every, greatest, least, where
from ...expressions.loops import Loop
from ...expressions.tree import Node, number, simplified
from ..cells.sources import Source
from ..cells.splitting import limited
from ..volumes.layout import LEFT, RIGHT
from .form import NetworkLayout

UNBOUNDED = 1e12  # a density that stands for none, if the flux has no maximum
_BISECTIONS = 48  # of 24 decades, which leave 2e-13 of the density


def _last(holds: Callable[[Node], Node], low: Node) -> Node:
    """Returns the greatest density at which something still holds, from `low` up."""
    high = number(UNBOUNDED)
    for _ in range(_BISECTIONS):
        middle = simplified("sqrt", low * high)
        is_below = holds(middle)
        low, high = where(is_below, middle, low), where(is_below, high, middle)
    return low


def _flux_and_slope(layout: NetworkLayout, density: Node, rows: Values) -> tuple[Node, Node]:
    form, here = layout.form, layout.at([density], rows)
    return at(form.flux, here)[0], along(form.flux, {form.variables[0]: ONE}, here)[0]


def demand_and_supply(layout: NetworkLayout, density: Node, rows: Values) -> tuple[Node, Node, Node]:
    """Returns what a road at this density can send and take, and a bound on the speed of its waves."""
    (flux, slope), capacity = _flux_and_slope(layout, density, rows), layout.constant("capacity")
    is_free, flux = density < layout.constant("critical"), greatest(flux, 0)
    speed = greatest(abs(slope), layout.constant("fastest"))
    return where(is_free, flux, capacity), where(is_free, capacity, flux), speed


class Roads:
    """A cell's coefficients hold up to its sides, so that none of its states passes its own jam."""

    def __init__(self, layout: NetworkLayout, source: Source) -> None:
        self._layout, self._source, self._rows = layout, source, layout.coefficients(0)

    def capacities(self) -> Loop:
        """Finds where each cell's flux is greatest. A queue may send waves as fast as any up to the jam."""
        layout, rows, loop = self._layout, self._rows, Loop()
        critical = _last(lambda u: _flux_and_slope(layout, u, rows)[1] > 0, number(1 / UNBOUNDED))
        jam = _last(lambda u: _flux_and_slope(layout, u, rows)[0] > 0, critical)
        speeds = [abs(_flux_and_slope(layout, u, rows)[1]) for u in (number(1 / UNBOUNDED), jam)]
        fastest = where(critical < 0.5 * UNBOUNDED, greatest(*speeds), 0)
        places = [layout.constant(key) for key in ("critical", "capacity", "fastest")]
        loop.store(places, [critical, greatest(_flux_and_slope(layout, critical, rows)[0], 0), fastest])
        return loop

    def reconstruct(self) -> Loop:
        layout, rows, loop = self._layout, self._rows, Loop()
        three = [layout.vector("state", offset)[0] for offset in (-1, 0, 1)]
        slope = where(layout.constant("before") + layout.constant("after"), ZERO, limited("steep", three))
        sides = [three[1] + (side - 0.5) * slope for side in (LEFT, RIGHT)]
        holds = every(layout.admits([each], rows) for each in sides)
        left, right = (where(holds, each, three[1]) for each in sides)
        (_, supply, first), (demand, _, second) = (
            demand_and_supply(layout, each, rows) for each in (left, right)
        )
        loop.store(
            [
                *layout.vector("side 0"),
                *layout.vector("side 1"),
                *map(layout.row, ("supply", "demand", "speed")),
            ],
            [left, right, supply, demand, greatest(first, second)],
        )
        return loop

    def fluxes(self) -> Loop:
        layout, loop = self._layout, Loop()
        flux, speed = least(layout.row("demand", -1), layout.row("supply")), layout.row("speed")
        layout.store_flux(loop, [flux], [ZERO], greatest(layout.row("speed", -1), speed))
        return loop
