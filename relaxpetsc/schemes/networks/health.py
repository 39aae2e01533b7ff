"""Watches a run on a network for flows that its nodes do not carry truly."""

from __future__ import annotations

import numpy as np

from ...errors import RunError, quoted, warn
from ...mesh.field import Field
from ...mesh.network import places_on
from ...problem.network.graph import DEMAND
from ...stepping.health import Health
from .faults import MACH, at_free_ends, worst
from .field import NetworkField
from .setup import NetworkSetup

_SUPERCRITICAL = 1.2  # Froude's number. A flow that only turns critical at a brink stays under it
_ROUNDING = 1e-6  # of a single law's scale
_NOTABLE = 0.05  # of the greatest flow, or of a demand


def _may_be_supercritical(field: NetworkField) -> bool:
    """A quick look at the cells, which spares most runs the solve of their nodes."""
    law, centres = field.setup.law, field.positions()
    slowest, fastest = law.on_edges(
        law.system.speeds, centres["edge"], centres["along"], field.time, field.coefficients
    )
    return bool((slowest * fastest > 0).any())


class NetworkHealth(Health):
    def __init__(self, setup: NetworkSetup) -> None:
        self._setup, self._has_warned = setup, False

    def inspect(self, field: Field) -> None:
        assert isinstance(field, NetworkField)
        if len(field.coefficients) == 1:
            self._inspect_densities(field)
        if self._has_warned:
            return
        if len(field.coefficients) == 1:
            self._inspect_entries(field)
        elif self._setup.form.is_carried:
            self._inspect_junctions(field)

    def _inspect_junctions(self, field: NetworkField) -> None:
        setup, network = self._setup, self._setup.mesh.network
        if not field.partition.max(_may_be_supercritical(field)):
            return
        values, junctions = at_free_ends(setup, field.partition, field.shown())
        flows = np.abs(values[setup.problem.quantities.index(setup.law.system.flow)])
        counts = (network.degrees[junctions] > 1) & (flows > _NOTABLE * setup.scales.flow)
        number, junction = worst(field.partition, values[MACH] * counts, junctions)
        if number > _SUPERCRITICAL:
            self._has_warned = True
            warn(
                f"at t = {field.time:.4g} the flow is supercritical at the node "
                f"{quoted(network.junction_name(junction))}, where one level does not hold, so what passes "
                "it is only rough. If it only joins two edges, make them one."
            )

    def _inspect_densities(self, field: NetworkField) -> None:
        """Demand and supply know no flow against an edge, so such a state would only stand still."""
        setup, centres = self._setup, field.positions()
        system, nudge = setup.law.system, _ROUNDING * setup.scales.level
        state = np.maximum(field.coefficients - nudge, 0.0)
        (flux,) = setup.law.on_edges(system.flux, centres["edge"], centres["along"], field.time, state)
        fails, edge = worst(
            field.partition, 1.0 * ((field.coefficients[0] < -nudge) | (flux < 0)), centres["edge"]
        )
        if fails > 0:
            raise RunError(
                f"at t = {field.time:.4g}, {system.level} or its flux is negative in the edge "
                f"{quoted(setup.mesh.network.edge_name(edge))}, which a single law on a network cannot "
                "carry. "
                "Change the data or the source."
            )

    def _inspect_entries(self, field: NetworkField) -> None:
        law, system = self._setup.law, self._setup.law.system
        nodes = np.array([node for node, each in system.at_nodes.items() if each.quantity == DEMAND], int)
        if not (system.flow and len(nodes)):
            return
        asked = law.drive(field.time * (1 - 1e-9))[nodes]
        found = field.named(system.flow)(places_on(-1 - nodes, 0.0))
        for index in np.flatnonzero((asked < 0) & (found > (1 - _NOTABLE) * asked))[:1]:
            self._has_warned = True
            warn(
                f"at t = {field.time:.4g} the node {quoted(system.network.nodes[nodes[index]])} lets in "
                f"only {-found[index] + 0.0:.4g} of its {-asked[index]:.4g}, and the rest is lost. To keep "
                "that queue, add an edge before it."
            )
