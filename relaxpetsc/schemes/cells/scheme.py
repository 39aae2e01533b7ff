"""The scheme `lumped` for systems, as loops on tiles."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...expressions.loops import Machine
from ...parallel.partition import Partition
from . import kernels
from .coefficients import fixed_rows, initial_state
from .ends import Boundary
from .form import Form
from .joining import Joining
from .layout import Layout
from .setup import CellSetup
from .sources import Source
from .splitting import Splitting
from .tiles import Round, TiledScheme


@lru_cache(maxsize=32)
def _compile(form: Form, limiter: str) -> tuple[Layout, Machine]:
    source = Source(layout := Layout(form))
    joining = Joining(layout, source)
    splitting = Splitting(layout, source, limiter, careful=not form.has_quick_step)
    loops = [joining.settle(), joining.inspect(), splitting.loop(), joining.join(), joining.relax()]
    ends = (
        [] if form.system.periodic else [Boundary(layout, source, end, limiter != "none") for end in (0, 1)]
    )
    passing = [end.passing() for end in ends] or [None, None]
    return layout, Machine([*passing, *loops, *(loop for end in ends for loop in end.loops())])


@lru_cache(maxsize=32)
def _compile_careful(layout: Layout, limiter: str) -> Machine:
    return Machine([Splitting(layout, Source(layout), limiter, careful=True).loop()])


class Staggered(TiledScheme):
    """Steps go from the cells to their edges and back, so they are taken in pairs."""

    round = Round(kernels.STEPS, stride=2, stages=1, spoiled=1.5)
    event_name = "RelaxLumped"

    def __init__(self, setup: CellSetup, partition: Partition, watched: Array) -> None:
        layout, self._machine = _compile(setup.form, setup.limiter)
        fixed = fixed_rows(setup, partition)
        super().__init__(setup, partition, watched, layout, self._machine.addresses, fixed, kernels)

    def initial(self) -> Array:
        setup = self.setup
        return initial_state(setup.law, setup.mesh, self.partition, setup.ground(self.partition))

    def lags(self, end: int | None) -> Array:
        """An end's data is wanted at the end of each step. An exact end's, and all else, at its middle."""
        return np.array([0.5 if end is None or end in self.setup.exact_ends else 1.0])

    def careful_loops(self) -> Array | None:
        if not self.setup.form.has_quick_step:
            return None
        loops = self.loops.copy()
        loops[kernels.SPLIT] = _compile_careful(self.layout, self.setup.limiter).addresses[0]
        return loops
