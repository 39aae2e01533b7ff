"""How a ground goes on the extension.

A depth's unknown is the depth plus an offset, which relaxation smooths.

The offset is the ground, which keeps a lake at rest, less any even tilt that the water's surface shares with
it, which keeps a river uniform. Beyond an open end it goes on at its slope, and then levels off. An outflow
would turn a kink there into a steady drift.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...expressions.algebra import greatest, least
from ...expressions.tree import Node, number
from ...problem.conditions import PERIODIC, WALL
from ...problem.system_law import SystemLaw
from .geometry import ZONES, Extension

_LONGEST_REACH = 10.0  # in relaxation lengths, so that it is level before the gap's middle third
_MOST_RISE = 0.4  # of the depth at the end


def continuation(beyond: Node, reach: Node) -> Node:
    """`beyond` itself up to half the reach, and then smoothly no more than all of it."""
    share = least(greatest(beyond / reach, 0), 1.5)
    late = greatest(share - 0.5, 0)
    return reach * (share - late * late / 2)


class Offset:
    """What is added to the depth of a law whose ground varies. Arrays of two are by end of the interval."""

    def __init__(self, law: SystemLaw) -> None:
        assert law.system.ground
        self._law, self._ground = law, law.system.ground
        self._depths = law.scan[1][self._ground.variable, [0, -1]]
        fall = float(np.diff(law([self._ground.tree], law.scan[0][[0, -1]])[0])[0])
        is_open = all(end.kind not in (WALL, PERIODIC) for end in law.system.ends)
        self.tilt = (
            is_open * float(np.median([0, fall, fall + np.diff(self._depths)[0]])) / np.ptp(law.domain)
        )

    def tilted(self, x: Array) -> Array:
        """Returns the ground less the offset."""
        return self.tilt * (x - self._law.domain[0])

    def __call__(self, x: Array) -> Array:
        return self._law([self._ground.tree], x)[0] - self.tilted(x)

    def beyond(self, extension: Extension) -> Beyond:
        return Beyond(self, extension, self._depths)


class Beyond:
    """Outward from each end, the offset `rises` and the ground `tilts` this much a cell, up to `reaches`."""

    def __init__(self, offset: Offset, extension: Extension, depths: Array) -> None:
        mesh, self._extension, outward = extension.mesh, extension, np.array([-1, 1])
        near, far = (offset(np.array(mesh.domain) - outward * mesh.spacing * each) for each in (0.25, 0.75))
        self.rises, self.tilts = 2 * (near - far), outward * offset.tilt * mesh.spacing
        steepest = np.maximum(np.abs(self.rises), np.abs(self.rises + self.tilts))
        self.reaches = (_MOST_RISE * depths / (steepest + 1e-300)).clip(
            1e-9, _LONGEST_REACH * max(extension.length, 1)
        )

    @cached_property
    def _tree(self) -> Node:
        lower, upper = (
            float(self.rises[end]) * continuation(beyond, number(float(self.reaches[end])))
            for (end, _), beyond in zip(self._extension.ends, ZONES.beyond, strict=True)
        )
        return upper + ZONES.blend * (lower - upper)

    def __call__(self, places: Array) -> Array:
        """Returns what the offset gains in the gap."""
        return self._tree.evaluate({**self._extension.numbers, "place": places})
