"""Time windows and their bases, and what every reduced model reports of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..mesh.field import Field
from ..mesh.norms import varying
from ..stepping.discretisation import Discretisation


class Relative(NamedTuple):
    """An L2 error over the norm of u less its mean, by which it is judged, and over the norm of u."""

    of_variation: float
    of_size: float

    @staticmethod
    def of(error: float, variation: float, size: float) -> Relative:
        return Relative(float(error / varying(variation, size)), float(error / (size or 1.0)))

    def times(self, factor: float) -> Relative:
        return Relative(factor * self.of_variation, factor * self.of_size)

    @staticmethod
    def worst(*errors: Relative) -> Relative:
        """NaN if any is."""
        return Relative(*np.max([(0.0, 0.0), *errors], axis=0).tolist())


@dataclass(frozen=True, eq=False)
class Window:
    """The bases that serve from `start` to `end`: one a family, with a row of hat coefficients a mode.

    The modes are orthonormal in L2. `singular_values` goes on past the modes kept, and leaves out the
    constant mode, which comes first if it is kept.
    """

    start: float
    end: float
    bases: tuple[Array, ...]
    singular_values: tuple[Array, ...]

    @property
    def modes(self) -> tuple[int, ...]:
        return tuple(len(basis) for basis in self.bases)

    @property
    def keeps_constant(self) -> bool:
        return all(len(basis) and np.ptp(basis[0]) < 1e-12 * np.abs(basis[0]).max() for basis in self.bases)

    def truncated(self, modes: int) -> Window:
        return replace(self, bases=tuple(basis[:modes] for basis in self.bases))


def window_at(windows: Sequence[Window], time: float) -> int:
    """An edge belongs to the earlier window."""
    return int(np.searchsorted([window.end for window in windows[:-1]], time * (1 - 1e-12)))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One member's coordinates, by frame and then family, and what its bases failed to hold.

    `initial_defect` is the initial data's projection error, and `later_error` an estimate of what the
    run added. `u_range` is what u spanned on the way. A system also has its `fastest` wave, and is `broken`
    if a state was inadmissible.
    """

    coordinates: list[tuple[Array, ...]]
    initial_defect: Relative
    later_error: Relative
    u_range: tuple[float, float]
    data_range: tuple[float, float]
    mass_drift: float
    steps: int
    fastest: float = 0.0
    broken: bool = False


def relative_error(setup: Discretisation, field: Field, full: Array) -> Relative:
    """Collective. Returns a field's error against the `checked_values` of the full model."""
    parts = (setup.checked_values(field) - full, full - full.mean(axis=-1, keepdims=True), full)
    error, variation, size = (np.linalg.norm(each) / np.sqrt(full.shape[-1]) for each in parts)
    return Relative.of(error, max(variation, setup.least_variation), size)
