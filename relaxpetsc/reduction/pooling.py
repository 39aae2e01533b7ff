"""Shares training runs over groups of ranks, pools their compressed snapshots, and cuts bases from them.

Runs are merged in a fixed order, so the pool does not depend on the number of ranks.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel.messages import alltoall
from ..parallel.partition import Partition
from ..parallel.team import Team, merged
from ..stepping.discretisation import Discretisation
from ..stepping.run import stop_if_asked
from ..stepping.watch import Watch
from . import pod
from .bases import Relative, Window
from .pod import Compressed, Reduction
from .snapshots import Key, TrainingRun


class Pool:
    """Compressed snapshots by window and family. Each rank holds its own nodes, in every group."""

    def __init__(self, team: Team, setup: Discretisation, edges: Array, reduction: Reduction) -> None:
        self._team, self._setup, self._edges, self._reduction = team, setup, edges, reduction
        self.partition = Partition(team.group, setup.nodes)
        self._parts: dict[Key, Compressed] = {}

    def collect(
        self, count: int, run: Callable[[int], TrainingRun], held: list[int], left_out: int | None
    ) -> dict[int, TrainingRun]:
        """Makes the training runs, and pools their snapshots.

        Each round every group does one run, then merges its own share of the windows and families.

        Returns every run's account. Only those `held` keep their final state, and only the one that
        is `left_out` of the pool keeps its snapshots.
        """
        team, accounts = self._team, {}
        for first in range(0, count, team.groups):
            index, parts = first + team.number, dict[Key, Compressed]()
            with team.working():
                if not team.idle and index < count:
                    done = run(index)
                    parts, kept = ({}, done.parts) if index == left_out else (done.parts, {})
                    accounts[index] = replace(done, parts=kept, final=done.final if index in held else None)
            with team.working():
                if not team.idle:
                    self._exchange(parts)
        self._parts = merged(team.across, self._parts)
        return merged(team.across, accounts)

    def _exchange(self, parts: dict[Key, Compressed]) -> None:
        outgoing: list[dict[Key, Any]] = [{} for _ in range(self._team.groups)]
        for (window, family), part in parts.items():
            outgoing[(2 * window + family) % len(outgoing)][window, family] = part
        for share in alltoall(self._team.across, outgoing):
            self.add(share)

    def add(self, parts: dict[Key, Compressed]) -> None:
        for key, part in parts.items():
            known = self._parts.get(key)
            self._parts[key] = self._compress([known, part], pod.ACROSS_RUNS) if known else part

    def _compress(self, parts: list[Compressed], share: float) -> Compressed:
        return pod.compress(parts, self.partition, self._reduction, share)

    def windows(self, count: int, watch: Watch) -> tuple[tuple[Window, ...], Relative]:
        """Whole bases for that many windows, each a union of the pool's, and their worst projection error."""
        width, windows, worst = (len(self._edges) - 1) // count, [], Relative(0.0, 0.0)
        for first in range(0, count * width, width):
            watch.progress("POD", first / (count * width))
            stop_if_asked(watch, self.partition, "in the POD")
            span = range(first, first + width)
            modes, values, errors = zip(
                *(self._basis(span, family) for family in range(self._setup.bases)), strict=True
            )
            bases = tuple(self._setup.unweighted(self.partition.gather(rows)) for rows in modes)
            windows.append(
                Window(float(self._edges[first]), float(self._edges[first + width]), bases, values)
            )
            worst = Relative.worst(worst, *errors)
        return tuple(windows), worst

    def _basis(self, span: range, family: int) -> tuple[Array, Array, Relative]:
        nothing = Compressed(np.empty((0, self.partition.size)), 0.0, 0.0)
        parts = [self._parts.get((window, family), nothing) for window in span]
        while len(parts) > 2:  # in pairs, since the SVD's cost is quadratic in the rows
            parts = [*parts[2:], self._compress(parts[:2], 2 * pod.ACROSS_RUNS)]
        return pod.basis(parts, self.partition, self._reduction)
