"""Hands a TS compiled callbacks, so that a step on one rank never enters Python."""

import ctypes
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ....arrays import Array
from ....expressions.compiler import compiled
from ....parallel.options import option
from ....parallel.partition import Partition
from ....parallel.runtime import PETSc
from ....stepping.forms import DIRECT_SOLVE, Implicit, is_matrix_free
from ....stepping.integrators import Integrator
from ....stepping.linking import call, is_linked
from ..scheme import HatSetup, SemiDiscrete
from ..serial.scheme import SerialScheme
from ..serial.shared_kernels import FACTOR, LOGGED
from . import callback_kernels as kernels

# Beyond this Python's share of a step is under a twentieth, and its views beat the halos' copies.
_MOST_CELLS = 2**16


def can_be_compiled(setup: HatSetup, partition: Partition, integrator: Integrator | None) -> bool:
    if not (issubclass(setup.kind, SemiDiscrete) and setup.kind.serial_kernels and integrator):
        return False
    needs_python = integrator.form == "paper" or option("pc_type") is not None or is_matrix_free()
    return partition.ranks == 1 and partition.cells <= _MOST_CELLS and not needs_python and is_linked()


def _compiled(kernel: Callable[..., Any], scheme: SerialScheme, **constants: Any) -> Any:
    scheme.numbers[LOGGED] = PETSc.Log.isActive()
    return compiled(kernel, scheme.partition.comm, helpers=scheme.kernels, **constants)


def set_explicit(ts: Any, scheme: SerialScheme) -> None:
    function = _compiled(kernels.right_hand_side, scheme)
    call("TSSetRHSFunction", ts.handle, 0, function.address, scheme.workspace.address)


class CompiledNewton(Implicit):
    def __init__(self, ts: Any, scheme: SerialScheme, solved: bool) -> None:
        super().__init__(ts, scheme.partition, scheme.rows, solved, scheme.kind.solves_exactly(scheme.setup))
        self._scheme, work, pc = scheme, scheme.workspace.address, ts.getSNES().getKSP().getPC()
        residual, jacobian, precondition = (
            _compiled(kernel, scheme, SOLVED=solved).address
            for kernel in (kernels.residual, kernels.jacobian, kernels.precondition)
        )
        call("TSSetIFunction", ts.handle, self.residual_vector.handle, residual, work)
        call("TSSetIJacobian", ts.handle, self.matrix.handle, self.matrix.handle, jacobian, work)
        pc.setType("shell")
        call("PCShellSetContext", pc.handle, work)
        call("PCShellSetApply", pc.handle, precondition)
        name = ctypes.create_string_buffer(DIRECT_SOLVE.encode())
        call("PCShellSetName", pc.handle, ctypes.addressof(name))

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
