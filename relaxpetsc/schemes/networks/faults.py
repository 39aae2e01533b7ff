"""Says where on a network a state has gone wrong, by the name of a node or an edge."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...errors import RunError, quoted
from ...parallel.partition import Partition
from ...problem.network.graph import DEMAND
from .program import DIAGNOSTICS
from .setup import NetworkSetup

IS_SOUND, MACH, STRAIN = range(-len(DIAGNOSTICS), 0)  # rows of what a stage shows


def worst(partition: Partition, values: Array, numbers: Array) -> tuple[float, int]:
    """Collective. Returns the greatest of these values on any rank, and the number that goes with it."""
    values = np.nan_to_num(values, nan=-np.inf)
    own = (float(values.max()), int(numbers[values.argmax()])) if len(values) else (-np.inf, -1)
    return max(partition.comm.allgather(own)) if partition.ranks > 1 else own


def at_free_ends(setup: NetworkSetup, partition: Partition, shown: Array) -> tuple[Array, Array]:
    """Returns what this rank's cells show beside junctions with no given level, and those junctions."""
    share, system = setup.share(partition), setup.law.system
    junctions = system.network.edge_junctions[share.ends]
    some = (share.start <= share.end_cells) & (share.end_cells < share.stop) & (system.givers[junctions] < 0)
    return shown[:, share.end_columns[some]], junctions[some]


def most_strained(setup: NetworkSetup, partition: Partition, shown: Array) -> tuple[float, int]:
    """Collective. Returns the greatest share of its pressure that a cell beside a junction loses, and that
    one.
    """
    values, junctions = at_free_ends(setup, partition, shown)
    return worst(partition, values[STRAIN], junctions)


def runs_out(setup: NetworkSetup, junction: int, when: str) -> RunError:
    """Returns the error for a junction that cannot pass what is asked of it."""
    system, network = setup.law.system, setup.law.system.network
    node = quoted(network.junction_name(junction))
    if not setup.form.is_carried:
        return RunError(
            f"{when} no {system.level} at the node {node} meets its {DEMAND} and its links. Check that no "
            "shut link cuts it off."
        )
    lack = "runs dry" if system.ground else "runs out of pressure"
    return RunError(
        f"{when} the network {lack} at the node {node}. Draw less, raise the {system.level} that feeds it, "
        "or open a link that cuts it off."
    )


def unsound(setup: NetworkSetup, partition: Partition, shown: Array, time: float) -> str:
    """Collective. Returns where a cell first fails a condition, and which; or nothing."""
    share, law = setup.share(partition), setup.law
    bad = np.flatnonzero(shown[IS_SOUND, share.columns[share.own]] == 0)[:1]
    _, cell = worst(partition, -1.0 * (share.start + bad), share.start + bad)
    if cell < 0:
        return ""
    count, place = len(setup.problem.quantities), setup.mesh.in_cells(np.array([cell]))
    values = partition.sum(share.lookup(place).read(shown[:count]))
    holds = law.on_edges(law.system.conditions.values(), place["edge"], place["along"], time, values)[:, 0]
    failed = [
        law.system.equation.admissible[key]
        for key, ok in zip(law.system.conditions, holds, strict=True)
        if not ok
    ]
    cause = f"'{failed[0]}' fails" if failed and np.isfinite(values).all() else "the state is not finite"
    state = ", ".join(
        f"{key} = {value:.4g}" for key, (value,) in zip(setup.problem.quantities, values, strict=True)
    )
    edge = quoted(setup.mesh.network.edge_name(place["edge"][0]))
    return f"in the edge {edge} at x = {place['along'][0]:.6g}, {cause} ({state})"
