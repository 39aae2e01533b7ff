"""The solution of `fv` at one time. It is never interpolated across a jump or a crest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ...arrays import Array
from ...expressions.algebra import jacobian, solved_pair
from ...expressions.tree import Node, name
from ...mesh.field import Field
from ...problem.system import System
from ..cells.field import CellField, cells_between
from .cuts import Cuts, spans_of
from .weno import quartic_weights

_NEWTON_STEPS = 6  # from a state that is interpolated; for quantities that are linear in it, one is exact
_SMOOTH = 0.25  # of the sum of five cells' differences. With a greater fourth difference they hold a jump


@lru_cache(maxsize=32)
def _from_depth(system: System) -> Node:
    """Returns the variable on a ground, from the depth that has its name."""
    assert system.ground
    names = [
        system.smooth[i] if i == system.ground.variable else key for i, key in enumerate(system.variables)
    ]
    return system.state_from(dict(zip(names, map(name, system.variables), strict=True)))[
        system.ground.variable
    ]


@lru_cache(maxsize=32)
def _with_jacobian(trees: tuple[Node, ...], variables: tuple[str, ...]) -> list[Node]:
    return [*trees, *(each for row in jacobian(trees, variables, {}) for each in row)]


@dataclass(frozen=True, eq=False)
class VolumeField(CellField):
    """What is joined between the centres is a depth and not its area, and a junction's `continuous`
    quantities.
    """

    cuts: Cuts
    continuous: tuple[Node, ...]

    def cell_places(self) -> Array:
        return (
            spans_of(self.cuts, self.mesh, self.partition).middles
            if len(self.cuts.faces)
            else self.positions()
        )

    def cells_round(self, places: Array) -> tuple[Array, Array]:
        mesh, (faces, at, *_) = self.mesh, self.cuts
        if not len(faces):
            return super().cells_round(places)
        at = (at - mesh.domain[0]) / mesh.spacing
        if self.law.system.periodic:
            faces, at = (
                np.concatenate([each + turn * mesh.cells for turn in range(-2, 3)]) for each in (faces, at)
            )
        else:
            faces, at = np.r_[0, faces, mesh.cells], np.r_[-np.inf, at, np.inf]
        after = np.searchsorted(np.maximum.accumulate(at), places, "right")
        lowest = faces[after - 1] if self.law.system.periodic else faces[after - 1].clip(max=mesh.cells - 1)
        return cells_between(places, lowest, np.maximum(faces[after] - 1, lowest))

    def rows(self, state: Array | None = None, cells: Array | slice = slice(None)) -> Array:
        law, system = self.law, self.law.system
        state = self.coefficients[:, cells] if state is None else state
        if self.continuous:
            return np.concatenate([state, law(self.continuous, self.cell_places()[cells], 0.0, state)])
        if not system.ground:
            return state
        depth = state[system.ground.variable]
        if system.equation.inverse:
            state = state.copy()
            depth = state[system.ground.variable] = law(
                [system.depth], self.cell_places()[cells], self.time, state
            )[0]
        if self.ground is None:
            return state
        behind, ahead = self.ground[::2][cells], self.ground[1::2][cells]
        rise = np.broadcast_to(np.abs(ahead - behind) / 2, depth.shape)
        return np.concatenate([state, [depth + (behind + ahead) / 2, rise]])

    @property
    def signs(self) -> Array:
        system, signs = self.law.system, super().signs
        for index, tree in enumerate(self.continuous):  # a quantity of a flow alone is a flow
            signs[2 + index] = -1.0 if tree.names & {*system.variables} <= {*system.equation.reflect} else 1.0
        return signs

    def state_of(self, rows: Array, x: Array, t: Array | float) -> Array:
        law, system = self.law, self.law.system
        state = first = rows[: len(system.variables)]
        if system.ground and system.equation.inverse:
            state = state.copy()
            state[system.ground.variable] = law([_from_depth(system)], x, t, state)[0]
        for _ in range(_NEWTON_STEPS if self.continuous else 0):
            p, q, a, b, c, d = law(_with_jacobian(self.continuous, system.variables), x, t, state)
            with np.errstate(all="ignore"):
                change = np.array(solved_pair([(a, b), (c, d)], [rows[2] - p, rows[3] - q]))
            state = np.where(np.isfinite(change).all(axis=0), state + change, first)
            if not (np.abs(change) > 1e-7 * np.abs(state).max(axis=1, keepdims=True, initial=0)).any():
                break
        return state


@dataclass(frozen=True, eq=False)
class QuarticField(VolumeField):
    """The solution of the fifth order: the quartic of five cells' averages, wherever those are smooth."""

    def all_near(self, places: Array, slack: int = 0, quantities: Sequence[str] = ()) -> Array:
        law, mesh, partition, halo = self.law, self.mesh, self.partition, slack + 5
        plain, averages = (
            super().all_near(places, slack, law.system.variables),
            partition.fetch(self.coefficients, 0, halo, halo),
        )
        middles = np.floor(places).astype(int)
        middles = middles if law.system.periodic else middles.clip(2, mesh.cells - 3)
        five = averages[:, middles + np.arange(-2, 3)[:, None] - partition.start + halo]
        changes = five - five[:, 2:3]
        state = five[:, 2] + (quartic_weights(places - middles - 0.5) * changes).sum(axis=1)
        rough = np.abs(np.diff(changes, 4, axis=1)[:, 0]) - _SMOOTH * np.abs(np.diff(changes, axis=1)).sum(
            axis=1
        )
        # Round-off on a level is no jump.
        state = np.where(rough <= 1e-12 * np.abs(five[:, 2]), state, plain)
        x = mesh.domain[0] + mesh.spacing * places
        state = np.where(law(law.system.conditions.values(), x, self.time, state).all(axis=0), state, plain)
        return law(
            [law.system.quantities[name] for name in quantities or law.system.quantities], x, self.time, state
        )

    def sample_series(self, fields: Sequence[Self], shares: Array) -> Array:
        return Field.sample_series(self, fields, shares)
