"""A system's integrals against both families' hats, in the frame of the + family.

The - family is rotated so that its node j is the nearest to the + family's. Every integral then
couples nodes at most two apart.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.partition import Partition
from ..hats.basis.shift import Shift
from . import kernels
from .kernels import HALO, POINTS, SLOPES, TILE, ZONING
from .law import ExtendedLaw

_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_CELLS, _DIAGONALS = np.arange(-2.0, 2.0)[:, None], np.arange(-2.0, 3.0)[:, None, None]


class Moment:
    """The hats at one time. `hats` has both families' on five diagonals, at the points of four cells."""

    def __init__(self, law: ExtendedLaw, partition: Partition, time: float, table: Array) -> None:
        setup = law.setup
        self.time, self.shift = time, Shift.of(2 * setup.speed * time, setup.mesh)
        self.turn = self.shift.whole + self.shift.lead
        ahead = self.shift.lead - self.shift.part
        kink = 1 - self.shift.part
        places = np.concatenate([kink * _GAUSS, kink + (1 - kink) * _GAUSS])
        travelled = (self.shift.whole % (2 * partition.cells) + self.shift.part) / 2
        self.rule = np.concatenate([places, places - ahead, [partition.start + travelled]])
        self.weights = np.array([kink, kink, 1 - kink, 1 - kink] * 4) / 2
        self.hats = np.maximum(1 - np.abs((_CELLS + places).ravel() - _DIAGONALS - [[0], [ahead]]), 0)
        self.firsts = (4, 2 + 4 * self.shift.lead)
        self.coefficients, self._tests = table, dict[tuple[int, int], tuple[Array, Array]]()
        if len(table):  # A cubic B-spline of their averages keeps the system smooth in time.
            seen = Shift.of((travelled - 0.5) * setup.mesh.spacing, setup.mesh)
            near, width = partition.fetch(table, seen.whole, HALO + 1, HALO + 2), partition.size + 2 * HALO
            self.coefficients = sum(weight * near[:, k : k + width] for k, weight in enumerate(seen.mass))  # type: ignore[assignment]

    def tests(self, families: tuple[int, int]) -> tuple[Array, Array]:
        """Returns, for hats of these families, the first of their eight points, and their weights there."""
        if families not in self._tests:
            weighted, firsts = self.hats[2] * self.weights, [self.firsts[family] for family in families]
            rows = [weighted[family, k : k + 8] for family, k in zip(families, firsts, strict=True)]
            self._tests[families] = np.array(firsts), np.array(rows)
        return self._tests[families]


class ExtendedQuadrature:
    """Integrals of a system's terms against the moving hats, which are collective throughout.

    All results are divided by the cell width.
    """

    def __init__(self, law: ExtendedLaw, partition: Partition) -> None:
        self.law, self._partition, self._size = law, partition, law.loops.size
        self._table, self._work = law.coefficients(partition), law.work(POINTS)
        self._add_moments = compiled(kernels.add_moments, partition.comm)
        self._assemble = compiled(kernels.assemble, partition.comm)
        self._moment: Moment | None = None
        self._products: tuple[Any, Array, Array, Array] | None = None
        self._zones: tuple[Moment, Array] | None = None

    def at(self, time: float) -> Moment:
        if self._moment is None or self._moment.time != time:
            self._moment = Moment(self.law, self._partition, time, self._table)
            self.law.set_time(time)
        return self._moment

    def buffer(self) -> Array:
        return np.zeros((2 * self._size + len(self._table), self._partition.size + 2 * HALO))

    def pad(self, moment: Moment, state: Array, out: Array) -> None:
        size = self._size
        self._partition.fetch(state[:size], 0, HALO, HALO, out[:size])
        self._partition.fetch(state[size:], moment.turn, HALO, HALO, out[size : 2 * size])
        if len(self._table):
            out[2 * size :] = moment.coefficients

    def add_moments(
        self, loop: int, moment: Moment, padded: Array, families: tuple[int, int], out: Array
    ) -> None:
        """Half of the loop's results against each of these families' hats."""
        law, tests = self.law, moment.tests(families)
        self._add_moments(
            law.loops.addresses[loop], padded, self._size, moment.rule, *tests, self._work, law.memory, out
        )

    def zones(self, moment: Moment, padded: Array) -> Array:
        """Returns, by family, its hats' integrals of the two sponges,
        and their weights in the two averages.
        """
        if self._zones is None or self._zones[0] is not moment:
            found = np.zeros((2, 4, self._partition.size))
            self.add_moments(ZONING, moment, padded, (0, 1), found.reshape(8, -1))
            found[:, 2:] /= self._partition.sum(found[:, 2:].sum(axis=2, keepdims=True))
            self._zones = moment, found
        return self._zones[1]

    @cached_property
    def _entries(self) -> Array:
        return np.empty(
            (20 * self._size**2, TILE + 8)
        )  # rows of a power of two would share the cache's lines

    def assembler(
        self,
        moment: Moment,
        padded: Array,
        memory: Array,
        families: tuple[int, int],
        masses: Array,
        scale: float,
    ) -> Callable[[int, Array], None]:
        """Returns what writes `scale` times the Jacobian's band, from a given row on.

        `masses` weigh the plain mass matrices, by equation and by the unknown's family.
        """
        key = (moment, families, masses.tobytes(), scale)
        if self._products is None or self._products[0] != key:  # Newton's iterations share them
            firsts, tests = moment.tests(families)
            products = scale * np.array(
                [moment.hats[..., k : k + 8] * test for k, test in zip(firsts, tests, strict=True)]
            )
            constants = (products.sum(axis=3) * masses[:, None]).reshape(2, 10)
            products[:, :, 1] *= -1
            self._products = key, firsts, products, constants
        _, firsts, products, constants = self._products
        return partial(
            self._assemble, self.law.loops.addresses[SLOPES], padded, self._size, moment.rule, firsts,
            products.reshape(2, 10, 8), constants, self._work, memory, self._entries,
        )  # fmt: skip
