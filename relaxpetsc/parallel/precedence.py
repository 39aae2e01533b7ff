"""Which of several places sets a PETSc option, and a note for each one that the user may not expect.

From weakest to strongest: PETSc's start-up files, the case, PETSC_OPTIONS, and the command line.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from .options import current_options, names_in_file, result_options, start_up_files
from .runtime import Comm


def settle(
    case: Mapping[str, str], given: Collection[str], has_end_time: bool, restarted: bool, comm: Comm
) -> tuple[dict[str, str], list[str], list[str]]:
    """Collective. Returns the case's options that hold, the names to take out of PETSc's database, and the
    notes.
    """
    origins = comm.bcast(_origins(given) if comm.rank == 0 else None)
    before, outranked, notes = current_options(), [], []
    for name, origin in origins.items():
        shown = f"-{name} {before[name]}".rstrip()
        settled = (name == "ts_max_time" and has_end_time) or (restarted and result_options({name: ""}))
        if origin == "PETSC_OPTIONS":
            notes.append(f"{shown} is from {origin}{', and overrides the case' * (name in case)}.")
        elif name in case or settled:
            outranked.append(name)
            notes.append(f"{shown} in {origin} is overridden by this job's own settings.")
        else:
            notes.append(f"{shown} is from {origin}.")
    holding = {name: value for name, value in case.items() if name not in before or name in outranked}
    return holding, [name for name in outranked if name not in case], notes


def on_command_line(arguments: Sequence[str]) -> dict[str, str]:
    """Returns the options that PETSc took from these arguments, and from the files that they name."""
    given = {quantity[1:].lower() for quantity in arguments if quantity.startswith("-")}
    for name, value in pairwise(arguments):
        given |= names_in_file(Path(value)) if name == "-options_file" else set()
    return {name: value for name, value in current_options().items() if name in given}


def _origins(given: Collection[str]) -> dict[str, str]:
    ambient = {
        quantity[1:].lower(): "PETSC_OPTIONS"
        for quantity in os.environ.get("PETSC_OPTIONS", "").split()
        if quantity[0] == "-"
    }
    origins = start_up_files() | ambient
    return {
        name: origin for name, origin in origins.items() if name in current_options() and name not in given
    }
