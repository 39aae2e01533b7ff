"""Extends an interval periodically, with a sponge layer, so that the hats can keep moving.

A wall adds the interval's mirror image, so that reflections are exact. Any other end adds a gap, in which a
source draws U towards that end's ghost state. Places and lengths are in cells, counted along the extension.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...expressions.algebra import clip
from ...expressions.tree import Node, name
from ...mesh.interval import IntervalMesh
from ...mesh.moments import cell_moments
from ...parallel.partition import Partition
from ...problem.conditions import WALL
from ...problem.profile import nudge_in, scan_points
from ...problem.system import System

# In relaxation lengths, lambda epsilon. What leaves fades by e^-0.6 or more in each.
_GAP, _RAMP, _WINDOW = 48.0, 0.5, 4.0
_LEAST_LENGTH, _LEAST_WINDOW = 0.25, 1.0  # in cells; the hats cannot follow anything shorter
_STEPS_IN_THE_GAP = 6  # so that no family crosses it unseen


class Zones(NamedTuple):
    """Trees in `place`. Each pair is for the extension's lower end, at 0, and its upper one.

    `strength` is 1 in the gap, and `blend` goes from 0 to 1 across its middle third. `windows` weigh the
    stretches whose averages stand for "just inside", and `beyond` are the distances into the gap.
    """

    strength: Node
    blend: Node
    windows: tuple[Node, Node]
    beyond: tuple[Node, Node]

    @property
    def sponges(self) -> tuple[Node, Node]:
        return self.strength * self.blend, self.strength * (1 - self.blend)


def _rising(share: Node) -> Node:
    share = clip(share, 0, 1)
    return share * share * (3 - 2 * share)


def _zones() -> Zones:
    place, span, gap, ramp, window = map(name, ("place", "span", "gap", "ramp", "window"))
    beyond = place - span
    lower, upper = (_rising(2 * each / window) * _rising(2 - 2 * each / window) for each in (place, -beyond))
    strength = _rising(beyond / ramp) * _rising((gap - beyond) / ramp)
    return Zones(strength, _rising(3 * beyond / gap - 1), (lower, upper), (gap - beyond, beyond))


ZONES = _zones()


@dataclass(frozen=True)
class Extension:
    """The extension holds the interval, its image if there is a wall, and then the gap."""

    mesh: IntervalMesh
    walls: tuple[bool, ...]
    gap: int
    length: float  # of relaxation

    @staticmethod
    def of(system: System, mesh: IntervalMesh, length: float, stride: float) -> Extension:
        """A family goes `length` in the relaxation time and `stride` in a step, both in the unit of x."""
        walls = tuple(end.kind == WALL for end in system.ends)
        length = max(length / mesh.spacing, _LEAST_LENGTH)
        if system.periodic or all(walls):
            return Extension(mesh, walls, 0, length)
        gap = math.ceil(_GAP * max(length, 1) + _STEPS_IN_THE_GAP * stride / mesh.spacing)
        # An odd number of cells has no singular times.
        return Extension(mesh, walls, gap + (gap + mesh.cells * (1 + any(walls)) + 1) % 2, length)

    @property
    def mirrored(self) -> bool:
        return any(self.walls)

    @property
    def image_first(self) -> bool:
        return self.walls == (True, False)

    @property
    def span(self) -> int:
        return self.mesh.cells * (1 + self.mirrored)

    @property
    def cells(self) -> int:
        return self.span + self.gap

    @property
    def ends(self) -> list[tuple[int, bool]]:
        """Which end of the interval the lower and the upper end are, and whether each is an image."""
        if not self.mirrored:
            return [(0, False), (1, False)]
        return [(int(self.image_first), self.image_first), (int(self.image_first), not self.image_first)]

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The numbers that the zones' trees use."""
        window = min(max(_WINDOW * self.length, _LEAST_WINDOW), max(self.mesh.cells / 2, 2))
        return {
            "span": self.span,
            "gap": self.gap or 1,
            "ramp": max(_RAMP * self.length, 1),
            "window": window,
        }

    def places(self, inside: Array) -> list[Array]:
        """Returns the places of points so many cells inside the interval, and then of their images."""
        cells = self.mesh.cells
        if self.image_first:
            return [cells + inside, cells - inside]
        return [inside, 2 * cells - inside][: 1 + self.mirrored]

    def restricted(self, places: Array) -> tuple[Array, Array]:
        """Returns the x of places up to the gap, and whether each is an image."""
        cells, (start, end) = self.mesh.cells, self.mesh.domain
        inside = np.abs(places - cells) if self.image_first else cells - np.abs(places - cells)
        nudge = nudge_in(self.mesh.domain)
        x = (start + self.mesh.spacing * inside).clip(start + nudge, end - nudge)
        return x, self.mirrored & ((places > cells) != self.image_first)

    def moments(
        self,
        function: Callable[[Array, Array], Array],
        breaks: Array,
        partition: Partition,
        added: Callable[[Array], Array] | None = None,
    ) -> Array:
        """Collective. Returns each cell's shares of the integrals for its two nodes, on an extension of any
        number of cells.

        `function` takes what `restricted` gives, and has a row for each quantity. Across the gap it goes
        from its value at one end to that at the other, plus what is `added` at each place.
        """
        upper, lower = function(*self.restricted(np.array([self.span, 0.0]))).T[:, :, None, None]

        def sample(places: Array, _cells: Array) -> tuple[Array, Array]:
            values = function(*self.restricted(np.minimum(places, self.span)))
            if self.gap:
                values = values + ZONES.blend.evaluate({**self.numbers, "place": places}) * (lower - upper)
                values += added(places) if added else 0.0
            return values, values

        inside = (np.r_[breaks, self.mesh.domain] - self.mesh.domain[0]) / self.mesh.spacing
        cuts = np.unique(np.r_[(*self.places(inside), self.span + self.gap * np.array([1, 2]) / 3)])
        sizes = np.abs(function(*self.restricted(scan_points((0, self.span), cuts, 256).clip(0, self.span))))
        whole, mine = IntervalMesh((0, self.cells), partition.cells), range(partition.start, partition.stop)
        return cell_moments(sample, cuts, whole, mine, partition.comm, np.nan_to_num(sizes).max(axis=1))
