"""The solution at a few places, at even times much finer than the frames."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..basis.cells import cells_round, state_between
from ..basis.field import Field
from ..errors import InputError, span
from ..parallel.ring import Ring
from ..problem.method import Method
from ..problem.problem import Problem
from ..schemes.staggered.setup import SystemSetup

PROBE_TIMES = 2001
_FRONT_CELLS = 4  # that a captured front takes up


def check_probes(problem: Problem, method: Method) -> None:
    start, end = problem.domain
    for place in (place for place in method.probe if not start <= place <= end):
        raise InputError(f"--probe {place:g} is outside the domain {span(start, end)}. Move it inside.")


def probe_times(t_end: float) -> Array:
    return np.linspace(0, t_end, PROBE_TIMES if t_end else 1)


class Probes:
    """For u. Each rank keeps a part of every reading, and their sum is the whole."""

    def __init__(
        self, problem: Problem, method: Method, ring: Ring, earlier: Mapping[str, Array], width: int = 0
    ) -> None:
        self.places, self._ring = np.array(method.probe), ring
        self.times = probe_times(problem.t_end) if method.probe else self.places
        self._readings = np.zeros((len(self.times), width or len(self.places)))
        self._last: tuple[float, Array] | None = None
        if "readings" in earlier and ring.rank == 0:  # a longer run has other times
            for column, values in enumerate(earlier["readings"].T):
                self._readings[:, column] = np.interp(self.times, earlier["reading_times"], values)

    def _add(self, times: Array, readings: Array) -> None:
        """Readings at rising times. They replace those that a side branch left."""
        due = slice(
            np.searchsorted(self.times, times[0]),
            np.searchsorted(self.times, times[-1] * (1 + 1e-12), "right"),
        )
        if due.stop > due.start:
            after = np.searchsorted(times, self.times[due]).clip(min(1, len(times) - 1), len(times) - 1)
            share = ((self.times[due] - times[after - 1]) / (times[after] - times[after - 1] + 1e-300))[
                :, None
            ]
            self._readings[due] = readings[after - 1] + share * (readings[after] - readings[after - 1])

    def next_time(self, time: float) -> float:
        return float(
            self.times[min(np.searchsorted(self.times, time * (1 + 1e-12), "right"), len(self.times) - 1)]
        )

    def add_field(self, field: Field) -> None:
        """Collective."""
        now = (field.time, field(self.places) * (self._ring.rank == 0))
        self._add(*map(np.array, zip(self._last or now, now, strict=True)))
        self._last = now

    def saved(self) -> dict[str, Array]:
        """Collective. What a restart needs."""
        return (
            {"readings": self._ring.sum(self._readings), "reading_times": self.times}
            if len(self.places)
            else {}
        )

    def series(self) -> Array:
        """Collective. By quantity, place and time."""
        return self._ring.sum(self._readings).T[None]


class CellProbes(Probes):
    """For a system. It reads three cells round each place, and finds the quantities from those at the end."""

    def __init__(self, setup: SystemSetup, ring: Ring, earlier: Mapping[str, Array]) -> None:
        grid, self._setup = setup.grid, setup
        self.cells = self._local = self._mine = np.empty(0, np.int64)
        if setup.method.probe:
            places = (np.array(setup.method.probe) - grid.domain[0]) / grid.spacing
            cells, self._share = cells_round(grid, setup.law.system.periodic, places)
            self.cells = (cells.ravel() % grid.cells).astype(np.int64)
            self._mine = (ring.start <= self.cells) & (self.cells < ring.stop)
            self._local = (self.cells - ring.start).clip(0, ring.size - 1)
        super().__init__(
            setup.problem, setup.method, ring, earlier, len(setup.law.system.variables) * len(self.cells)
        )

    def watched(self, state: Array) -> Array:
        """Its values in the watched cells, with zeros for those of other ranks."""
        return state[:, self._local] * self._mine

    def add_cells(self, time: float, interval: float, state: Array, later: Array) -> None:
        """From the state at that time, and the watched cells after each further interval."""
        if len(self.cells):
            readings = np.concatenate([[self.watched(state)], later])
            self._add(time + interval * np.arange(len(readings)), readings.reshape(len(readings), -1))

    def series(self) -> Array:
        law, times, count = self._setup.law, self.times, len(self.places)
        states = self._ring.sum(self._readings).reshape(len(times), -1, len(self.cells)).swapaxes(0, 1)
        rows = self._ring.sum(
            self._setup.field(self._ring, 0.0, states).rows(states, self._local) * self._mine
        )
        three = rows.reshape(len(rows), len(times), 3, count).transpose(2, 0, 3, 1).reshape(3, len(rows), -1)
        x, t = np.repeat(self.places, len(times)), np.tile(times, count)
        state = state_between(law, x, t, three, np.repeat(self._share, len(times)))
        for end, place in enumerate(self._setup.grid.domain):
            if end in self._setup.exact_ends:
                some = (self._share < 0) & (np.abs(self.places - place) < self._setup.grid.spacing)
                nearest, found = (
                    each.reshape(-1, count, len(times)) for each in (three[0, : len(state)], state)
                )
                found[:, some] = nearest[:, some] + self._lasting(found[:, some] - nearest[:, some], end)
        return law(law.system.quantities.values(), x, t, state).reshape(-1, count, len(times))

    def _lasting(self, added: Array, end: int) -> Array:
        """Of what extrapolating to an end adds over time, the part that is no passing front's overshoot."""
        setup, moments = self._setup, np.arange(len(self.times))
        passing = _FRONT_CELLS * setup.grid.spacing / (setup.end_speed(end) or np.inf) / setup.problem.t_end
        lag = math.ceil(passing * len(moments))
        for other in (added[..., (moments + side).clip(0, moments[-1])] for side in (-lag, lag)):
            added = added.clip(np.minimum(other, 0), np.maximum(other, 0))
        return added
