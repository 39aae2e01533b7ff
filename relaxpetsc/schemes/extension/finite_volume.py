"""Jin and Xin's finite volumes for a system, on the moving hats' extension and with their ghosts."""

import numpy as np

from ...arrays import Array
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...stepping.watch import Watch
from ..cells.field import CellField
from ..hats.finite_volume import JinXin
from .geometry import ZONES
from .kernels import FORCING
from .law import ExtendedLaw
from .restriction import restricted
from .setup import ExtendedSetup


def system_volumes(setup: ExtendedSetup, time: float, order: int, comm: Comm, watch: Watch) -> CellField:
    """Returns the solution on the setup's cells, at its epsilon, which may be 0."""
    law, partition, size = ExtendedLaw(setup, comm), Partition(comm, setup.nodes), len(setup.form.variables)
    scheme = JinXin(
        _Terms(law, partition),
        np.repeat(setup.families.speeds, size).tolist(),
        setup.mesh.spacing,
        partition,
        order,
    )
    frequency = 2 * max(setup.pilot.source_rate, law.rate * bool(setup.extension.gap))
    state = scheme.run(law.initial_moments(partition).sum(axis=0), time, frequency, watch, setup.timeline)
    u = restricted(setup, partition, (state[:size] - state[size:]) / (2 * setup.speed))
    return setup.field(setup.mesh.partition(comm), time, u)


class _Terms:
    def __init__(self, law: ExtendedLaw, partition: Partition) -> None:
        self._law = law
        self._partition = partition
        self._work = law.work(partition.size)
        self._size = law.loops.size
        near = partition.fetch(law.coefficients(partition), 0, 1, 1)
        centres = np.arange(partition.start, partition.stop) + 0.5
        rows = np.vstack([near[:, 1:-1], (near[:, 2:] - near[:, :-2]) / 2, centres])
        self._work[2 * self._size : law.loops.results, : partition.size] = rows
        windows = np.array(
            [each.evaluate({**law.extension.numbers, "place": centres}) for each in ZONES.windows]
        )
        self._windows = windows / partition.sum(windows.sum(axis=1, keepdims=True)) / (2 * law.setup.speed)

    def _integrands(self, time: float, state: Array, relaxing: float, forcing: float) -> Array:
        self._work[: len(state), : self._partition.size] = state
        self._law.set_time(time)
        self._law.set_mixes((relaxing, forcing, relaxing, -forcing))
        return self._law.evaluate(FORCING, self._work, self._partition.size)[: len(state)].copy()

    def source(self, time: float, state: Array) -> Array:
        if self._law.extension.gap:
            self._law.set_ghosts(
                self._partition.sum(self._windows @ (state[: self._size] - state[self._size :]).T)
            )
        return self._integrands(time, state, 0.0, self._law.setup.speed)

    def relaxation(self, time: float, state: Array, step: float) -> Array:
        return self._integrands(time, state, -step / (self._law.setup.epsilon + step), 0.0)
