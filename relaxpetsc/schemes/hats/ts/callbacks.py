"""Hands a TS compiled callbacks, so that a step on one rank never enters Python.

petsc4py cannot do that, so PETSc is called through ctypes. The few functions used take only handles,
doubles and pointers. Their signatures do not depend on PETSc's integers, and are alike in all its releases.
"""

import ctypes
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from ....arrays import Array
from ....errors import RunError
from ....expressions.compiler import compiled
from ....expressions.foreign import provide
from ....parallel.options import option
from ....parallel.partition import Partition
from ....parallel.runtime import PETSc, event, library
from ....stepping.forms import DIRECT_SOLVE, Implicit, is_matrix_free
from ....stepping.integrators import Integrator
from ..scheme import HatSetup, SemiDiscrete
from ..serial.scheme import SerialScheme
from ..serial.shared_kernels import FACTOR, LOGGED
from . import callback_kernels as kernels

# Beyond this Python's share of a step is under a twentieth, and its views beat the halos' copies.
_MOST_CELLS = 2**16
_SETTERS = (
    *("TSSetRHSFunction", "TSSetIFunction", "TSSetIJacobian"),
    *("PCShellSetApply", "PCShellSetContext", "PCShellSetName"),
)


def can_be_compiled(setup: HatSetup, partition: Partition, integrator: Integrator | None) -> bool:
    if not (issubclass(setup.kind, SemiDiscrete) and setup.kind.serial_kernels and integrator):
        return False
    needs_python = integrator.form == "paper" or option("pc_type") is not None or is_matrix_free()
    return partition.ranks == 1 and partition.cells <= _MOST_CELLS and not needs_python and _linked()


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_void_p)
def _toggle_event(number: int, _unused: int) -> int:
    line = event(kernels.EVENTS[abs(number) - 1])
    (line.begin if number > 0 else line.end)()
    return 0


@cache
def _linked() -> bool:
    """Returns True if this PETSc shows the functions that are needed. If not, Python's callbacks serve."""
    if ctypes.sizeof(ctypes.c_void_p) != 8 or not all(
        hasattr(library(), name) for name in (*kernels.FROM_PETSC, *_SETTERS)
    ):
        return False
    functions = {name: getattr(library(), name) for name in kernels.FROM_PETSC}
    for name, function in (functions | {"toggle_event": _toggle_event}).items():
        provide(name, ctypes.cast(function, ctypes.c_void_p).value or 0)
    return True


def _call(name: str, *addresses: int) -> None:
    if code := getattr(library(), name)(*map(ctypes.c_void_p, addresses)):
        raise RunError(f"PETSc's {name} failed with the code {code}. Add -pc_type lu, which does without it.")


def _compiled(kernel: Callable[..., Any], scheme: SerialScheme, **constants: Any) -> Any:
    scheme.numbers[LOGGED] = PETSc.Log.isActive()
    return compiled(kernel, scheme.partition.comm, helpers=scheme.kernels, **constants)


def set_explicit(ts: Any, scheme: SerialScheme) -> None:
    function = _compiled(kernels.right_hand_side, scheme)
    _call("TSSetRHSFunction", ts.handle, 0, function.address, scheme.workspace.address)


class CompiledNewton(Implicit):
    def __init__(self, ts: Any, scheme: SerialScheme, solved: bool) -> None:
        super().__init__(ts, scheme.partition, scheme.rows, solved, scheme.kind.solves_exactly(scheme.setup))
        self._scheme, work, pc = scheme, scheme.workspace.address, ts.getSNES().getKSP().getPC()
        residual, jacobian, precondition = (
            _compiled(kernel, scheme, SOLVED=solved).address
            for kernel in (kernels.residual, kernels.jacobian, kernels.precondition)
        )
        _call("TSSetIFunction", ts.handle, self.residual_vector.handle, residual, work)
        _call("TSSetIJacobian", ts.handle, self.matrix.handle, self.matrix.handle, jacobian, work)
        pc.setType("shell")
        _call("PCShellSetContext", pc.handle, work)
        _call("PCShellSetApply", pc.handle, precondition)
        name = ctypes.create_string_buffer(DIRECT_SOLVE.encode())
        _call("PCShellSetName", pc.handle, ctypes.addressof(name))

    @cached_property
    def _product(self) -> Any:
        """Only Krylov methods and line searches ask for it."""
        return _compiled(kernels.product, self._scheme, SOLVED=self.solved)

    def multiply(self, values: Any, out: Any) -> None:
        self._product(self._scheme.workspace.address, values.handle, out.handle)

    def rescale(self, factor: float) -> None:
        self._scheme.numbers[FACTOR] *= factor

    def stage_times(self) -> Array:
        return self._scheme.stage_times()
