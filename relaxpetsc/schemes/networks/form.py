"""A network's system as its loops see it, and where they keep things."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from ...expressions.algebra import ONE, ZERO, Trees, Values, at, distinct, together
from ...expressions.loops import in_fixed
from ...expressions.tree import Node, name, number
from ...problem.network.system import NetworkSystem
from ..volumes.cuts import NO_SILL
from ..volumes.form import Choices, FaceForm
from ..volumes.layout import FaceLayout

CENTRE, LEFT_SIDE, RIGHT_SIDE = range(3)  # the blocks of coefficients
AN_END, AN_OUTFLOW = 1.0, 2.0  # what lies before an edge's first cell, or after its last


class NetworkForm(FaceForm):
    """`junction` has the level and the flow, and `at_level` the variable `mass` that goes with a given level.

    `shown` are the quantities, and then the trees of the maps. `conditions_of_links` are the distinct ones.
    """

    system: NetworkSystem

    def __init__(self, system: NetworkSystem, zeros: Collection[str], maps: Trees) -> None:
        super().__init__(system, zeros, (0.0, 0.0), Choices("smooth", is_on_ts=True), None)
        self.mass, self.given = system.mass, f"given {system.level}"
        self.shown = self.inside([*system.quantities.values(), *maps])
        (self.weight,) = self.inside([system.weight])
        self.is_carried = system.has_variables(system.spectrum[0])  # as gas and rivers carry their waves
        self.at_level = list[Node]()
        if len(self.variables) > 1:
            other = self.variables[1 - self.mass]
            self.junction = self.inside([system.givable[system.level], system.givable[system.flow]])
            state = system.state_from({system.level: name(self.given), other: name(other)})
            self.at_level = self.inside([state[self.mass]])
        self.conditions_of_links = [each.tree for each in system.distinct_conditions]

    def trees(self) -> list[Node]:
        return [*super().trees(), *self.shown, self.weight, *self.at_level]

    @cached_property
    def is_timed(self) -> bool:
        return bool(self.timed) or self.system.has_timed_columns

    @cached_property
    def shape(self) -> tuple[Any, ...]:
        system, (listing, roots) = self.system, distinct(self.conditions_of_links)
        names = (system.level, system.flow, *system.quantities, *system.link_settings)
        return (*super().shape, self.mass, len(self.shown), *listing, *roots, *names)

    @cached_property
    def has_mass_source(self) -> bool:
        plain = at([self.source[self.mass]], dict.fromkeys(self.slopes, ZERO))[0]
        return not plain.equals(0)

    @cached_property
    def has_friction(self) -> bool:
        """True if its source depends on the flow, and so damps waves."""
        plain = together(at(self.source, dict.fromkeys(self.slopes, ZERO)))
        return len(self.variables) > 1 and self.variables[1 - self.mass] in plain.names


class NetworkLayout(FaceLayout):
    """Gives out the rows of one matrix, with a column for each cell, each end or each link.

    It begins with the rows that the kernels know by their numbers. Those in `given` have no derivative.
    """

    form: NetworkForm

    def __init__(
        self, form: NetworkForm, known: Sequence[object], beside: NetworkLayout | None = None
    ) -> None:
        super().__init__(form, 1.0)
        self.rows, self.given = {key: row for row, key in enumerate(known)}, set[int]()
        self.places = beside.places if beside else self.places
        self.spacing = self.constant("spacing")
        self.is_plain, self.is_next_plain, self.sill = ONE, ONE, number(NO_SILL)

    def row(self, key: object, offset: int = 0) -> Node:
        if key == "parents' speed":  # one speed caps all thin water
            return self.place("cap")
        return in_fixed(self.rows.setdefault(key, len(self.rows)), offset)

    def constant(self, key: object, offset: int = 0) -> Node:
        """Returns a row that the state does not change."""
        self.given.add((found := self.row(key, offset)).value[0])
        return found

    def _block(self, block: int, offset: int) -> dict[str, Node]:
        return {key: self.constant((block, key), offset) for key in self.form.rows}

    def share(self, part: str) -> float:
        return 1.0

    def pair(self, of_mass: Node, of_flow: Node) -> list[Node]:
        """Returns these in the order of the variables."""
        return [of_flow, of_mass] if self.form.mass else [of_mass, of_flow]

    def waves(self, here: Values) -> tuple[Node, Node]:
        """Returns the speed that carries the waves, and their own."""
        slowest, fastest = at(self.form.speeds, here)
        return (fastest + slowest) * 0.5, (fastest - slowest) * 0.5
