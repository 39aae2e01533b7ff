"""Refuses data and coefficients that cannot be, by the name of their edge or node."""

from __future__ import annotations

import numpy as np

from ...errors import InputError, quoted
from ...expressions.algebra import ZERO, together
from ...expressions.tree import name
from ...problem.network.graph import DEMAND
from ...problem.network.reading import PRIORITY, SHARE
from ...problem.network.solvability import check_solvable
from ...problem.problem import check_data as check_problem
from .setup import NetworkSetup

_SHARES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # of each edge, at which it is tried
_LITTLE = 1e-9  # of a single law's scale


def check_data(setup: NetworkSetup) -> None:
    check_problem(setup.problem)
    check_solvable(setup.law)
    _check_levels(setup)
    _check_edges(setup)
    if len(setup.law.system.variables) == 1:
        _check_roads(setup)


def _fault(
    setup: NetworkSetup, edges: np.ndarray, x: np.ndarray, state: np.ndarray
) -> tuple[int, str] | None:
    """Returns the first of these states that cannot be, and why."""
    law, system = setup.law, setup.law.system
    no_slopes = dict.fromkeys(system.slopes, 0.0)
    holds = law.on_edges(system.conditions.values(), edges, x, 0.0, state)
    others = law.on_edges([*system.flux, *system.source, system.speed], edges, x, 0.0, state, **no_slopes)
    tests = [
        (own == 0, f"'{system.equation.admissible[key]}' fails")
        for key, own in zip(system.conditions, holds, strict=True)
    ]
    tests.append(
        (~np.isfinite(np.r_[state, others]).all(axis=0), "the state, the flux or the source is not finite")
    )
    return next(((int(failed.argmax()), text) for failed, text in tests if failed.any()), None)


def _check_edges(setup: NetworkSetup) -> None:
    network = setup.mesh.network
    edges = np.repeat(np.arange(len(network.edges)), len(_SHARES))
    x = network.lengths[edges] * np.tile(_SHARES, len(network.edges))
    if found := _fault(setup, edges, x, setup.scales.first_state(edges, x)):
        index, cause = found
        raise InputError(
            f"in the edge {quoted(network.edge_name(edges[index]))} at x = {x[index]:.6g}, {cause}. Change "
            "its columns, the initial data or the parameters."
        )


def _check_levels(setup: NetworkSetup) -> None:
    law, system, network = setup.law, setup.law.system, setup.mesh.network
    nodes = np.array([node for node, each in system.at_nodes.items() if each.quantity != DEMAND], int)
    ends = np.maximum(network.shown_ends[network.junctions[nodes]], 0)
    edges, x = network.at_ends(ends)
    given = {key: ZERO for key in system.variables if key != system.variables[system.mass]} | {
        system.level: name("given")
    }
    # What the coefficients alone must meet is their edge's fault, and not the node's.
    trees = {key: tree for key, tree in system.conditions.items() if system.has_variables(together([tree]))}
    for levels in law.course(setup.problem.t_end).bounds[:, nodes]:
        state = law.on_edges(system.state_from(given), edges, x, given=levels)
        for key, holds in zip(trees, law.on_edges(trees.values(), edges, x, 0.0, state), strict=True):
            for index in np.flatnonzero(holds == 0)[:1]:
                raise InputError(
                    f"the node {quoted(network.nodes[nodes[index]])} is given {system.level} = "
                    f"{levels[index]:.6g}, where '{system.equation.admissible[key]}' fails. Change it."
                )


def _check_roads(setup: NetworkSetup) -> None:
    law, system, network = setup.law, setup.law.system, setup.mesh.network
    edges, x = np.arange(len(network.edges)), network.lengths / 2
    little = np.full((1, len(edges)), _LITTLE * setup.scales.level)
    at_zero, slopes = (
        law.on_edges(system.flux, edges, x, 0.0, 0 * little)[0],
        law.on_edges(system.jacobian[0], edges, x, 0.0, little)[0],
    )
    for edge in np.flatnonzero((at_zero != 0) | (slopes < 0))[:1]:
        raise InputError(
            f"in the edge {quoted(network.edge_name(edge))}, the flux does not rise from zero. A single law "
            "on a network needs that, as a road has it. Change it, or turn the edge."
        )
    nodes = np.array([node for node, each in system.at_nodes.items() if each.quantity != DEMAND], int)
    for node in nodes[law.course(setup.problem.t_end).bounds[0, nodes] < 0][:1]:
        raise InputError(
            f"the node {quoted(network.nodes[node])} is given a negative {system.level}, which a single law "
            "on a network cannot carry. Change it."
        )
    for key in {SHARE, PRIORITY} & system.defined.keys():
        for edge in np.flatnonzero(law.on_edges([system.resolved(name(key))], edges, x)[0] < 0)[:1]:
            raise InputError(f"the edge {quoted(network.edge_name(edge))} has a negative {key}. Change it.")
