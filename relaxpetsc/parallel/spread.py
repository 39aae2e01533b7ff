"""How many ranks a run is spread over, and how many runs go at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..errors import InputError
from .runtime import MPI, Comm

LEAST_CELLS_A_RANK = 3  # the band solver's separator
# With fewer, a rank's messages cost `lumped` about what its share of the work saves. A scheme may need more.
USEFUL_CELLS_A_RANK = 2**12
_MOST_CELLS_A_RANK = 2**15  # larger runs are spread, however many are waiting
_FORCED: ContextVar[int | None] = ContextVar("ranks_per_run", default=None)


class Spread(NamedTuple):
    """Of `ranks`, there are so many `groups` of this `size`. The rest sleep."""

    ranks: int
    groups: int
    size: int

    @property
    def working(self) -> int:
        return self.groups * self.size

    def described(self, runs: int) -> str:
        groups = min(self.groups, runs)
        each = f"{self.size} rank{'s' * (self.size > 1)}"
        work = f"{groups} runs at a time on {each} each" if groups > 1 else f"{each} a run"
        spare = self.ranks - groups * self.size
        return f"{self.ranks} ranks: {work}" + f", and {spare} asleep" * bool(spare)


@contextmanager
def ranks_a_run(count: int | None, comm: Comm) -> Iterator[None]:
    """Runs in this block are spread over that many ranks. None leaves it as it is."""
    if count and count > comm.size:
        raise InputError(
            f"--ranks-per-run {count} is more than the {comm.size} rank(s) that there are. "
            f"Lower it, or start with mpiexec -n {count}."
        )
    token = _FORCED.set(count or _FORCED.get())
    try:
        yield
    finally:
        _FORCED.reset(token)


def check_ranks(cells: int, ranks: int) -> None:
    if cells < LEAST_CELLS_A_RANK * ranks:
        raise InputError(
            f"{cells} cells are too few for {ranks} ranks, which need {LEAST_CELLS_A_RANK} each. Use at most "
            f"{cells // LEAST_CELLS_A_RANK} rank(s), or --cells {LEAST_CELLS_A_RANK * ranks} or more."
        )


def spread(comm: Comm, runs: int, cells: int, useful_cells: int = USEFUL_CELLS_A_RANK) -> Spread:
    """Collective."""
    if comm.size == 1:
        return Spread(1, 1, 1)
    if forced := min(_FORCED.get() or 0, comm.size):
        check_ranks(cells, forced)
        return Spread(comm.size, comm.size // forced, forced)
    return chosen_spread(comm.size, _with_a_core(comm), runs, cells, useful_cells)


def chosen_spread(ranks: int, cores: int, runs: int, cells: int, useful_cells: int) -> Spread:
    """As few ranks a run as keep all cores busy, and no more than speed it up."""
    most = max(cells // useful_cells, 1)
    size = min(max(cores // runs, math.ceil(cells / _MOST_CELLS_A_RANK)), cores, most)
    size = min(cores // (cores // size), most)
    return Spread(ranks, cores // size, size)


def _with_a_core(comm: Comm) -> int:
    """How many of the ranks can compute at once. Any more would only take turns."""
    if not hasattr(os, "sched_getaffinity"):
        return comm.size
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    has_one = machine.rank < len(set().union(*machine.allgather(os.sched_getaffinity(0))))
    machine.Free()
    return int(comm.allreduce(int(has_one)))
