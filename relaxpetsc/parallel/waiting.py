"""Waits for other ranks without keeping a core busy, as MPI's own waiting would."""

import time
from typing import Any

from .runtime import Comm

_SPIN, _LONGEST_NAP = 2e-4, 5e-3  # in seconds
_NAP_SHARE = 0.05  # of the wait so far, which so grows by no more than that


def wait(request: Any) -> None:
    began = time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - began) > _SPIN:
            time.sleep(min(_NAP_SHARE * waited, _LONGEST_NAP))


def wait_for_all(comm: Comm) -> None:
    if comm.size > 1:
        wait(comm.Ibarrier())
