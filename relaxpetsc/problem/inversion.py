"""A single law's variable at an end, from a quantity that is not linear in it, such as a road's flow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.algebra import ONE, along, every, together
from ..expressions.tree import Node, name

_SIZES = np.geomspace(1e-12, 1e12, 4801)  # of the variable, a percent apart, in any unit that it may have
_REFINEMENTS = 3  # Newton steps from a table that is good to a percent
_BISECTIONS = 50


class Inverse:
    """Takes the quantity's values, and then those of `names`, to the variable's.

    Of the states with such a value it gives one whose wave enters: a free flow at a road's left end, and a
    queue at the right. Of several, it gives the least in size.
    """

    def __init__(self, key: str, quantity: Node, variable: str, entering: Sequence[Node], side: str) -> None:
        """`entering` are the conditions on a state that may be given there."""
        self._word, self._variable, self._side = key, variable, side
        (slope,) = along([quantity], {variable: ONE}, {})
        self._trees = together([quantity, slope, every(entering)])
        self.names = sorted(self._trees.names - {variable})
        self._branches = lru_cache(maxsize=8)(self._find_branches)

    def tree(self, value: Node) -> Node:
        return Node("call", (value, *map(name, self.names)), self)

    def _at(self, u: Array, known: Sequence[float]) -> list[Array]:
        values = self._trees.evaluate({**dict(zip(self.names, known, strict=True)), self._variable: u})
        return [np.broadcast_to(each, u.shape) for each in values]

    def _signs(self, u: Array, known: Sequence[float]) -> Array:
        """Returns whether the quantity rises or falls, and zero for a state that may not be given."""
        value, slope, enters = self._at(u, known)
        return np.where(np.isfinite(value) & (enters != 0), np.sign(np.nan_to_num(slope)), 0)

    def _find_branches(self, *known: float) -> list[tuple[Array, Array]]:
        """Rising values of the quantity with the variable's, for each stretch on which it is monotone."""
        u = np.r_[-_SIZES[::-1], 0, _SIZES]
        signs = self._signs(u, known)
        edges, found = np.r_[0, np.flatnonzero(np.diff(signs)) + 1, len(u)], []
        for first, stop in zip(edges, edges[1:], strict=False):
            if sign := signs[first]:
                inner, outer = u[[first, stop - 1]], u[[max(first - 1, 0), min(stop, len(u) - 1)]]
                for _ in range(_BISECTIONS):
                    middle = (inner + outer) / 2
                    belongs = self._signs(middle, known) == sign
                    inner, outer = np.where(belongs, middle, inner), np.where(belongs, outer, middle)
                own = np.r_[inner[0], u[first:stop], inner[1]][:: int(sign)]
                found.append((self._at(own, known)[0], own))
        return sorted(found, key=lambda branch: (np.abs(branch[1]).min(), -branch[1].max()))

    def __call__(self, wanted: Any, *known: Any) -> Array:
        known, wanted = tuple(float(np.ravel(each)[0]) for each in known), np.asarray(wanted, float)
        branches, slack = self._branches(*known), 1e-9 * np.abs(wanted).max() + 1e-12
        for values, u in branches:
            if values[0] - slack <= wanted.min() and wanted.max() <= values[-1] + slack:
                found = np.interp(wanted, values, u)
                for _ in range(_REFINEMENTS):
                    value, slope, _ = self._at(found, known)
                    better = (found + np.nan_to_num((wanted - value) / slope, posinf=0, neginf=0)).clip(
                        u.min(), u.max()
                    )
                    found = np.where(
                        np.abs(self._at(better, known)[0] - wanted) < np.abs(value - wanted), better, found
                    )
                return found
        reach = f"They give at most {max(values[-1] for values, _ in branches):.6g}. " if branches else ""
        raise InputError(
            f"no state whose wave enters at the {self._side} end has {self._word} = {wanted.max():.6g}. "
            f"{reach}Change the data, give {self._variable} there, or use --{self._side} outflow."
        )
