"""When an aligned model's runs are saved: in even windows, and shorter ones round their data's events."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...stepping.discretisation import Discretisation
from ...stepping.timeline import events_in

# Where a window has its frames. Were they even, a wave that laps the domain between two would seem to rest.
_IN_A_WINDOW = (0.0, 0.2192, 0.5, 0.7808)
FRAMES_A_WINDOW = len(_IN_A_WINDOW)
_FIRST_SHARE = 1 / 32  # of a window, for one more at the start, where a jump in the data breaks into waves
_TALL = 0.05  # of its data's range, for an event; lower ones are a logger's noise
_MOST_ADDED = 64  # windows, each of which costs as much to align as an even one


class Event(NamedTuple):
    """It lies between those times in every member, and lasts at least `width`."""

    start: float
    stop: float
    width: float


class Schedule(NamedTuple):
    """The frames' times, and the events that they miss. Each window shares its last with the next."""

    times: Array
    missed: list[Event]


def schedule(horizon: float, windows: int, setups: Sequence[Discretisation] = ()) -> Schedule:
    """Returns the times of a training's frames.

    With no events the times belong to the format of a run's curves.
    """
    length, missed = horizon / windows, []
    edges, room = np.r_[0, _FIRST_SHARE, np.arange(1, windows + 1)] * length, _MOST_ADDED
    for event in _events(setups, length / 2):
        count = math.ceil(2 * (event.stop - event.start) / event.width - 0.1)
        # Its wave lasts longer than it does, and slows or fades, so the windows after it double.
        after = event.width / 2 * (2 ** np.arange(1, math.ceil(math.log2(2 * length / event.width))) - 1)
        if count + 1 + len(after) > room:
            missed.append(event)
            continue
        own = np.r_[np.linspace(event.start, event.stop, count + 1), event.stop + after]
        own = own[(own < horizon) & (np.abs(own[:, None] - edges).min(axis=1) > event.width / 16)]
        edges, room = np.sort(np.r_[edges, own]), room - len(own)
    times = np.r_[(edges[:-1, None] + np.diff(edges)[:, None] * _IN_A_WINDOW).ravel(), horizon]
    return Schedule(times, missed)


def _events(setups: Sequence[Discretisation], longest: float) -> list[Event]:
    """Where the members have equally many, each is taken as one event that moves between them."""
    each = [events for setup in setups if (events := _own_events(setup, longest))]
    if len(set(map(len, each))) == 1:
        table = np.array(each)
        return [*map(Event, table[..., 0].min(0), table[..., 1].max(0), table[..., 2].min(0))]
    return sorted({event for events in each for event in events})


def _own_events(setup: Discretisation, longest: float) -> list[Event]:
    found = []
    for signal in setup.signals:
        line = max(signal.lines, key=lambda each: each.range)
        pulses = events_in(line, signal.carries_on)
        _, widths, places = pulses.where((pulses.heights > _TALL * line.range) & (pulses.widths < longest))
        for width, (first, top, last) in zip(widths.tolist(), line.points[places].tolist(), strict=True):
            found.append(Event(max(first, top - 2 * width), min(last, top + 2 * width), width))
    return sorted(found)
