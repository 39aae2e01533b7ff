"""Refuses a network whose links and given levels leave no solution, or many."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...errors import InputError, quoted
from ...expressions.algebra import ONE, along
from .graph import parts_of
from .law import NetworkLaw

_FAR_ABOVE = (3e9, 2e9)  # levels before and after a link, at which any weir is drowned


def _responses(law: NetworkLaw) -> tuple[Array, Array, Array, Array]:
    """Returns whether each link's condition at t = 0 holds the level before it, that after it, and its flow.

    Last comes whether it only makes the two levels equal.
    """
    system, conditions = law.system, law.system.link_conditions
    keys = (f"{system.level}_from", f"{system.level}_to", system.flow)
    settings = dict(zip(system.link_settings, law.settings_in(law.drive(0.0)), strict=True))
    found = np.zeros((4, len(conditions)), bool)
    for index, each in enumerate(system.distinct_conditions):
        is_own = system.condition_numbers == index
        trees = [(along([each.tree], {key: ONE}, {})[0], _FAR_ABOVE) for key in keys]
        for row, (tree, levels) in enumerate([*trees, (each.tree, _FAR_ABOVE[:1] * 2)]):
            values = tree.evaluate(settings | dict(zip(keys, (*levels, 1.0), strict=True)))
            found[row] |= is_own & (values != 0)
    before, after, flow, is_unequal = found
    return before, after, flow, before & after & ~flow & ~is_unequal


class _Sets:
    """Disjoint sets, joined one at a time so that the join which closes a loop is known."""

    def __init__(self) -> None:
        self._parents = dict[int, int]()

    def root(self, item: int) -> int:
        while (parent := self._parents.get(item, item)) != item:
            self._parents[item] = self._parents.get(parent, parent)
            item = self._parents[item]
        return item

    def join(self, first: int, second: int) -> bool:
        """Returns False if they were in one set already."""
        first, second = self.root(first), self.root(second)
        self._parents[first] = second
        return first != second


def check_solvable(law: NetworkLaw) -> None:
    if len(law.system.variables) == 1:
        return
    before, after, flow, is_open = _responses(law)
    _check_links(law, before, after, flow, is_open)
    if law.system.is_steady:
        _check_levels(law, before, after)


def _check_links(law: NetworkLaw, before: Array, after: Array, flow: Array, is_open: Array) -> None:
    """A link that ignores its flow fixes a level, so it can close no loop. Open valves may, as they agree."""
    system, network, outside = law.system, law.system.network, -1
    levels, flows, rigid = _Sets(), _Sets(), np.flatnonzero(~flow & ~is_open).tolist()
    for start, stop in network.link_junctions[:, is_open].T.tolist():
        levels.join(start, stop)
        flows.join(start, stop)
    setters = dict[int, str]()
    for junction in np.intersect1d(np.flatnonzero(system.givers >= 0), network.link_junctions).tolist():
        own = f"the {system.level} given at {quoted(network.junction_name(junction))}"
        if (other := setters.setdefault(levels.root(junction), own)) != own:
            raise InputError(
                f"open valves join {other} to {own}, which are two controls on one node. Remove one."
            )
    for root in setters:
        levels.join(root, outside)
        flows.join(root, outside)
    for link in rigid:
        (start, stop), row = network.link_junctions[:, link].tolist(), network.links[link]
        own = f"the {network.kinds[row]} {quoted(network.names[row])}"
        held = (start if before[link] else outside, stop if after[link] else outside)
        is_fixed = levels.root(held[0]) == levels.root(held[1]) == levels.root(outside)
        if is_fixed and start != stop:
            node = quoted(network.nodes[network.ends[int(after[link]), row]])
            raise InputError(
                f"the node {node} has two controls: {own} sets its {system.level}, and so does another link "
                "or a given level. Remove one, or put an edge between them."
            )
        if not (levels.join(*held) and flows.join(start, stop)):
            raise InputError(
                f"{own} closes a loop of links, short pipes or given levels, round which any flow could go. "
                "Shut one of them, or put an edge in the loop."
            )


def _check_levels(law: NetworkLaw, before: Array, after: Array) -> None:
    """A steady state needs a level in each part."""
    system, network = law.system, law.system.network
    is_given = (system.givers >= 0) & (bool(system.ground) | ~system.is_outflow)
    is_set = is_given.copy()
    for side, holds in enumerate((before & ~after, after & ~before)):
        is_set[network.link_junctions[side, holds]] = True
    for joining, has_level in ((before & after, is_set), (before | after, is_given)):
        pairs = np.c_[network.edge_junctions.reshape(2, -1), network.link_junctions[:, joining]]
        parts = parts_of(network.junction_count, pairs)
        is_lost = ~np.isin(parts, parts[has_level])
        for junction in np.flatnonzero(is_lost & np.isin(parts, parts[network.edge_junctions]))[:1]:
            node = network.junction_name(junction)
            raise InputError(
                f"the part of the network with the node {quoted(node)} has no given level, and so no one "
                "steady "
                f'state. Give a node in it one, as --node "{node}: {system.level}=...", or give --initial.'
            )
