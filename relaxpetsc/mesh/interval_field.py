"""What fields on an interval share. Their points are counted in cells from the left end."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..arrays import Array
from .field import Field, L1Norm
from .interval import IntervalMesh
from .norms import Errors, Reference, varying

POINTS_A_CELL = 4  # of the midpoint rule, for the distances between grids


class IntervalField(Field):
    mesh: IntervalMesh

    @abstractmethod
    def near(self, places: Array, slack: int = 0) -> Array:
        """Returns the quantity at points, in cells, that lie within `slack` cells of this rank's own."""

    @abstractmethod
    def all_near(self, places: Array) -> Array:
        """Returns a row for each of the problem's quantities, at points in this rank's own cells."""

    def mean(self) -> float:
        return float(self.partition.sum(self.nodal().sum())) / self.mesh.cells

    def sample(self, shares: Array) -> Array:
        return self.all_near(shares * self.mesh.cells)

    def sample_evenly(self, count: int) -> Array:
        return self.all_near(self.mesh.own_rows(self.partition, count) * float(self.mesh.cells) / (count - 1))

    def norm(self) -> L1Norm:
        return _MidpointNorm(self)

    def as_reference(self, name: str, cells: int) -> Reference:
        ratio = self.mesh.cells / cells
        return Reference(name, lambda places: self.near(places * ratio, int(ratio) + 2))

    def errors(self, reference: Reference) -> Errors:
        mesh, partition = self.mesh, self.partition
        a_cell = max(4, min(64, 2**20 // mesh.cells))
        places = (np.arange(partition.start * a_cell, partition.stop * a_cell) + 0.5) / a_cell
        theirs = reference.near(places)
        difference = np.abs(self.near(places) - theirs)
        l1, square, size = partition.sum(
            np.array([difference.sum(), difference @ difference, theirs @ theirs])
        )
        width, waves = mesh.spacing / a_cell, theirs - partition.sum(theirs.sum()) / (a_cell * mesh.cells)
        l1_variation, l1_size, variation = partition.sum(
            np.array([np.abs(waves).sum(), np.abs(theirs).sum(), waves @ waves])
        )
        return Errors(
            reference.name,
            float(l1 * width),
            float(np.sqrt(square * width)),
            float(partition.max(difference.max())),
            float(np.sqrt(square / size if size else square * width)),
            float(l1 / varying(l1_variation, l1_size)),
            float(np.sqrt(square) / varying(np.sqrt(variation), np.sqrt(size))),
        )


class _MidpointNorm(L1Norm):
    """L1 norms by the midpoint rule, at a few points in each of a rank's own cells."""

    def __init__(self, base: IntervalField) -> None:
        self._partition, self._mesh = base.partition, base.mesh
        first, last = (POINTS_A_CELL * node for node in (base.partition.start, base.partition.stop))
        self._places = np.arange(first + 0.5, last) / POINTS_A_CELL
        self._values, self._mean = base.near(self._places), base.mean()

    def distance(self, other: Field) -> float:
        return self._norm(other.as_reference("", self._mesh.cells).near(self._places) - self._values)

    def _norm(self, values: Array) -> float:
        return float(self._partition.sum(np.add.reduce(np.abs(values)))) * self._mesh.spacing / POINTS_A_CELL
