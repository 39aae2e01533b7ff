"""Which of several places sets a PETSc option, and a note for each one that the user may not expect.

From weakest to strongest: PETSc's start-up files, the case, PETSC_OPTIONS, and the command line.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from .options import current_options, names_in_file, result_options, start_up_files
from .runtime import Comm, PETSc


def settle(
    case: Mapping[str, str], arguments: Sequence[str], has_end_time: bool, restarted: bool, comm: Comm
) -> list[str]:
    """Collective. Puts the case's options in PETSc's database, and returns the notes."""
    origins = comm.bcast(_origins(arguments) if comm.rank == 0 else None)
    database, before, notes = PETSc.Options(), current_options(), []
    for name, origin in origins.items():
        shown = f"-{name} {before[name]}".rstrip()
        if origin == "PETSC_OPTIONS":
            notes.append(f"{shown} is from {origin}{', and overrides the case' * (name in case)}.")
            continue
        outranked = name in case or (name == "ts_max_time" and has_end_time)
        if outranked or (restarted and result_options({name: before[name]})):
            del database[name]
            notes.append(f"{shown} in {origin} is overridden by this job's own settings.")
        else:
            notes.append(f"{shown} is from {origin}.")
    for name, value in case.items():
        if name not in current_options():
            database[name] = value or None
    return notes


def _origins(arguments: Sequence[str]) -> dict[str, str]:
    """For the options that are not from the command line or a file named there."""
    given = {word[1:].lower() for word in arguments if word.startswith("-")}
    for name, value in zip(arguments, arguments[1:], strict=False):
        given |= names_in_file(Path(value)) if name == "-options_file" else set()
    ambient = {
        word[1:].lower(): "PETSC_OPTIONS"
        for word in os.environ.get("PETSC_OPTIONS", "").split()
        if word[0] == "-"
    }
    origins = start_up_files() | ambient
    return {
        name: origin for name, origin in origins.items() if name in current_options() and name not in given
    }
