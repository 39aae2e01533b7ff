"""A system as the loops of `fv` see it, with the choices that shape them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any, NamedTuple

from ...expressions.algebra import ZERO, Trees, along, at, jacobian, replaced, solved_pair, together
from ...expressions.degree import degree
from ...expressions.tree import Node, name
from ...problem.system import System
from ..cells.form import Form
from .junction import Junction


class Choices(NamedTuple):
    """`limiter` is "none", "gentle", "steep", "smooth" for PETSc's integrators, or "weno".

    In a medium that `is_layered` the coefficients are constant between their jumps. A flux that
    `hides_speeds` may be faster between two states than at either.
    """

    limiter: str
    is_on_ts: bool = False
    has_implicit_waves: bool = False
    is_layered: bool = False
    hides_speeds: bool = False

    @property
    def has_own_step(self) -> bool:
        """True for Hancock's step. Otherwise the loops give the rate of change, for stages to combine."""
        return not self.is_on_ts and self.limiter != "weno"


class FaceForm(Form):
    """The `smooth` quantities are those that get slopes.

    Where coefficients vary they are the junction's, if those are fit for it. A state is then found from them
    by a step of Newton's method from the cell's own, and the faces `hold_states`.

    `maxima` and `arrival` are the trees that a run keeps maps of.
    """

    def __init__(
        self, system: System, zeros: Collection[str], data_range: tuple[float, float], choices: Choices,
        junction: Junction | None, maxima: Trees = (), arrival: Trees = (),
    ) -> None:  # fmt: skip
        super().__init__(system, zeros, data_range)
        self.choices = choices
        self.forces = {
            self.slopes[key] for key in (junction.forces if junction else ()) if key in self.slopes
        }
        self.varies = bool(self.jumping or {*self.slopes.values()} - {self.ground})
        self.junction = self.inside(junction.trees) if junction and self.varies else []
        self.holds_states = choices.limiter == "weno" or (junction is not None and self._suits(junction))
        if choices.limiter == "weno":
            self._smoothed(list(map(name, self.variables)), list(map(name, self.smooth_names)))
        elif self.holds_states:
            self._smoothed(self.junction, self._newton_step())
        self.has_kinks = self.holds_states and choices.limiter not in ("weno", "none")
        self.speeds = self.short(self.inside(system.speeds))
        self.eigenvalues = self.inside(system.spectrum) if self.junction else []
        self.gradients = dict(zip(system.gradients, self.inside(system.gradients.values()), strict=True))
        self.viscous = self.inside(map(self._viscous_part, system.whole_flux, system.flux))
        (self.diffusivity,) = self.inside([system.diffusivity if system.gradients else ZERO])
        self.maxima, self.arrival = self.inside(maxima), self.inside(arrival)
        self.has_contact = system.equation.contact and len(self.variables) > 2
        own = {None if self.depth is None else self.flux[self.depth].value} & {*self.variables}
        self.flow = self.variables.index(str(own.pop())) if own else None  # the flux of a depth
        self.kicked = [i for i, tree in enumerate(self.source) if not tree.names.isdisjoint(self.slopes)]

    def _suits(self, junction: Junction) -> bool:
        """The fluxes do not tell the state where a wave stands still, as one may in a flow."""
        system = self.system
        return (
            bool(self.junction)
            and not system.ground
            and (bool(junction.names) or not system.has_variables(system.spectrum[0]))
        )

    def _smoothed(self, quantities: list[Node], states: list[Node]) -> None:
        self.smooth, self.from_smooth, self.short_flux = quantities, states, self.flux
        self.sharp = [False] * len(quantities)

    def _newton_step(self) -> list[Node]:
        misses = [name(key) - tree for key, tree in zip(self.smooth_names, self.junction, strict=True)]
        changes = solved_pair(jacobian(self.junction, self.variables, {}), misses)
        return [name(key) + each for key, each in zip(self.variables, changes, strict=True)]

    def _viscous_part(self, whole: Node, inviscid: Node) -> Node:
        gradients = self.system.gradients
        as_one = at([whole], dict.fromkeys(gradients, name("gradient")))[0]
        if degree(as_one, "gradient") <= 1:  # which spares the round-off of a difference
            return along([whole], {key: name(key) for key in gradients}, {})[0]
        return whole - inviscid

    def short(self, trees: Trees) -> list[Node]:
        """Returns the trees with the smoothed quantities as names, where the faces hold those."""
        pairs = [] if self.holds_states else zip(self.smooth_names, self.smooth, strict=True)
        found = {key: tree for key, tree in pairs if tree.args}
        return replaced(trees, list(found.values()), list(map(name, found)))

    @cached_property
    def averaged(self) -> set[str]:
        """The rows that only the source has, whose means it takes. The others are values at points."""
        others = together(tree for tree in self.trees() if tree not in self.source or tree in self.flux)
        return self.rows.keys() - others.names - {*self.slopes.values()}

    def trees(self) -> list[Node]:
        more: list[Iterable[Node]] = [
            self.speeds, self.junction, self.eigenvalues, self.gradients.values(), self.viscous,
            [self.diffusivity], self.maxima, self.arrival,
        ]  # fmt: skip
        return [*super().trees(), *(tree for group in more for tree in group)]

    @cached_property
    def shape(self) -> tuple[Any, ...]:
        own = (self.choices, self.holds_states, self.has_contact, len(self.maxima), len(self.arrival))
        return (*super().shape, *own, *self.gradients, *sorted(self.forces))
