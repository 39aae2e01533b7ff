"""Shares independent runs over groups of ranks, and makes one rank's error everyone's."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, RunError, Stopped
from .messages import allgather
from .runtime import MPI, Comm, split
from .spread import USEFUL_CELLS_A_RANK, spread
from .waiting import wait

T = TypeVar("T")
_ALARM_TAG, _CLAIM_TAG = 7103, 7104


class Cancelled(Exception):
    """Another group has failed or stopped."""


SHARED_FAILURES = (InputError, RunError, Stopped, Cancelled)  # raised by all ranks of a group at once


@contextmanager
def shared_errors(comm: Comm) -> Iterator[None]:
    """Raise on all ranks if the block raises on any. The block must not communicate over `comm`.

    Ranks that leave it early sleep until the last one does.
    """
    failure = None
    try:
        yield
    except SHARED_FAILURES as error:
        if comm.size == 1:
            raise
        failure = error
    if comm.size == 1:
        return
    failed = np.array([failure is not None], np.intc)
    wait(comm.Iallreduce(MPI.IN_PLACE, failed, MPI.MAX))
    if failed[0]:
        failures = [error for error in comm.allgather(failure) if error]
        raise min(failures, key=lambda error: (isinstance(error, Cancelled), isinstance(error, Stopped)))


def merged(comm: Comm, share: dict[Any, T]) -> dict[Any, T]:
    """Returns the union of every rank's dictionary, in the order of its keys."""
    union = {key: value for each in allgather(comm, share) for key, value in each.items()}
    return {key: union[key] for key in sorted(union)}


def all_fail(comm: Comm, patience: float) -> bool:
    """Called by a rank that has failed: whether all the others also do so in time."""
    request, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def speaks_for_failures(comm: Comm) -> bool:
    """True on just one of the ranks that have failed while others carry on."""

    def claimed(ranks: range) -> bool:
        # A probe may need a few calls before it notices a message.
        return any(comm.Iprobe(rank, _CLAIM_TAG) for _ in range(10) for rank in ranks)

    if claimed(range(comm.size)):
        return False
    claims = [comm.Isend(b"", rank, _CLAIM_TAG) for rank in range(comm.size) if rank != comm.rank]
    for _ in range(50):
        MPI.Request.Testall(claims)
        time.sleep(0.01)
    return not claimed(range(comm.rank))


class Team:
    """Equal groups of ranks. `group` joins the ranks of one run, `across` those in the same seat."""

    def __init__(self, comm: Comm, runs: int, cells: int, useful_cells: int = USEFUL_CELLS_A_RANK) -> None:
        self.comm, (_, self.groups, size, seat, _) = comm, spread(comm, runs, cells, useful_cells)
        self.number = seat // size
        self.idle = self.number >= self.groups
        self.group = split(comm, self.number)
        self.across = split(comm, size if self.idle else seat % size)

    def __enter__(self) -> Team:
        return self

    def __exit__(self, *_: object) -> None:
        self.group.Free()
        self.across.Free()

    def mine(self, items: Sequence[T]) -> Sequence[T]:
        return [] if self.idle else items[self.number :: self.groups]

    @contextmanager
    def working(self) -> Iterator[None]:
        """Groups work apart in this block. If one fails, the others see it by `alarmed`."""
        alarms = []
        try:
            with shared_errors(self.comm):
                try:
                    yield
                except (InputError, RunError, Stopped):
                    others = [] if self.idle else [g for g in range(self.groups) if g != self.number]
                    alarms = [self.across.Isend(b"", group, _ALARM_TAG) for group in others]
                    raise
        except (InputError, RunError, Stopped):
            raised = self.across.allgather(bool(alarms))
            for group in (g for g, sent in enumerate(raised) if sent and g != self.across.rank):
                self.across.Recv(bytearray(), group, _ALARM_TAG)
            MPI.Request.Waitall(alarms)
            raise

    def alarmed(self) -> bool:
        """Returns True if another group has left `working`. Ranks of one group may differ for a moment."""
        return self.groups > 1 and bool(self.across.Iprobe(tag=_ALARM_TAG))
