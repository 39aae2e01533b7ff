"""An aligned model at a few places over time, and the error of such a series.

A model that was trained with a probe keeps that series as a curve of its own, along t. Any other is read from
the fields, and so has no more detail in time than the frames.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...convergence.variation import probe_scales
from ...stepping.probes import PROBE_TIMES
from . import curve_kernels as kernels
from .building import Followed
from .curves import Track, graphs, kernel, sampled, thinned
from .window import CurveWindow

SERIES_FRAMES = np.array([0.0, 1.0])  # a window needs two frames, so a kept series has the same curve twice
_RUNS_FOR_SCALES = 5
_BEND = 4e-4  # of a series' range: with no more from each time to the next, a line is good to a quarter of it
_SPLITS, _PARTS = 3, 4  # how often an interval is cut, and into how many; a front then takes 1e-4 of a run


def series_track(parameters: dict[str, float], series: Array) -> Followed:
    """Returns the track of one run's series at one place, by quantity and even time."""
    curve = thinned(np.vstack([np.linspace(0, 1, series.shape[1]), series]).T)
    return Followed(Track(parameters, [curve, curve]), SERIES_FRAMES)


def kept_series(window: CurveWindow, values: Array, shares: Array) -> Array:
    """Returns the series that a window keeps, by quantity, row of parameters, and share of the horizon."""
    curves, _ = window.answer(values, np.zeros(len(values)))
    found = np.empty((curves.shape[2] - 1, len(values), len(shares)))
    for column, rows in enumerate(found, 1):
        kernel(kernels.values_at)(curves, column, shares, 0.0, 1.0, False, rows)
    return found


def judged_times(windows: Sequence[CurveWindow], t_end: float) -> Array:
    """Returns the frames up to then, and the times halfway between."""
    frames = np.unique(np.concatenate([window.times for window in windows]))
    frames = np.r_[frames[frames < t_end * (1 - 1e-9)], t_end]
    return np.sort(np.r_[frames, (frames[1:] + frames[:-1]) / 2])


@lru_cache(maxsize=8)
def error_weights(windows: tuple[CurveWindow, ...], shares: tuple[float, ...], t_end: float) -> Array:
    """Returns what takes the fields' errors at the `judged_times` to that of the worst series at these
    places.

    A field's mean error stands for that at a place. Its mean over time is then set against the series' own
    variation in time, which on a river is far more than any field's in x. `shares` are of the domain.
    """
    runs = np.unique(np.linspace(0, windows[0].coordinates.shape[1] - 1, _RUNS_FOR_SCALES).astype(int))
    frames, times = np.concatenate([window.times for window in windows]), judged_times(windows, t_end)
    flats = [window.snapshots()[:, runs].reshape(-1, len(window.mean)) for window in windows]
    curves = [c for w, each in zip(windows, flats, strict=True) for c in graphs(each, w.bounds, w.periodic)]
    seen = np.array([sampled(curve, np.array(shares)) for curve in curves])
    seen = seen.reshape(len(frames), len(runs), *seen.shape[1:])
    variations = np.concatenate([window.variations[:, runs] for window in windows])
    greatest = np.ptp(np.concatenate([window.bounds for window in windows]), axis=0) / 2
    even, ratios = np.linspace(times[0], t_end, PROBE_TIMES), []
    for run in range(len(runs)):
        series = np.apply_along_axis(lambda values: np.interp(even, frames, values), 0, seen[:, run])
        least = np.maximum(greatest, variations[:, run].max(axis=0))
        scales = probe_scales(np.moveaxis(series, 0, 2), least).min(axis=1)
        ratios.append(np.interp(times, frames, (variations[:, run] / scales).max(axis=1)))
    spans = np.diff(np.r_[times[0], (times[1:] + times[:-1]) / 2, t_end])
    return np.median(ratios, axis=0) * (spans / spans.sum() if spans.any() else 1.0)


def traced(read: Callable[[Array, Array], Array], members: int, times: Array) -> list[tuple[Array, Array]]:
    """Returns, for each member, times between which its series are all but straight, and their values then.

    It starts from `times`. `read` takes members' numbers and rising times to a row of values for each pair.
    """
    who, t = np.tile(np.arange(members), len(times)), np.repeat(times, members)
    values = read(who, t)
    for splits in range(_SPLITS + 1):
        order = np.lexsort((t, who))
        who, t, values = who[order], t[order], values[order]
        starts = np.searchsorted(who, range(members))
        if splits == _SPLITS:
            break
        ranges = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
        allowed = _BEND * ranges[who[1:-1]] + 1e-12 * np.abs(values[1:-1])
        share = (t[1:-1] - t[:-2]) / np.where(is_inner := who[:-2] == who[2:], t[2:] - t[:-2], 1.0)
        chords = values[:-2] + share[:, None] * (values[2:] - values[:-2])
        bent = is_inner & (np.abs(values[1:-1] - chords) > allowed).any(axis=1)
        if not len(cut := np.flatnonzero(np.r_[bent, False] | np.r_[False, bent])):
            break
        added = (t[cut, None] + (t[cut + 1] - t[cut])[:, None] * np.arange(1, _PARTS) / _PARTS).ravel()
        rising = np.argsort(added, kind="stable")
        more = np.repeat(who[cut], _PARTS - 1)[rising]
        values = np.concatenate([values, read(more, added[rising])])
        who, t = np.r_[who, more], np.r_[t, added[rising]]
    return list(zip(np.split(t, starts[1:]), np.split(values, starts[1:]), strict=True))
