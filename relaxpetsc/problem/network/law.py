"""A network's system with its parameters fixed: values along its edges, and its data in time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, quoted, warn
from ...expressions.algebra import ZERO, at, together
from ...expressions.polyline import Polyline
from ...expressions.tree import Node, name
from ...tables.tabulated import Tabulated, check_covers
from ..signals import Signal, line_in_time, signal_of
from ..system_law import SystemLaw
from .drive import Drive
from .graph import DEMAND
from .system import COLUMN, NetworkSystem

_DEEPEST = 20  # columns that each use the next; more must go in a circle
_SAME_TIME = 1e-9  # of the run, for two jumps


class Course(NamedTuple):
    """The data over a run: its signals, the times at which any jumps, and the drive's least and greatest."""

    signals: list[Signal]
    jumps: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class NetworkLaw(SystemLaw):
    """Called as an interval's law is, it has the coefficients of its longest edge, which serve for scales."""

    system: NetworkSystem

    def __post_init__(self) -> None:
        system, network = self.system, self.system.network
        for key in sorted(system.parameters - self.parameters.keys()):
            edges = [own[0] for tree, own in system.formulas.get(key, ()) if tree.value == key]
            links = [
                link for link, tree in system.link_settings.get(key, {}).items() if tree and tree.value == key
            ]
            for row in (*network.edges[edges], *network.links[links]):
                raise InputError(
                    f"the {network.kinds[row] or 'edge'} {quoted(network.names[row])} has no {key}. Give it "
                    f"one in the column {key}, or give --param {key}=..."
                )
        super().__post_init__()

    def __call__(self, trees: Iterable[Node], x: Any, t: Any = 0.0, state: Any = (), **known: Any) -> Array:
        return super().__call__(trees, x, t, state, **(self._typical | known))

    @cached_property
    def _typical(self) -> dict[str, Any]:
        lengths = self.system.network.lengths
        longest, half = np.array([lengths.argmax()]), np.array([lengths.max() / 2])
        return {COLUMN + key: self._column(key, longest, half, 0.0, 0)[0] for key in self.system.formulas}

    def on_edges(
        self, trees: Iterable[Node], edges: Array, x: Array, t: float = 0.0, state: Any = (), **known: Any
    ) -> Array:
        """Returns a row for each tree, at these x along these edges."""
        return self._on_edges(list(trees), edges, x, t, 0, state, known)

    def _on_edges(
        self,
        trees: list[Node],
        edges: Array,
        x: Array,
        t: float,
        depth: int,
        state: Any,
        known: dict[str, Any],
    ) -> Array:
        names, ground = together(trees).names, self.system.ground
        names |= ground.tree.names if ground and ground.name in names - known.keys() else set()
        used = [key for key in names if key.startswith(COLUMN)]
        columns = {key: self._column(key.removeprefix(COLUMN), edges, x, t, depth) for key in used}
        return super().__call__(trees, x, t, state, **columns, **known)

    def _column(self, key: str, edges: Array, x: Array, t: float, depth: int) -> Array:
        network, formulas = self.system.network, self.system.formulas[key]
        if depth > _DEEPEST:
            raise InputError(f"the network's columns go in a circle, through {key}. Break it.")
        values = network.columns[key][network.edges[edges]]
        if formulas:
            which = self._formula_numbers[key][edges]
            order = np.argsort(which, kind="stable")
            for some in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
                if len(some) and (index := which[some[0]]) >= 0:
                    values[some] = self._on_edges(
                        [formulas[index][0]], edges[some], x[some], t, depth + 1, (), {}
                    )[0]
        return values

    @cached_property
    def _formula_numbers(self) -> dict[str, Array]:
        found = {key: np.full(len(self.system.network.edges), -1) for key in self.system.formulas}
        for key, formulas in self.system.formulas.items():
            for index, (_, edges) in enumerate(formulas):
                found[key][edges] = index
        return found

    @cached_property
    def drive(self) -> Drive:
        """A value for each node, and then for each of the links' settings one for each link."""
        system, network = self.system, self.system.network
        nodes, links = len(network.nodes), len(network.links)
        constants = np.zeros(nodes + len(system.link_settings) * links)
        trees = {node: self._as_level(node, *each) for node, each in system.at_nodes.items()}
        for row, (key, own) in enumerate(system.link_settings.items()):
            trees |= {nodes + row * links + link: tree for link, tree in own.items() if tree}
            if beside := [link for link, tree in own.items() if not tree]:
                constants[nodes + row * links + np.array(beside)] = self._beside(key, beside)
        return Drive(constants, trees, self.parameters)

    def _as_level(self, node: int, quantity: str, tree: Node) -> Node:
        """Returns the tree of a demand or a level.

        A depth becomes a level in the section that stands there.
        """
        system, network = self.system, self.system.network
        if quantity in (DEMAND, system.level):
            return tree
        state = system.state_from({quantity: name("given"), system.variables[1 - system.mass]: ZERO})
        (level,) = at([system.givable[system.level]], dict(zip(system.variables, state, strict=True)))
        keys = [key for key in level.names if key not in {"given", "t", *self.parameters}]
        values = self.on_edges(
            map(name, keys), *network.at_ends(network.shown_ends[network.junctions[[node]]])
        )
        return at(
            [level], {"given": tree} | {key: ZERO + float(v) for key, (v,) in zip(keys, values, strict=True)}
        )[0]

    def _beside(self, key: str, links: list[int]) -> Array:
        """Returns a coefficient of the edges before these links, or else of those after them."""
        network = self.system.network
        before, after = network.shown_ends[network.link_junctions[:, links]]
        for index in np.flatnonzero((ends := np.where(before >= 0, before, after)) < 0)[:1]:
            row = network.links[links[index]]
            raise InputError(
                f"the {network.kinds[row]} {quoted(network.names[row])} has no {key}, and no edge beside it "
                f"to take one from. Give it one in the column {key}."
            )
        return self.on_edges([self.system.resolved(name(key))], *network.at_ends(ends))[0]

    def settings_in(self, driven: Array) -> Array:
        """Returns the links' part of the drive's values, with a row for each setting."""
        network = self.system.network
        return driven[len(network.nodes) :].reshape(len(self.system.link_settings), len(network.links))

    def course(self, t_end: float) -> Course:
        if t_end not in self._courses:
            self._courses[t_end] = self._course(t_end)
        return self._courses[t_end]

    @cached_property
    def _courses(self) -> dict[float, Course]:
        return {}

    def _course(self, t_end: float) -> Course:
        def line_of(tree: Node) -> Polyline:
            return line_in_time(self, tree, 0.0, t_end or 1.0)

        lines, jumps, bounds = self.drive.followed(t_end, line_of)
        trees = {tree: None for own in self.system.formulas.values() for tree, _ in own if "t" in tree.names}
        signals = [Signal(ZERO, [line], carries_on=self.system.is_steady) for line in lines if line.range]
        signals += [
            *super().signals(t_end),
            *filter(None, (signal_of(self, tree, None, t_end) for tree in trees)),
        ]
        sides = [
            line.points[line.jumps()[:, None] + [0, 1]].mean(axis=1)
            for each in signals
            for line in each.lines
        ]
        jumps = np.unique(np.concatenate([jumps, *sides]))
        is_apart = np.diff(jumps, prepend=0.0) > _SAME_TIME * t_end
        return Course(signals, jumps[is_apart & (jumps < t_end * (1 - _SAME_TIME))], bounds)

    def signals(self, t_end: float) -> list[Signal]:
        return self.course(t_end).signals

    def check(self, t_end: float) -> None:
        """Refuses tables that fall short, and data or coefficients that cannot be."""
        system, network = self.system, self.system.network
        reach = dict[Tabulated, float]()
        for tree, edges in (each for own in system.formulas.values() for each in own):
            for table in (node.value for node in tree.order if isinstance(node.value, Tabulated)):
                reach[table] = max(reach.get(table, 0.0), network.lengths[edges].max())
        for table in (table for table in self.tables() if table.axis in ("x", "t")):
            check_covers(table, (0.0, reach.get(table, self.domain[1])), t_end)
        bounds = self.course(t_end).bounds
        for node in np.flatnonzero(~np.isfinite(bounds + self.drive(0.0)).all(axis=0)[: len(network.nodes)])[
            :1
        ]:
            raise InputError(f"the data of the node {quoted(network.nodes[node])} is not finite. Change it.")
        for values in bounds:
            self._check_settings(dict(zip(system.link_settings, self.settings_in(values), strict=True)))
        self._warn_of_level_heights()

    def _check_settings(self, settings: dict[str, Array]) -> None:
        network = self.system.network
        for index, each in enumerate(self.system.distinct_conditions):
            is_own, used = self.system.condition_numbers == index, each.tree.names & settings.keys()
            tests = {f"a finite {key}": np.isfinite(settings[key]) for key in used}
            tests |= {
                text: tree.evaluate(settings) for text, tree in each.admissible.items() if tree.names <= used
            }
            for text, holds in tests.items():
                for link in np.flatnonzero(is_own & (holds == 0))[:1]:
                    own = quoted(network.names[network.links[link]])
                    raise InputError(f"the {each.kind} {own} needs {text}, at all times. Change its data.")

    def _warn_of_level_heights(self) -> None:
        """A coefficient that acts only by its slope does nothing if each edge has one number for it."""
        system, network = self.system, self.system.network
        others = together([*system.compiled(), *system.quantities.values(), *system.initial]).names
        for key, formulas in system.formulas.items():
            is_slope = f"{key}_x" in system.slopes and COLUMN + key not in others
            is_ground = system.ground and key == system.ground.name
            if is_slope and not (is_ground or formulas) and np.ptp(network.columns[key][network.edges]):
                warn(f"only the slope of {key} acts, and each edge is level. Give {key}_from and {key}_to.")
