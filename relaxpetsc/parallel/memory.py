"""Refuses work that would not fit in memory, before the operating system kills it."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .runtime import MPI, Comm

# Each limit on a process, and the field of /proc/self/statm that counts against it.
_OWN_LIMITS = {"ulimit -v": (resource.RLIMIT_AS, 0), "ulimit -d": (resource.RLIMIT_DATA, 5)}


def check_memory(bytes_a_rank: float, comm: Comm, remedy: str, mean: float | None = None) -> None:
    """Collective. The `mean` over the ranks is less than that if some ranks sleep."""
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    together, elsewhere = (mean or bytes_a_rank) * neighbours.size, "or spread it over more machines"
    neighbours.Free()
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    bounds = [
        (together, machine, "on a machine that has", elsewhere),
        (together, group_limit(), "on a machine where it is allowed", "or ask the scheduler for more"),
        *(
            (bytes_a_rank, left, f"a rank, and {name} leaves", "or raise that limit")
            for name, left in _own_room()
        ),
    ]
    tightest = max(bounds, key=_share)
    needed, available, where, otherwise = max(comm.allgather(tightest), key=_share)
    if needed > available:
        raise InputError(
            f"this job would need about {needed / 1e9:.3g} GB of memory {where} "
            f"{available / 1e9:.3g} GB. {remedy}, {otherwise}."
        )


def _share(bound: tuple[float, float, str, str]) -> float:
    return bound[0] / max(bound[1], 1.0)


def _own_room() -> list[tuple[str, float]]:
    room = []
    for name, (kind, field) in _OWN_LIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                limit -= int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
            room.append((name, float(max(limit, 0))))
    return room


def group_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The least limit of this process's control group and those above it, where a scheduler puts a job's."""
    files = [root / "memory.max"]
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            if not controllers:
                files += [root / each / "memory.max" for each in (group, *group.parents)]
            elif "memory" in controllers.split(","):
                files += [
                    root / "memory" / each / "memory.limit_in_bytes" for each in (group, *group.parents)
                ]
    least = math.inf
    for file in files:
        with suppress(OSError, ValueError):  # a group with no limit has the word "max", or no such file
            least = min(least, int(file.read_text()))
    return least
