"""The pulses in a function of one variable: the peaks and troughs that stand out in it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.compiler import compiled
from ..expressions.polyline import Polyline
from ..parallel.runtime import MPI
from . import pulse_kernels as kernels


class Pulses(NamedTuple):
    """An entry each. `widths` are at half the height, and `places` has the first, highest and last point."""

    heights: Array
    widths: Array
    places: Array

    def where(self, kept: Array) -> "Pulses":
        return Pulses(*(each[kept] for each in self))


def pulses_in(line: Polyline, signs: tuple[int, ...] = (1, -1), lowest: float = 0.0) -> Pulses:
    """Peaks for the sign 1, and troughs for -1. One that an end cuts short counts as far as it goes."""
    find, found = compiled(kernels.peaks, MPI.COMM_SELF), []
    for sign in signs:
        sizes, places = np.empty((len(line.points), 2)), np.empty((len(line.points), 3), np.int64)
        count = find(
            line.points, sign * line.values, lowest or line.lowest_feature or np.inf, sizes, places.ravel()
        )
        found.append((*sizes[:count].T, places[:count]))
    return Pulses(*map(np.concatenate, zip(*found, strict=True)))
