"""How long a step may be, so that it passes over nothing in the data.

A step samples the data at a point or two. Over a jump of height H that misses up to H dt / 2 of the data's
integral, and over a kink between slopes that differ by s, up to s dt^2 / 8. Steps are shortened wherever that
would be over a thousandth of the pulse that they are in. Steps that are short enough stay as they are.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from copy import copy
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..expressions.compiler import compiled
from ..expressions.polyline import Polyline
from ..parallel.runtime import MPI
from ..problem.signals import Signal
from ..problem.system_law import SystemLaw
from . import pulse_kernels as kernels
from .pulses import Pulses, pulses_in

_MISSED = 1e-3  # of a pulse's integral, at each of its edges
_STEPS_A_PULSE = 16  # in its width at half height; a bell is then sampled to a tenth of a percent
_FIRST_ORDER = 16  # times as many for a one-sided rule, which then misses 0.2% of a sawtooth
_GRADING = 8.0  # the longest step beside an event, in units of its distance from it
_LASTING = 0.25  # of the run. A wider pulse is no event, and only its steep sides count
_STEEP = 8.0  # times the slope that would cover the data's range once in the run
# A logger's noise has pulses by the thousand, whose misses cancel. So where more than a few are alike, each
# may miss as much as several would, up to as much as this share of the whole signal may.
_FEW, _SLIGHT = 8, 0.01
_INSTANT = 1e-3  # of the step that a stretch asks for; a shorter stretch is a jump
_TALL = 0.05  # of its range, for a pulse that is more than a logger's noise
_QUIET = 0.2  # of its range, for a signal's mean deviation; a sine has 0.32
_BRIEF = 1000  # steps. Held weakly, a longer pulse on a river or a dry bed enters to within 0.2%


class Timeline:
    """Stretches of time, each with the longest step that follows the data in it."""

    def __init__(self, signals: Sequence[Signal] = (), at_jumps: float = 1.0) -> None:
        """`at_jumps` shortens the step across a jump, for a scheme whose other steps are very long."""
        parts = [part for signal in signals for part in _stretches(signal)]
        edges = np.unique(np.concatenate([[-np.inf], *(times for times, _ in parts), [np.inf]]))
        longest = np.full(len(edges) - 1, np.inf)
        for times, steps in parts:
            own = np.r_[np.inf, steps, np.inf][np.searchsorted(times, edges[:-1], "right")]
            np.minimum(longest, own, out=longest)
        longest[np.diff(edges) < _INSTANT * longest] *= at_jumps
        # Rounded down to powers of two, so that neighbours merge and a stepper is seldom held up.
        longest = 2.0 ** np.floor(np.log2(longest))
        first = np.r_[True, longest[1:] != longest[:-1]]
        self._starts, self._longest = [*edges[:-1][first].tolist(), math.inf], longest[first].tolist()
        self.shortest: float = min(self._longest)
        # For each stretch, the time from which its steps grow, and the stretch towards which they shrink.
        inner, steps = np.array(self._starts[1:-1]), longest[first]
        self._behind = np.maximum.accumulate(np.r_[-np.inf, inner - steps[:-1]]).tolist()
        reach = np.r_[inner + steps[1:], np.inf]
        nearest = np.flatnonzero(reach == np.minimum.accumulate(reach[::-1])[::-1])
        self._ahead = (nearest[np.searchsorted(nearest, np.arange(len(reach)))] + 1).tolist()

    def allowed(self, time: float, step: float, count: int = 1) -> tuple[float, float]:
        """Returns, for that many steps from this time, how long each may be, and a time that they must not
        pass.

        Several steps are those of `lumped`, which reads no data at a step's start, and so need only land on
        a jump. A single one may read it there, and is kept short across the jump.
        """
        if step <= self.shortest:
            return step, math.inf
        index, horizon = bisect_right(self._starts, time) - 1, math.inf
        while (start := self._starts[index]) < time + count * step:
            longest, stop, index = self._longest[index], self._starts[index + 1], index + 1
            if longest >= step:
                continue
            if start > time + longest:  # one that all but begins here is not worth a step to reach
                return step, min(horizon, start)
            if count == 1 or stop - start > _INSTANT * longest:
                step, horizon = longest, max(stop, time + min(count, 2) * longest)
        return step, horizon

    def end_of_step(self, time: float, end: float) -> float:
        """Returns that end, or an earlier one if a step to it would pass over something."""
        step, horizon = self.allowed(time, end - time)
        return min(end if step == end - time else time + step, horizon)

    def graded_end(self, time: float, end: float, growth: float = _GRADING) -> float:
        """Returns `end_of_step`, or an earlier time so that steps shrink and grow gradually beside an event.

        A rule that reads the data at a step's ends would otherwise weigh a pulse's faint tail by a step that
        is thousands of times its width. After an event a step is at most `growth` times the time since.
        """
        index = bisect_right(self._starts, time) - 1
        end = min(end, time + growth * (time - self._behind[index]))
        if (ahead := self._ahead[index]) < len(self._longest):
            short = (self._starts[ahead] - time) / (_GRADING + 1)
            if short > 1.5 * self._longest[ahead]:  # from nearer, a step lands on it
                end = min(end, self._starts[ahead] - short)
        return self.end_of_step(time, end)

    def of_first_order(self) -> Timeline:
        """Returns one for a rule that misses half a step of any rise or fall, be it ever so smooth."""
        return self.scaled(1 / _FIRST_ORDER)

    def scaled(self, share: float) -> Timeline:
        """Returns one whose steps are this share as long."""
        finer = copy(self)
        finer._longest = [each * share for each in self._longest]
        finer.shortest = self.shortest * share
        return finer

    def steps_between(self, start: float, stop: float) -> list[float]:
        """Returns the fewest times, from the one to the other, that pass over nothing."""
        times = [start]
        while times[-1] < stop:
            times.append(self.end_of_step(times[-1], stop))
        return times


@lru_cache(maxsize=8)
def timeline_of(law: SystemLaw, t_end: float, at_jumps: float = 1.0) -> Timeline:
    signals = law.signals(t_end)
    return Timeline(signals, at_jumps) if signals else UNEVENTFUL


def events_in(line: Polyline, carries_on: bool = False) -> Pulses:
    """Returns the pulses that are short beside the run.

    Data that `carries_on` the initial state starts with none.
    """
    pulses = pulses_in(line)
    is_start = carries_on & (np.abs(line.values[pulses.places[:, 1]] - line.values[0]) < pulses.heights / 2)
    is_short = pulses.widths < _LASTING * (line.points[-1] - line.points[0])
    return pulses.where(is_short & ~(is_start & (pulses.places[:, 0] == 0)))


def is_abrupt(signal: Signal, step: float) -> bool:
    """Returns True if an end's data has an event that lasts few steps of this length.

    A lone one may last more.
    """
    (line,), (heights, widths, _) = signal.lines, events_in(signal.lines[0], signal.carries_on)
    is_quiet = _deviation(line) < _QUIET * line.range * (line.points[-1] - line.points[0])
    return bool(
        (widths[heights > _TALL * line.range] < (_BRIEF if is_quiet else _STEPS_A_PULSE) * step).any()
    )


def _deviation(line: Polyline) -> float:
    """Returns the integral of its distance from its mean."""
    middles, lengths = (line.values[1:] + line.values[:-1]) / 2, np.diff(line.points)
    return float(np.abs(middles - middles @ lengths / lengths.sum()) @ lengths)


def _stretches(signal: Signal) -> list[tuple[Array, Array]]:
    """Rising times, and the longest step between each two."""
    found = [(line.points, _longest_steps(line)) for line in signal.lines]
    events = [(line.points, each) for line in signal.lines if len((each := events_in(line)).widths)]
    if len(events) > 1:
        # A pulse that travels passes the places in between at the times in between.
        firsts = np.sort([t[each.places[:, 0]].min() for t, each in events])
        last = max(t[each.places[:, 2]].max() for t, each in events)
        width, gap = min(each.widths[each.heights.argmax()] for _, each in events), np.diff(firsts).max()
        if gap > width / 2:
            found.append((np.array([firsts[0] - gap, last + gap]), np.array([width / _STEPS_A_PULSE])))
    return found


def _longest_steps(line: Polyline) -> Array:
    """For each side."""
    (heights, widths, places), lengths = pulses_in(line), np.diff(line.points)
    slopes, span = np.abs(np.diff(line.values)) / lengths, line.points[-1] - line.points[0]
    alike = len(heights) - np.searchsorted(np.sort(heights), heights / 4)
    leeway = (_SLIGHT * _deviation(line) / (heights * widths + 1e-300)).clip(1, np.maximum(alike / _FEW, 1))
    missed, is_lasting = _MISSED * leeway * widths, widths >= _LASTING * span
    steps = np.column_stack([leeway * widths / _STEPS_A_PULSE, 2 * missed, 8 * missed * heights])
    steps[is_lasting, 0] = np.inf
    longest, paint = np.full(len(lengths), np.inf), compiled(kernels.paint, MPI.COMM_SELF)
    for some, seen in ((~is_lasting, slopes), (is_lasting, slopes * (slopes > _STEEP * line.range / span))):
        paint(places[some].ravel(), steps[some], seen, longest)
    return longest


UNEVENTFUL = Timeline()
