"""Lets compiled kernels and PETSc call each other, so that a step need not enter Python.

petsc4py cannot do that, so PETSc is called through ctypes. The few functions used take only handles,
doubles and pointers. Their signatures do not depend on PETSc's integers, and are alike in all its releases.
"""

import ctypes
from functools import cache

from ..errors import RunError
from ..expressions.foreign import exchanging, provide
from ..parallel.runtime import event, library

EVENTS = ("RelaxResidual", "RelaxJacobian", "RelaxBandSolve")
_FROM_PETSC = (
    "VecGetArrayRead",
    "VecRestoreArrayRead",
    "VecGetArray",
    "VecRestoreArray",
    "PCShellGetContext",
)
_SETTERS = (
    *("TSSetRHSFunction", "TSSetIFunction", "TSSetIJacobian"),
    *("PCShellSetApply", "PCShellSetContext", "PCShellSetName"),
)

# For kernels. `toggle_event` begins one of the EVENTS, counted from 1, or with its negative ends it.
get_read, restore_read, get_array, restore_array, context_of = map(exchanging, _FROM_PETSC)
toggle_event = exchanging("toggle_event")


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_void_p)
def _toggle_event(number: int, _unused: int) -> int:
    line = event(EVENTS[abs(number) - 1])
    (line.begin if number > 0 else line.end)()
    return 0


def address_of(function: object) -> int:
    """Returns the address of a function of ctypes, or of PETSc's function of that name."""
    found = getattr(library(), function) if isinstance(function, str) else function
    return ctypes.cast(found, ctypes.c_void_p).value or 0  # type: ignore[arg-type]


@cache
def is_linked() -> bool:
    """Returns True if this PETSc shows the functions that are needed, and tells the kernels of them."""
    if ctypes.sizeof(ctypes.c_void_p) != 8 or not all(
        hasattr(library(), name) for name in (*_FROM_PETSC, *_SETTERS)
    ):
        return False
    for name in _FROM_PETSC:
        provide(name, address_of(name))
    provide("toggle_event", address_of(_toggle_event))
    return True


def call(name: str, *addresses: int) -> None:
    """Calls PETSc's function of that name."""
    if code := getattr(library(), name)(*map(ctypes.c_void_p, addresses)):
        raise RunError(f"PETSc's {name} failed with the code {code}. Check the PETSc options, or drop them.")
