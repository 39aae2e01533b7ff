"""A system's balance. A ledger has this rank's share of each line but the last two, for each variable."""

import numpy as np

from ..arrays import Array
from ..parallel.ring import Ring
from ..schemes.staggered.setup import SystemSetup

_LINES = ("initial", "left", "right", "source", "final", "unexplained")


def opened(setup: SystemSetup, cells: Array) -> Array:
    ledger = np.zeros((4, len(cells)))
    ledger[0] = cells.sum(axis=1) * setup.grid.spacing
    return ledger


def balance(setup: SystemSetup, ring: Ring, ledger: Array, cells: Array) -> dict[str, dict[str, float]]:
    """Collective. Each variable's integral at first, what the ends and the source added, and that now."""
    lines = ring.sum(np.array([*ledger, cells.sum(axis=1) * setup.grid.spacing]))
    return {
        word: dict(zip(_LINES, [*column, column[-1] - sum(column[:-1])], strict=True))
        for word, column in zip(setup.form.variables, lines.T.tolist(), strict=True)
    }
