"""What holds across a jump in a coefficient: as the equation declares it, or as its own terms imply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...expressions.algebra import ONE, ZERO, along, at, jacobian, together
from ...expressions.tree import Node, name
from ...problem.definitions import Definitions, reached
from ...problem.system import System
from ...problem.system_law import SystemLaw

_SAMPLES = 16  # of the initial states, at which a quantity is tried
_UNCHANGED = 1e-9  # of the terms that must cancel


class Junction(NamedTuple):
    """The quantities that are continuous, of two variables: a level and a flow, or else the two fluxes.

    `forces` are the slopes in the source that it leaves out, as gravity in a pipe whose pressure is equal.
    """

    trees: tuple[Node, ...]
    names: tuple[str, ...] = ()
    forces: frozenset[str] = frozenset()


def junction_of(law: SystemLaw) -> Junction | None:
    """Returns None unless the system has two variables, and it is known what they keep across a jump."""
    system = law.system
    if len(system.variables) != 2:
        return None
    slopes = together(at(system.source, law.zeros)).names & system.slopes.keys()
    slopes -= {system.ground.slope} if system.ground else set()
    if names := tuple(system.equation.junction.values()):
        trees = tuple(system.resolved(name(key)) for key in names)
        return Junction(trees, names, frozenset(key for key in slopes if _is_force(system, key, names)))
    if not slopes:
        return None if system.ground else Junction(tuple(system.flux))
    return _inferred(law, sorted(slopes))


def _is_force(system: System, slope: str, names: tuple[str, ...]) -> bool:
    """A slope is one if it pushes on a state at rest, and neither the flux nor the junction knows of it."""
    known = reached([*(piece.tree for piece in system.equation.flux), *map(name, names)], system.defined)
    pushes = along(system.source, {slope: ONE}, dict.fromkeys(system.equation.reflect, ZERO))
    return slope.removesuffix("_x") not in known and not all(each.equals(0) for each in pushes)


def _inferred(law: SystemLaw, slopes: list[str]) -> Junction | None:
    """Looks among the system's quantities for two that a steady state keeps as the coefficients change.

    The flow must be kept by any state, and the level by one at rest.
    """
    system, coefficients = law.system, [key.removesuffix("_x") for key in slopes]
    defined = {key: tree for key, tree in system.defined.items() if key not in coefficients}
    resolve = Definitions(defined, system.variables)
    flux = [resolve(piece.tree) for piece in system.equation.flux]
    if "x" in together(flux).names:
        return None
    x, state = (each[..., :: max(len(law.scan[0]) // _SAMPLES, 1)] for each in law.scan)
    values = dict(zip(coefficients, law([system.slopes[key] for key in slopes], x), strict=True))
    is_flow = np.array([[key in system.equation.reflect] for key in system.variables])
    # Data is often at rest, or zero, where too much would seem to be kept.
    sizes = np.abs(state).max(axis=1, keepdims=True)
    state = state + 0.1 * np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def matrix(rows: list[list[Node]], states: Array) -> Array:
        found = law([each for row in rows for each in row], x, 0.0, states, **values)
        return found.T.reshape(len(x), len(rows), -1)

    def kept(states: Array) -> list[str]:
        pushes = np.array([law(along(system.source, {key: ONE}, {}), x, 0.0, states) for key in slopes]).T
        direct = matrix(jacobian(flux, coefficients, {}), states)
        (a, b), (c, d) = jacobian(flux, system.variables, {})
        inverse = matrix([[each / (a * d - b * c) for each in row] for row in ((d, -b), (-c, a))], states)
        changes, sizes = inverse @ (pushes - direct), np.abs(inverse) @ (np.abs(pushes) + np.abs(direct))
        found = []
        for key in system.givable:
            by_state, by_coefficient = (
                matrix(jacobian([resolve(name(key))], names, {}), states)
                for names in (system.variables, coefficients)
            )
            allowed = _UNCHANGED * (np.abs(by_state) @ sizes + np.abs(by_coefficient))
            found += [key] * bool((np.abs(by_state @ changes + by_coefficient) <= allowed).all())
        return found

    with np.errstate(all="ignore"):
        flows, levels = kept(state), kept(state * ~is_flow)
    for flow in sorted(flows, key=lambda key: system.givable[key].names.isdisjoint(system.equation.reflect)):
        for level in levels:
            trees = (system.givable[level], system.givable[flow])
            rates = matrix(jacobian(trees, system.variables, {}), state)
            if (np.abs(np.linalg.det(rates)) > _UNCHANGED * np.abs(rates).max(axis=2).prod(axis=1)).all():
                return Junction(trees, (level, flow))
    return None
