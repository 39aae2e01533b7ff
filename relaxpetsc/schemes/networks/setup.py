"""A problem on a network, with the choices that follow from it and from the method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array
from ...expressions.tree import Node
from ...mesh.network import NetworkMesh
from ...parallel.partition import Partition
from ...problem.network.law import NetworkLaw
from ...problem.network.system import NetworkSystem
from ...stepping.discretisation import Discretisation
from ..volumes.coefficients import from_given
from ..volumes.integration import Integration
from ..volumes.maps import map_trees
from .form import NetworkForm
from .scales import Scales
from .share import Share

_NOISE = 0.1  # of a quantity's scale, over the cells of the longest edge: differences that no limiter touches
_GAUSS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True, eq=False)
class NetworkSetup(Discretisation):
    """With no `integration` it takes the default explicit steps. `reason` says why ours were chosen.

    On its `usual_cells` the adaptive steps that we choose have their usual tolerance.
    """

    meshes = (NetworkMesh,)

    integration: Integration | None = None
    reason: str = ""
    usual_cells: int = 1

    @cached_property
    def mesh(self) -> NetworkMesh:
        return _mesh(self.law.system, self.method.cells)

    @cached_property
    def law(self) -> NetworkLaw:
        assert isinstance(self.problem.system, NetworkLaw)
        return self.problem.system

    @cached_property
    def map_trees(self) -> tuple[list[Node], list[Node]]:
        return map_trees(self.law.system, self.method.maximum, self.method.arrival)

    @cached_property
    def form(self) -> NetworkForm:
        return _form(self.law.system, frozenset(self.law.zeros), self.method.maximum, self.method.arrival)

    @cached_property
    def scales(self) -> Scales:
        return _scales(self.law, self.problem.t_end)

    @property
    def is_explicit(self) -> bool:
        return not self.integration or self.integration.is_explicit

    @cached_property
    def numbers(self) -> dict[tuple[object, ...], float]:
        """The numbers that its loops read beside the equation's, by their keys in the layout.

        A river's steady state depends on its limiter, so it keeps the one that Newton's method needs.
        """
        form, scales = self.form, self.scales
        noises: dict[object, float] = {
            "level": scales.level / _NOISE,
            "flow": scales.variables[-1 - form.mass],
        }
        noises |= {form.mass: scales.level, 1 - form.mass: scales.speed * _NOISE}
        share = _NOISE / max(int(self.mesh.counts.max()), 8)
        found: dict[tuple[object, ...], float] = {
            ("noise", key): (share * v) ** 2 for key, v in noises.items()
        }
        is_steep = self.is_explicit and not (form.depth is not None and self.law.system.is_steady)
        return found | {("is steep",): float(is_steep)}

    def share(self, partition: Partition) -> Share:
        shares = _shares(self.mesh)
        if (key := (partition.rank, partition.ranks)) not in shares:
            shares[key] = Share(self.mesh, partition)
        return shares[key]

    def weights(self, partition: Partition) -> Array:
        """Returns the mass in each of this rank's cells, for each unit of its variable."""
        centres = self.mesh.centres(partition)
        return (
            self.mesh.volumes(partition)
            * self.law.on_edges([self.law.system.weight], centres["edge"], centres["along"])[0]
        )

    def first_cells(self, partition: Partition, is_wet: bool = True) -> Array:
        """Returns the initial data in this rank's cells, or the guess at a steady state.

        What is given is averaged, and becomes a state with the centres' coefficients, so a level one is at
        rest.
        """
        law, system, cells = self.law, self.law.system, np.arange(partition.start, partition.stop)
        centres = self.mesh.in_cells(cells)
        edges, x = centres["edge"], centres["along"]
        if system.is_steady:
            return self.scales.first_state(edges, x, is_wet)
        ground = system.ground
        known = {ground.name: law.on_edges([ground.tree], edges, x)[0]} if ground and ground.varies else {}
        means = np.zeros((len(system.variables), len(cells)))
        for point, weight in zip(*_GAUSS, strict=True):
            along = self.mesh.in_cells(cells, (1 + point) / 2)["along"]
            means += weight / 2 * law.on_edges(system.given_at_first.values(), edges, along, **known)
        names, states = from_given(system)
        return law.on_edges(states, edges, x, **known, **dict(zip(names, means, strict=True)))


@lru_cache(maxsize=8)
def _mesh(system: NetworkSystem, cells: int) -> NetworkMesh:
    """The members of a sweep share their mesh, and so its ranks' shares."""
    return NetworkMesh(system, cells)


def _shares(mesh: NetworkMesh) -> dict[tuple[int, int], Share]:
    return vars(mesh).setdefault("shares", {})  # type: ignore[no-any-return]


@lru_cache(maxsize=16)
def _form(
    system: NetworkSystem, zeros: frozenset[str], maximum: tuple[str, ...], arrival: str | None
) -> NetworkForm:
    maxima, conditions = map_trees(system, maximum, arrival)
    return NetworkForm(system, zeros, [*maxima, *conditions])


_scales = lru_cache(maxsize=8)(Scales)
