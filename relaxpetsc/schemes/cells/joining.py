"""The second half of a step: each new node takes a half from either side, and then the source acts.

U* = (onward_j + back_{j+1}) / 2
"""

from __future__ import annotations

from ...expressions.algebra import ZERO, clip, greatest, least, where
from ...expressions.loops import Loop
from ...expressions.tree import Node
from .field import WET
from .layout import TINY, mean, other_half, plus
from .settling import Settling


class Joining(Settling):
    def join(self) -> Loop:
        layout = self.layout
        moved = mean(
            layout.vector("onward"), other_half(layout.vector("state", 2), layout.vector("onward", 1))
        )
        pushed = plus(moved, self._from_slopes(), layout.step) if self.form.slopes else moved
        before = mean(layout.vector("state", 1), layout.vector("state", 2))
        parents = greatest(layout.row("speed", 1), layout.row("speed", 2)) if self.form.caps else ZERO
        return self.finished(before, moved, pushed, parents)

    def _from_slopes(self) -> list[Node]:
        """Between the two parents, so that it balances the difference of their fluxes exactly at rest."""
        layout, form = self.layout, self.form
        behind, ahead = layout.vector("halfway"), layout.vector("halfway", 1)
        falls = {
            row: layout.row(("carried", row), 1) - layout.row(("carried", row))
            for row in form.slopes.values()
        }
        if form.ground in falls and form.depth is not None:
            # Dry ground holds the water back with no more than the water's own pressure.
            fall, first, second = falls[form.ground], behind[form.depth], ahead[form.depth]
            lower, higher = where(fall > 0, first, second), where(fall > 0, second, first)
            held = clip(fall, -lower, lower)
            falls[form.ground] = held + least(higher / (WET * lower + TINY), 1) * (fall - held)
        return self.source.from_slopes(falls, layout.at(mean(behind, ahead), layout.coefficients(0)))
