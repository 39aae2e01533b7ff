"""Between a problem's fields and curves: what the curves hold, and any quantity from them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, span
from ...expressions.algebra import at
from ...expressions.tree import Node, name
from ...mesh.field import Field
from ...parallel.partition import Partition
from ...problem.problem import Problem, system_of
from ...problem.system_law import SystemLaw
from . import curve_kernels as kernels
from .curves import kernel, ranges_of, thinned

_CELLS_AT_A_TIME = 2**15  # so that no rank holds a long run's whole field


class Reader:
    """The curves of a system hold its `smooth` quantities, such as density, velocity and pressure.

    Those are level across more of its waves, and their signs are what makes a state admissible.
    Methods take the values of `parameters` as numbers, or as columns with a row for each curve.
    """

    def __init__(self, problem: Problem) -> None:
        self._domain, self._length = problem.domain, problem.domain[1] - problem.domain[0]
        self._system = system_of(problem)
        self.periodic, self.names = not self._system or self._system.periodic, problem.quantities[:1]
        if system := self._system:
            self.names = system.smooth if set(system.smooth) <= system.quantities.keys() else system.variables

    def curve(self, field: Field) -> Array:
        """Collective. Returns a field as a curve, which is the same on all ranks and on any number
        of them.
        """
        partition, offset = field.partition, field.offset
        own = np.array([field.named(quantity).nodal() for quantity in self.names])
        highs, lows = np.reshape(partition.max([*own.max(axis=1), *-own.min(axis=1)]), (2, -1))
        ranges, pieces = ranges_of(np.array([[0, *highs], [0, *-lows]])), []
        for first in range(0, partition.cells, _CELLS_AT_A_TIME):
            cells = np.arange(first, min(first + _CELLS_AT_A_TIME, partition.cells))
            values = np.zeros((len(own), len(cells)))
            mine = (partition.start <= cells) & (cells < partition.stop)
            values[:, mine] = own[:, cells[mine] - partition.start]
            pieces.append(
                thinned(np.vstack([(cells + offset) / partition.cells, partition.sum(values)]).T, ranges)
            )
        return self.closed(np.concatenate(pieces))

    def closed(self, curve: Array) -> Array:
        """Carried on to both ends of the domain, and thinned."""
        left, right = curve[0, 1:], curve[-1, 1:]
        if self.periodic and (gap := curve[0, 0] + 1 - curve[-1, 0]) > 0:
            left = right = left + curve[0, 0] / gap * (right - left)
        return thinned(np.vstack([np.r_[0, left], curve, np.r_[1, right]]))

    def _held(self, curves: Array, column: int, x: Array) -> Array:
        found = np.empty((len(curves), len(x)))
        if not self._values_at(curves, column, x, self._domain[0], self._length, self.periodic, found):
            raise InputError(
                f"x spans {span(x.min(), x.max())}, beyond the domain {span(*self._domain)}. Keep it inside."
            )
        return found

    @cached_property
    def _values_at(self) -> Any:
        return kernel(kernels.values_at)

    @cached_property
    def _trees(self) -> tuple[dict[str, Node], list[Node]]:
        """The quantities, and the conditions on a state, in what the curves hold."""
        assert (system := self._system)
        state = dict(
            zip(system.variables, system.state_from({w: name(f"{w}'") for w in self.names}), strict=True)
        )
        quantities = dict(zip(system.quantities, at(system.quantities.values(), state), strict=True))
        return quantities, at(system.conditions.values(), state)

    def _evaluate(
        self, trees: list[Node], held: Any, x: Array, t: Any, parameters: Mapping[str, Any]
    ) -> Array:
        assert self._system
        # A default, such as a flat bed, gives way to a definition of that name.
        values = {**self._system.equation.parameters, **parameters}
        law = SystemLaw(
            self._system, {k: v for k, v in values.items() if k in self._system.parameters}, self._domain
        )
        known = {f"{quantity}'": values for quantity, values in zip(self.names, held, strict=True)}
        return law(trees, np.broadcast_to(x, held[0].shape), t, **known)

    def values(self, curves: Array, quantity: str, x: Array, t: Any, parameters: Mapping[str, Any]) -> Array:
        """Returns one quantity, by curve and x."""
        if quantity in self.names:
            return self._held(curves, 1 + self.names.index(quantity), x)
        return self.derived(self.all_held(curves, x), [quantity], x, t, parameters)[0]

    def all_held(self, curves: Array, x: Array) -> Array:
        """Returns the quantities that curves hold, by quantity, curve and x."""
        return np.array([self._held(curves, 1 + index, x) for index in range(len(self.names))])

    def derived(
        self, held: Array, names: Sequence[str], x: Array, t: Any, parameters: Mapping[str, Any]
    ) -> Array:
        """Any quantities, from what `all_held` gave."""
        others = [quantity for quantity in names if quantity not in self.names]
        trees = [self._trees[0][quantity] for quantity in others]
        found = [*held, *(self._evaluate(trees, held, x, t, parameters) if others else ())]
        return np.array([found[[*self.names, *others].index(quantity)] for quantity in names])

    def admits(self, curves: Array, t: Any, parameters: Mapping[str, Any]) -> Array:
        """Returns whether the states are admissible, by curve and vertex."""
        x = self._domain[0] + self._length * (
            curves[..., 0] % 1 if self.periodic else curves[..., 0].clip(0, 1)
        )
        return self._evaluate(self._trees[1], np.moveaxis(curves[..., 1:], 2, 0), x, t, parameters).all(
            axis=0
        )

    def admits_all(self, bounds: Array, t: float, parameters: Mapping[str, Any]) -> bool:
        """Returns True if every state within these bounds is admissible, as far as their corners show."""
        if not (self._system and self._system.conditions):
            return True
        corners = np.array([[*itertools.product((0.0, 0.5, 1.0), *bounds.T)]])
        return bool(self.admits(corners, t, parameters).all())

    def mend(self, curves: Array, t: Any, parameters: Mapping[str, Any]) -> None:
        """Gives each inadmissible vertex the state of an admissible one beside it."""
        admitted = self.admits(curves, t, parameters)
        for row in np.flatnonzero(~admitted.all(axis=1) & admitted.any(axis=1)):
            sound = np.flatnonzero(admitted[row])
            curves[row, :, 1:] = curves[
                row, sound[np.searchsorted(sound[:-1], np.arange(curves.shape[1]))], 1:
            ]

    def field(self, curve: Array, setup: Any, partition: Partition, time: float) -> Field:
        """Returns a curve as a field on the setup's grid.

        Hats get the equilibrium of the curve where they stand.
        """
        nodes, parameters = setup.mesh.nodes(partition.owned), setup.problem.parameters
        if setup.coefficient_names == setup.problem.variable_names:
            x = nodes + setup.mesh.spacing / 2
            rows = [
                self.values(curve, quantity, x, time, parameters)[0] for quantity in setup.coefficient_names
            ]
        else:
            moved = enumerate(nodes + speed * time for speed in setup.families.speeds)
            rows = [setup.equilibrium(self._held(curve, 1, x)[0])[family] for family, x in moved]
        return setup.field(partition, time, np.array(rows))
