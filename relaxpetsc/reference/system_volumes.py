"""Jin and Xin's finite volumes for a system, on the ring and with the ghosts that the moving hats have."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..basis.cells import CellField
from ..parallel.ring import Ring
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..schemes.folded.fold import ZONES
from ..schemes.folded.kernels import FORCING
from ..schemes.folded.law import RingLaw
from ..schemes.folded.schemes import FoldedGalerkin
from ..schemes.folded.setup import FoldedSetup
from ..schemes.folded.unfolding import unfolded
from ..schemes.staggered.setup import SystemSetup
from ..stepping.survey import surveyed
from ..stepping.watch import Watch
from .finite_volume import JinXin


def system_volumes(
    run: SystemSetup, time: float, cells: int, order: int, comm: Comm, watch: Watch
) -> CellField:
    """At the run's epsilon."""
    folded = run if isinstance(run, FoldedSetup) else surveyed([run], Method(scheme=FoldedGalerkin.name))[0]
    setup = replace(folded, method=replace(folded.method, cells=cells, epsilon=run.epsilon), longest_step=0.0)
    law, ring, size = RingLaw(setup, comm), Ring(comm, setup.nodes), len(setup.form.variables)
    scheme = JinXin(
        _Terms(law, ring), np.repeat(setup.families.speeds, size).tolist(), setup.grid.spacing, ring, order
    )
    frequency = 2 * max(setup.survey.source_rate, law.rate * bool(setup.fold.gap))
    state = scheme.run(law.initial_moments(ring).sum(axis=0), time, frequency, watch, setup.timeline)
    u = unfolded(setup, ring, (state[:size] - state[size:]) / (2 * setup.speed))
    return setup.field(Ring(comm, cells), time, u)


class _Terms:
    def __init__(self, law: RingLaw, ring: Ring) -> None:
        self._law, self._ring, self._work, self._size = law, ring, law.work(ring.size), law.loops.size
        near, centres = ring.fetch(law.coefficients(ring), 0, 1, 1), np.arange(ring.start, ring.stop) + 0.5
        rows = np.vstack([near[:, 1:-1], (near[:, 2:] - near[:, :-2]) / 2, centres])
        self._work[2 * self._size : law.loops.results, : ring.size] = rows
        windows = np.array([each.evaluate({**law.fold.numbers, "place": centres}) for each in ZONES.windows])
        self._windows = windows / ring.sum(windows.sum(axis=1, keepdims=True)) / (2 * law.setup.speed)

    def _integrands(self, time: float, state: Array, relaxing: float, forcing: float) -> Array:
        self._work[: len(state), : self._ring.size] = state
        self._law.set_time(time)
        self._law.set_mixes((relaxing, forcing, relaxing, -forcing))
        return self._law.evaluate(FORCING, self._work, self._ring.size)[: len(state)].copy()

    def source(self, time: float, state: Array) -> Array:
        if self._law.fold.gap:
            self._law.set_ghosts(
                self._ring.sum(self._windows @ (state[: self._size] - state[self._size :]).T)
            )
        return self._integrands(time, state, 0.0, self._law.setup.speed)

    def relaxation(self, time: float, state: Array, step: float) -> Array:
        return self._integrands(time, state, -step / (self._law.setup.epsilon + step), 0.0)
