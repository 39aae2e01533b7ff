"""Thousands of data in t, evaluated together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...expressions.algebra import distinct
from ...expressions.polyline import Polyline
from ...expressions.tree import Node
from ...tables.tabulated import Tabulated

_NUDGE = 1e-12  # of the run: the width of a table's jump in its polyline


class Drive:
    """The values of trees in t, each in its slot of one vector.

    Tables with the same times are interpolated as one, and trees that differ by a factor are evaluated once.
    """

    def __init__(self, constants: Array, trees: Mapping[int, Node], parameters: Mapping[str, float]) -> None:
        self._constants, self._parameters = constants, parameters
        tables = defaultdict[bytes, list[tuple[int, float, Tabulated]]](list)
        shapes, known = dict[Any, tuple[Node, list[int], list[float]]](), dict[Node, Any]()
        for slot, whole in trees.items():
            if whole.op == "number" or "t" not in whole.names:
                constants[slot] = whole.value if whole.op == "number" else whole.evaluate(parameters)
                continue
            tree, factor = whole, 1.0
            if whole.op == "*" and "t" not in whole.args[1].names:
                tree, factor = whole.args[0], float(whole.args[1].evaluate(parameters))
            if isinstance(tree.value, Tabulated) and tree.args[0].op == "name":
                tables[tree.value.x.tobytes()].append((slot, factor, tree.value))
                continue
            if tree not in known:
                known[tree] = shapes.setdefault(tuple(distinct([tree])[0]), (tree, [], []))
            known[tree][1].append(slot)
            known[tree][2].append(factor)
        self._trees = [(tree, np.array(slots), np.array(factors)) for tree, slots, factors in shapes.values()]
        self._tables = [
            (
                own[0][2].x,
                np.array([slot for slot, *_ in own]),
                np.array([k * each.u for _, k, each in own]).T,
            )
            for own in tables.values()
        ]
        self.changes = bool(self._trees or self._tables)

    def __call__(self, time: float) -> Array:
        found = self._constants.copy()
        for times, slots, values in self._tables:
            row = min(max(int(times.searchsorted(time, "right")), 1), len(times) - 1)
            span = times[row] - times[row - 1]
            share = min(max((time - times[row - 1]) / span, 0.0), 1.0) if span else float(time >= times[row])
            found[slots] = values[row - 1] + share * (values[row] - values[row - 1])
        for tree, slots, factors in self._trees:
            found[slots] = factors * tree.evaluate({**self._parameters, "t": time})
        return found

    def followed(
        self, t_end: float, line_of: Callable[[Node], Polyline]
    ) -> tuple[list[Polyline], Array, Array]:
        """Returns lines of the data up to then, the times of its jumps, and its least and greatest values.

        A table that only jumps needs no line.
        """
        lines, jumps, bounds = list[Polyline](), [np.empty(0)], np.array([self._constants] * 2)
        for tree, slots, factors in self._trees:
            lines.append(line := line_of(tree))
            bounds[:, slots] = np.sort([factors * line.values.min(), factors * line.values.max()], axis=0)
        for times, slots, values in self._tables:
            first, stop = max(times.searchsorted(0, "right") - 1, 0), times.searchsorted(t_end) + 1
            times, values = times[first:stop].copy(), values[first:stop].copy()
            times[0], times[-1], values[0], values[-1] = (
                0,
                t_end,
                self(0)[slots],
                self(t_end * (1 - _NUDGE))[slots],
            )
            bounds[:, slots], is_jump = (values.min(axis=0), values.max(axis=0)), np.diff(times) == 0
            jumps.append(times[1:][is_jump & np.diff(values, axis=0).any(axis=1)])
            times[1:] += is_jump * _NUDGE * t_end
            is_moving = np.diff(values, axis=0)[~is_jump].any(axis=0) & (t_end > 0)
            lines += [Polyline(times, own) for own in values.T[is_moving]]
        return lines, np.concatenate(jumps), bounds
