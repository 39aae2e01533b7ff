"""Starts PETSc and SLEPc, and wraps their options database and log."""

import ctypes
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..errors import InputError

_ADVICE = (
    "Run `make setup` in a clone of relaxpetsc, load your cluster's modules for them, "
    "or build them with `pip install mpi4py petsc petsc4py slepc slepc4py`."
)

try:
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(["relaxpetsc", "-no_signal_handler"])
    # isort: off
    from petsc4py import PETSc
    from mpi4py import MPI
    from slepc4py import SLEPc
except ImportError as error:
    raise ImportError(f"relaxpetsc needs petsc4py, slepc4py and mpi4py ({error}). {_ADVICE}") from None

if PETSc.ScalarType.__name__ != "float64":
    raise ImportError(
        f"this PETSc's scalars are {PETSc.ScalarType.__name__}, but relaxpetsc needs a real-valued one in "
        f"double precision. Point PETSC_DIR and SLEPC_DIR at real builds, or unset them. {_ADVICE}"
    )

Options = Mapping[str, Any]


def communicator(comm: Any) -> Any:
    """An mpi4py communicator, from one of either library; all ranks by default."""
    if comm is None:
        return MPI.COMM_WORLD
    return comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm


def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
    }


def current_options() -> dict[str, str]:
    """The database, without marking anything in it as used. PETSc ignores the case of a name."""
    return {key.lower(): value or "" for key, value in PETSc.Options().getAll().items()}


def option(name: str) -> str | None:
    """One option's value, which then counts as used."""
    return PETSc.Options().getString(name, "") or "" if PETSc.Options().hasName(name) else None


@contextmanager
def options_set(options: Options | None) -> Iterator[None]:
    """Put options in the database for a while. None or True is a bare flag."""
    given = {str(key).lstrip("-").lower(): value for key, value in (options or {}).items()}
    for key in given:
        if not key[:1].isalpha():
            raise InputError(f"'{key}' is no name for a PETSc option. Write, say, {{'ts_type': 'bdf'}}.")
    database, before = PETSc.Options(), current_options()
    for key, value in given.items():
        database[key] = value
    try:
        yield
    finally:
        for key in given:
            used = is_used(key)
            del database[key]
            if key in before:
                database[key] = before[key] or None
                if used:
                    option(key)


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


def is_used(name: str) -> bool:
    # Older petsc4py does not wrap PetscOptionsUsed.
    used = ctypes.c_int(0)
    _library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def unused_message(names: list[str]) -> str:
    return (
        f"nothing used the PETSc option(s) {' '.join('-' + name for name in names)}. "
        "Check the spelling, and that they apply to this job; -help lists those that do."
    )


def explain(error: Exception) -> str:
    """PETSc's own reason for an error, without its call stack."""
    lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:]]
    reasons = [line for line in lines if "() at " not in line and line and "https://" not in line]
    return "; ".join(reasons[-2:]).rstrip(".") or f"PETSc error {getattr(error, 'ierr', '')}"


@contextmanager
def reading_options(family: str) -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc rejected an option: {explain(error)}. Check the {family} options.") from None


@cache
def event(name: str) -> Any:
    """A named line of -log_view, as a context manager."""
    return PETSc.Log.Event(name)


@cache
def stage(name: str) -> Any:
    return PETSc.Log.Stage(name)


def register_log() -> None:
    """PETSc needs the same stages and events on every rank, whatever work each is given."""
    for name in ("Full model", "POD", "Reduced model", "Reference"):
        stage(name)
    for name in ("RelaxResidual", "RelaxJacobian", "RelaxBandFactor", "RelaxBandSolve", "RelaxLumped"):
        event(name)


register_log()
