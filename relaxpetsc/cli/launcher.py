"""What the environment says of the launcher that started this process, before MPI can be asked."""

import os

_MPI_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
)
_PMI, _SLURM = ("PMI_SIZE", "PMI_RANK"), ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")


def launched() -> tuple[int, int]:
    """Returns how many processes a launcher says that it started, and which one this is."""
    launchers = [*_MPI_LAUNCHERS]
    if not _typed_in_a_step():
        launchers += [_PMI, _SLURM]
    elif "SLURM_PTY_PORT" not in os.environ:
        launchers += [_PMI]
    for size, rank in launchers:
        if os.environ.get(size, "").isdigit():
            return int(os.environ[size]), int(os.environ.get(rank, 0))
    return 1, 0


def _typed_in_a_step() -> bool:
    """A shell from `srun --pty` is task 0 of its step, and hands the step's variables to all that it runs."""
    is_the_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return not is_the_task and os.environ.get("SLURM_PROCID", "0") == "0"


def speaks_first() -> bool:
    """Returns True if this process reports a failure to start.

    Task 0 of a script under srun may not know of one.
    """
    rank = launched()[1]
    under_srun = "SLURM_PROCID" in os.environ and not any(s in os.environ for s, _ in (*_MPI_LAUNCHERS, _PMI))
    in_script = under_srun and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
    return rank == 0 or (rank == 1 and in_script)
