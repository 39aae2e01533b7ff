"""The maps that a run keeps at every step: greatest values, and the time of an arrival."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...errors import InputError, quoted, suggestion
from ...expressions.algebra import together
from .field import VolumeField
from .setup import VolumeSetup
from .updates import NEVER


def check_maps(setup: VolumeSetup) -> None:
    system, method = setup.law.system, setup.method
    known = system.givable | system.quantities
    for key in (key for key in method.maximum if key not in known):
        raise InputError(
            f"--maximum names {quoted(key)}, which is no quantity. {suggestion(key, list(known))}"
        )
    for condition in setup.map_trees[1]:
        allowed = {
            "x",
            "t",
            *system.variables,
            *setup.law.parameters,
            *filter(None, [system.ground and system.ground.name]),
        }
        for key in sorted(condition.names - allowed):
            raise InputError(f"--arrival uses the unknown name {quoted(key)}. {suggestion(key, list(known))}")
        comparisons = [node for node in together([condition]).order if node.op in ("<", "<=", "==")]
        if not any(map(system.has_variables, comparisons)) or condition.op not in (
            "<",
            "<=",
            "==",
            "*",
            "+",
            "-",
            "where",
        ):
            raise InputError(
                f"--arrival takes a condition on the solution, not {quoted(method.arrival)}. Write it as "
                f'"{system.variables[0]}>0.05".'
            )


def recorded(setup: VolumeSetup, field: VolumeField, maps: Array | None = None, time: float = 0.0) -> Array:
    """Returns the maps after this field. What has just arrived gets this `time`."""
    maxima, arrival = setup.map_trees
    found = field.in_cells([*maxima, *arrival])
    found[len(maxima) :] = np.where(found[len(maxima) :], time, NEVER)
    if maps is not None:
        found[: len(maxima)] = np.fmax(found, maps)[: len(maxima)]
        found[len(maxima) :] = np.minimum(found, maps)[len(maxima) :]
    return found
