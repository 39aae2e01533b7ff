"""Takes a few steps of a system at one relaxation speed, and says whether that speed was enough."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array, aligned
from ...expressions.compiler import compiled
from ...expressions.loops import ROW, Machine
from ...parallel.partition import Partition
from ...parallel.runtime import event
from ...problem.conditions import OUTFLOW, PERIODIC
from . import kernels
from .coefficients import fixed_rows, initial_state
from .ends import Boundary
from .form import Form
from .joining import Joining
from .layout import Layout
from .setup import SPEED_MARGIN, CellSetup
from .sources import Source
from .splitting import Splitting


@dataclass(frozen=True)
class Attempt:
    """`gains` are this rank's share of what came in at the left and right ends and from the source.

    `seen` holds the watched cells after every second step, with zeros for those of other ranks.
    """

    state: Array
    gains: Array
    seen: Array
    fastest: float
    broken: bool


class Rounds(NamedTuple):
    """Where some whole rounds of steps have led. `step` is the next one's length."""

    state: Array
    gains: Array
    taken: int
    time: float
    step: float
    fastest: float


@lru_cache(maxsize=32)
def _compile(form: Form, limiter: str) -> tuple[Layout, Machine]:
    source = Source(layout := Layout(form))
    joining = Joining(layout, source)
    splitting = Splitting(layout, source, limiter, careful=not form.has_quick_step)
    loops = [joining.settle(), joining.inspect(), splitting.loop(), joining.join(), joining.relax()]
    for end in () if form.system.periodic else (0, 1):
        loops += Boundary(layout, source, end, limiter != "none").loops()
    return layout, Machine(loops)


@lru_cache(maxsize=32)
def _compile_careful(layout: Layout, limiter: str) -> Machine:
    return Machine([Splitting(layout, Source(layout), limiter, careful=True).loop()])


class Staggered:
    """Collective. `watched` are the numbers of some cells."""

    def __init__(self, setup: CellSetup, partition: Partition, watched: Array) -> None:
        self.setup, self.partition, self._form, law = setup, partition, setup.form, setup.law
        layout, self._machine = _compile(self._form, setup.limiter)
        self._layout = layout
        self._advance = compiled(kernels.advance, partition.comm)
        self._fixed = fixed_rows(setup, partition)
        self._tile, self._watched = aligned(len(layout.rows), ROW), watched - partition.start
        self._memory = np.zeros(kernels.TIMED + len(layout.places))
        self._memory[kernels.SPACING] = setup.mesh.spacing
        for name in self._form.constants:
            self._memory[layout.places[name]] = law.parameters[name]
        for place, bound in zip(layout.bounds, setup.bounds, strict=True):
            self._memory[place.value] = bound
        for end in setup.exact_ends:
            self._memory[layout.exact[end].value] = 1.0
        if self._form.keeps_uniform and partition.size >= 4 * kernels.HALO:
            for end, is_there in enumerate((partition.start == 0, partition.stop == partition.cells)):
                is_passive = law.system.ends[end].kind in (PERIODIC, OUTFLOW)
                self._memory[kernels.SKIPS_LEFT + end] = is_passive or not is_there
        self._gains = slice(first := layout.totals["left"][0].value, first + 3 * layout.size)
        self._clock = np.zeros(kernels.LEDGER + 3 * layout.size)
        self._clock[kernels.GAINS] = first
        self._changing = [
            column for column, (tree, _) in enumerate(self._form.timed.values()) if "t" in tree.names
        ]
        self._steady = np.zeros((kernels.STEPS, len(self._form.timed)))
        self._steady = self._timed(np.zeros(kernels.STEPS), 0.0, range(len(self._form.timed)))

    @property
    def can_go_alone(self) -> bool:
        """True if round can follow round with no message, and nothing from Python."""
        return self.partition.ranks == 1 and not (self._changing or len(self._watched))

    def initial(self) -> Array:
        return initial_state(
            self.setup.law, self.setup.mesh, self.partition, self.setup.ground(self.partition)
        )

    def _timed(self, times: Array, step: float, columns: range | list[int]) -> Array:
        """An end's data is wanted at the end of each step. An exact end's, and all else, at its middle."""
        law = self.setup.law
        found = self._steady[: len(times)].copy()
        entries = list(self._form.timed.values())
        for column in columns:
            tree, end = entries[column]
            lag = step / 2 if end is None or end in self.setup.exact_ends else step
            found[:, column] = law([tree], law.domain[end or 0], times + lag)[0]
        return found

    def attempt(self, state: Array, time: float, step: float, steps: int) -> Attempt:
        """Takes these steps by the quick step, if there is one, and by the careful one if that breaks a
        state.
        """
        tried = self._attempt(self._machine.addresses, state, time, step, steps)
        if tried.broken and self._form.has_quick_step:
            careful = _compile_careful(self._layout, self.setup.limiter)
            loops = self._machine.addresses.copy()
            loops[kernels.SPLIT] = careful.addresses[0]
            tried = self._attempt(loops, state, time, step, steps)
        return tried

    def rounds(
        self, state: Array, time: float, step: float, most: int, target: float, pause: float, shortest: float
    ) -> Rounds:
        """Takes as many rounds as go well, end before the target and start before the pause, if it can go
        alone.
        """
        clock, fixed = self._clock, self.setup.method.speed
        pace = (0.0, fixed) if fixed else (SPEED_MARGIN, self.setup.least_speed)
        clock[: kernels.GAINS] = (most, step, time, target, pause, *pace, shortest)
        clock[kernels.DONE :] = 0.0
        old = self.partition.fetch(state, 0, kernels.HALO, kernels.HALO)
        self._call(old, self._steady, self._machine.addresses)
        _, step, time, *_, taken, fastest = clock[: kernels.LEDGER].tolist()
        gains = clock[kernels.LEDGER :].reshape(3, -1) * self.setup.mesh.spacing
        return Rounds(old[:, kernels.HALO : -kernels.HALO], gains, int(taken), time, step, fastest)

    def _call(self, old: Array, timed: Array, loops: Array) -> tuple[Array, Array]:
        new, seen = np.empty(old.shape), np.zeros((len(timed) // 2, len(old), len(self._watched)))
        with event("RelaxLumped"):
            self._advance(
                old, new, self._fixed, timed, self._memory, self._tile,
                loops, self.partition.start, 0 if self._form.system.periodic else self.partition.cells,
                self._watched, seen, self._clock,
            )  # fmt: skip
        return new, seen

    def _attempt(self, loops: Array, state: Array, time: float, step: float, steps: int) -> Attempt:
        partition, memory = self.partition, self._memory
        timed = self._steady[:steps]
        if self._changing:
            timed = self._timed(time + step * np.arange(steps), step, self._changing)
        # A state that an attempt made has room for its halo, which spares a copy.
        shape = (len(state), partition.size + 2 * kernels.HALO)
        old = partition.fetch(
            state,
            0,
            kernels.HALO,
            kernels.HALO,
            state.base if getattr(state.base, "shape", None) == shape else None,
        )
        self._clock[kernels.ROUNDS], self._clock[kernels.STEP] = 0, step
        new, seen = self._call(old, timed, loops)
        fastest, broken = partition.max(memory[kernels.FASTEST : kernels.BROKEN + 1])
        gains = memory[self._gains].reshape(3, -1) * self.setup.mesh.spacing
        return Attempt(new[:, kernels.HALO : -kernels.HALO], gains, seen, float(fastest), bool(broken))
