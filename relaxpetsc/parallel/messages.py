"""Collectives on Python objects of any size. mpi4py's own stop at 2 GiB, which snapshots can pass."""

import pickle
from collections.abc import Sequence
from typing import Any, TypeVar

from .runtime import Comm, pkl5

T = TypeVar("T")
SMALL_BYTES = 2**26  # in all; up to this MPI's own allgather is used, which is quicker on many ranks
_EXCHANGE_TAG = 7105


def unlimited(comm: Comm) -> Any:
    """Returns the same communicator, with point-to-point messages and broadcasts that have no limit."""
    return pkl5.Intracomm(comm)


def broadcast(comm: Comm, value: Any, root: int = 0) -> Any:
    if comm.size == 1:
        return value
    received = unlimited(comm).bcast(value, root)
    return value if comm.rank == root else received


def allgather(comm: Comm, value: T) -> list[T]:
    if comm.size == 1:
        return [value]
    arrays: list[pickle.PickleBuffer] = []
    size = len(pickle.dumps(value, 5, buffer_callback=arrays.append)) + sum(
        memoryview(a).nbytes for a in arrays
    )
    if comm.allreduce(size) <= SMALL_BYTES:
        return list(comm.allgather(value))
    return [broadcast(comm, value, root) for root in range(comm.size)]


def alltoall(comm: Comm, outgoing: Sequence[T]) -> list[T]:
    incoming, rank, size = list(outgoing), comm.rank, comm.size
    for distance in range(1, size):
        to, origin = (rank + distance) % size, (rank - distance) % size
        incoming[origin] = unlimited(comm).sendrecv(
            outgoing[to], to, _EXCHANGE_TAG, None, origin, _EXCHANGE_TAG
        )
    return incoming
