"""Refuses work that would not fit in memory, before the operating system kills it."""

import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from .runtime import MPI


def check_memory(bytes_a_rank: float, comm: Any, remedy: str) -> None:
    """Collective."""
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed = bytes_a_rank * neighbours.size
    neighbours.Free()
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (limit := container.read_text().strip()).isdigit():
        available = min(available, int(limit))
    _, needed, available = max(comm.allgather((needed / available, needed, available)))
    if needed > available:
        raise InputError(
            f"this job would need about {needed / 1e9:.3g} GB of memory on a machine that has "
            f"{available / 1e9:.3g} GB. {remedy}, or spread it over more machines."
        )
