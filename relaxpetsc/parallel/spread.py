"""How many ranks a run is spread over, and how many runs go at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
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
    """How so many `ranks` are cut into `groups` of one `size`. The rest sleep.

    Work goes to the lowest seats, and `seat` is this rank's. `cores` is set if more cores would be used.
    """

    ranks: int
    groups: int
    size: int
    seat: int = 0
    cores: int = 0

    @property
    def working(self) -> int:
        return self.groups * self.size

    def share_of(self, count: int) -> range:
        """This rank's numbers among so many tasks, each of which one rank does alone."""
        return range(self.seat, count if self.seat < self.working else 0, self.working)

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
        return Spread(comm.size, comm.size // forced, forced, comm.rank)
    has_core = _have_cores(comm)
    found, unhindered = (
        chosen_spread(comm.size, cores, runs, cells, useful_cells) for cores in (sum(has_core), comm.size)
    )
    is_short = min(found.groups, runs) * found.size < min(unhindered.groups, runs) * unhindered.size
    return Spread(*found[:3], seats(has_core)[comm.rank], sum(has_core) * is_short)


def seats(has_core: Sequence[bool]) -> list[int]:
    """Returns each rank's turn for work.

    Those with a core come first, so that every machine gets its share.
    """
    order = sorted(range(len(has_core)), key=lambda rank: not has_core[rank])
    return sorted(range(len(order)), key=order.__getitem__)


def chosen_spread(ranks: int, cores: int, runs: int, cells: int, useful_cells: int) -> Spread:
    """Returns the spread with as few ranks a run as keep all cores busy, and no more than speed it up."""
    most = max(cells // useful_cells, 1)
    size = min(max(cores // runs, math.ceil(cells / _MOST_CELLS_A_RANK)), cores, most)
    size = min(cores // (cores // size), most)
    return Spread(ranks, cores // size, size)


def _have_cores(comm: Comm) -> list[bool]:
    """Returns whether each rank has a core of its own. The others could only take turns."""
    if not hasattr(os, "sched_getaffinity"):
        return [True] * comm.size
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    has_one = machine.rank < len(set().union(*machine.allgather(os.sched_getaffinity(0))))
    machine.Free()
    return comm.allgather(has_one)
