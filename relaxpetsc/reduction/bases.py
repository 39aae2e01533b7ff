"""Time windows and their bases, and what every reduced model reports of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Window:
    """The bases that serve from `start` to `end`: one a family, with a row of hat coefficients a mode.

    The modes are orthonormal in L2. `singular_values` goes on past the modes kept, and leaves out the
    constant mode of a sampled model.
    """

    start: float
    end: float
    bases: tuple[Array, ...]
    singular_values: tuple[Array, ...]

    @property
    def modes(self) -> tuple[int, ...]:
        return tuple(len(basis) for basis in self.bases)

    def truncated(self, modes: int) -> Window:
        return replace(self, bases=tuple(basis[:modes] for basis in self.bases))


def window_at(windows: Sequence[Window], time: float) -> int:
    """An edge belongs to the earlier window."""
    return int(np.searchsorted([window.end for window in windows[:-1]], time * (1 - 1e-12)))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One member's coordinates, by frame and then family, and what its bases failed to hold.

    `initial_defect` is the initial data's projection error, and `later_error` an estimate of what the
    run added; both are L2 norms relative to u's. `u_range` is what u spanned on the way.
    """

    coordinates: list[tuple[Array, ...]]
    initial_defect: float
    later_error: float
    u_range: tuple[float, float]
    data_range: tuple[float, float]
    mass_drift: float
    steps: int
