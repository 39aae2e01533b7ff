"""A mesh of two intervals and an upwind scheme on it, which the package knows only by their registration.

It is also the template for a new mesh and a new scheme. As a script it is the command line with both.
"""

import sys
from dataclasses import dataclass

import numpy as np

from relaxpetsc.errors import InputError
from relaxpetsc.mesh import register_mesh
from relaxpetsc.mesh.field import Field
from relaxpetsc.mesh.protocol import Mesh
from relaxpetsc.parallel.partition import Partition
from relaxpetsc.problem.problem import initial_values
from relaxpetsc.schemes import Scheme, register_scheme
from relaxpetsc.stepping.discretisation import Discretisation
from relaxpetsc.stepping.stepper import FixedStepper, State

EQUATION = 'name = "two reaches"\nflux = "v*u"\nparameters = { v = 1 }\n'
REACHES = ["upper", "lower"]
PLACE = np.dtype([("reach", int), ("along", float)])


@dataclass(frozen=True)
class TwoReaches(Mesh):
    """A loop of two intervals of length 1. The upper has a third of the cells, and a place is upper:0.25."""

    name, boundaries, measure = "two reaches", (), 2.0
    cells: int

    @classmethod
    def describes(cls, problem):
        return problem.statement.equation.name == cls.name

    @classmethod
    def of(cls, problem, cells):
        return cls(cells)

    @property
    def counts(self):
        return np.array([self.cells // 3, self.cells - self.cells // 3])

    def _shares(self, cells):
        return np.interp(cells, [0, self.counts[0], self.cells], [0, 0.5, 1])

    def cell_at(self, places):
        counts = self.counts[places["reach"]]
        return places["reach"] * self.counts[0] + np.minimum(
            (places["along"] * counts).astype(int), counts - 1
        )

    def volumes(self, partition):
        return self.measure * np.diff(self._shares(np.arange(partition.start, partition.stop + 1)))

    def centres(self, partition):
        return self.at_shares(self._shares(np.arange(partition.start, partition.stop) + 0.5))

    def share_before(self, cell):
        return float(self._shares(cell))

    def at_shares(self, shares):
        places = np.empty(len(shares), PLACE)
        places["reach"] = shares >= 0.5
        places["along"] = 2 * shares - places["reach"]
        return places

    def locate(self, given, what):
        try:
            pairs = [text.split(":") for text in np.ravel(given).tolist()]
            found = np.array([(REACHES.index(reach), float(along)) for reach, along in pairs], PLACE)
        except (AttributeError, ValueError):
            raise InputError(f"{what} must be such as upper:0.25.") from None
        return found.reshape(np.shape(given))

    def written(self, places):
        return [f"{REACHES[reach]}:{along!r}" for reach, along in places.tolist()]

    def coordinates(self, places):
        return {"x": places["reach"] + places["along"] - 1, "reach": places["reach"].astype(float)}


@dataclass(frozen=True, eq=False)
class Steps(Field):
    """A value for each cell."""

    mesh: TwoReaches
    partition: Partition
    time: float
    coefficients: np.ndarray

    def named(self, quantity):
        return self

    def __call__(self, places):
        cells = self.mesh.cell_at(places) - self.partition.start
        is_own = (cells >= 0) & (cells < self.partition.size)
        return self.partition.sum(is_own * self.nodal()[cells.clip(0, self.partition.size - 1)])

    def sample(self, shares):
        cells = self.mesh.cell_at(self.mesh.at_shares(shares)) - self.partition.start
        return self.partition.fetch(self.coefficients, 0, 1, 1)[:, cells + 1]

    def nodal(self):
        return self.coefficients[0]


class _UpwindStep:
    def __init__(self, setup, partition, step):
        self.partition, self._courant = partition, setup.velocity * step / setup.mesh.volumes(partition)

    def advance(self, state, steps):
        for _ in range(steps):
            state = state - self._courant * np.diff(self.partition.fetch(state, left=1))
        return state

    def coefficients(self, state, steps):
        return state


class Upwind(Discretisation):
    meshes = (TwoReaches,)

    @property
    def velocity(self):
        return self.problem.system.parameters["v"]

    @property
    def default_step(self):
        return 0.9 / (self.velocity * self.mesh.counts.max())

    def field(self, partition, time, coefficients):
        return Steps(self.mesh, partition, time, coefficients)

    def stepper(self, partition, stepping, start, probes):
        x = self.mesh.coordinates(self.mesh.centres(partition))["x"]
        start = start or State(0.0, 0, stepping.step, initial_values(self.problem, "u", x)[None])
        return FixedStepper(_UpwindStep(self, partition, stepping.step), stepping, start)


SCHEME = Scheme("upwind", (Upwind,))


def register():
    register_mesh(TwoReaches)
    register_scheme(SCHEME)


if __name__ == "__main__":
    from relaxpetsc.cli.main import main

    register()
    sys.exit(main())
