"""A system's balance. A ledger has this rank's share of each line but the last two, for each variable."""

import numpy as np

from ..arrays import Array
from ..parallel.ring import Ring
from ..schemes.staggered.setup import SystemSetup

_LINES = ("initial", "left", "right", "source", "final", "unexplained")


def opened(setup: SystemSetup, cells: Array) -> Array:
    return np.vstack([cells.sum(axis=1) * setup.grid.spacing, np.zeros((3, len(cells)))])


def balance(setup: SystemSetup, ring: Ring, ledger: Array, cells: Array) -> dict[str, dict[str, float]]:
    """Collective. Each variable's integral at first, what the ends and the source added, and that now."""
    lines = ring.sum(np.vstack([ledger, cells.sum(axis=1) * setup.grid.spacing]))
    lines = np.vstack([lines, lines[-1] - lines[:-1].sum(axis=0)])
    return {
        word: dict(zip(_LINES, column.tolist(), strict=True))
        for word, column in zip(setup.form.variables, lines.T, strict=True)
    }
