"""The entry point: starts PETSc, runs one command, and turns any failure into one message."""

import gc
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import InputError, RunError, Stopped
from ..parallel.bindings import start_petsc
from ..version import VERSION
from .clock import Clock
from .launcher import launched, speaks_first

if TYPE_CHECKING:
    from ..parallel.runtime import Comm
    from .job import Job

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_PATIENCE = 3.0  # seconds for all ranks to meet the same error, before one ends them all


def main(arguments: Sequence[str] | None = None) -> int:
    clock = Clock()
    # Importing numba makes so many objects that collecting them takes a tenth of a short job.
    gc.set_threshold(200_000)
    try:
        return _run(clock, sys.argv[1:] if arguments is None else arguments)
    finally:
        gc.freeze()


def _run(clock: Clock, arguments: Sequence[str]) -> int:
    if not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))
    # A lone Open MPI process otherwise spends a third of a second on starting a daemon.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    from ..problem.cases import start_up_options
    from .arguments import Request, help_text, parse_arguments

    mistake = None
    try:
        request = parse_arguments(arguments)
    except InputError as error:
        request, mistake = Request(), error
    if request.help:
        if launched()[1] == 0:
            print(help_text(request.command))
        return 0
    try:
        case = request.target if request.command in (None, "run", "solve", "train") else None
        comm = _start_petsc(start_up_options(case) + request.petsc)
    except (ImportError, InputError) as error:
        if not speaks_first():
            time.sleep(1)  # so that the launcher does not kill the first rank before it has spoken
        else:
            print(f"error: {mistake or error}", file=sys.stderr)
        return 2
    from ..parallel.runtime import split
    from .commands import execute, version_text
    from .job import Job

    job, failures = Job(comm, clock), split(comm, 0)
    try:
        if mistake:
            raise mistake
        if request.version:
            job.console.say(version_text(VERSION))
        else:
            execute(job, request)
    except Exception as error:
        return _fail(job, error, failures)
    return 0


def _start_petsc(options: list[str]) -> "Comm":
    for name, value in zip(options, [*options[1:], ""], strict=False):
        if name == "-options_file" and not (os.path.isfile(value) and os.access(value, os.R_OK)):
            raise InputError(f"cannot read the options file '{value}'. Check its name and permissions.")
    try:
        start_petsc(options)
    except RuntimeError:
        raise InputError(
            f"PETSc could not start with the options {' '.join(options)}. Correct them."
        ) from None
    warnings.filterwarnings("ignore", "suspicious MPI")  # mpi4py's, once a process; ours follows
    from ..parallel.runtime import MPI, versions

    if launched()[0] > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"a launcher started {launched()[0]} processes, but each finds itself alone: "
            "it belongs to another "
            f"MPI than this PETSc's {versions()['mpi']}. Use that MPI's mpiexec, or the right `srun --mpi`."
        )
    return MPI.COMM_WORLD


def _fail(job: "Job", error: Exception, failures: "Comm") -> int:
    from ..parallel.team import all_fail, speaks_for_failures

    status = 75 if isinstance(error, Stopped) else 2 if isinstance(error, InputError) else 1
    if all_fail(failures, _PATIENCE):
        status = 1 if status == 75 and failures.rank == 0 and job.is_stuck() else status
        job.console.gather_warnings(failures)
        if failures.rank == 0:
            _report(job, error)
        return int(failures.bcast(status))
    if not speaks_for_failures(failures):
        time.sleep(60)
    _report(job, error)
    failures.Abort(status)
    return status


def _report(job: "Job", error: Exception) -> None:
    if isinstance(error, MemoryError):
        error = RunError("the machine ran out of memory. Lower --cells or --frames, or use more machines.")
    elif not isinstance(error, InputError | RunError | Stopped):
        if os.environ.get("RELAXPETSC_TRACEBACK"):
            traceback.print_exception(error)
        error = RunError(
            f"an unexpected {type(error).__name__} on rank {job.comm.rank}: "
            f"{' '.join(str(error).split())[:300]}. "
            "This is a fault in relaxpetsc; set RELAXPETSC_TRACEBACK=1 for details, and please report it."
        )
    job.console.complain(job.abandon(error))
