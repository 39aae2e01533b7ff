"""The error estimate on a network, whose grids have a cell for each edge at least."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ...convergence.estimator import TASK, Doubt, Estimate, Outcome
from ...convergence.reruns import Reruns
from ...convergence.sizing import Sizer
from ...convergence.variation import Variation
from ...mesh.field import Field, L1Norm
from ...stepping.history import MOST_CELLS, History
from ...stepping.watch import Watch
from ..cells.variation import SystemVariation
from ..volumes.estimator import VolumeEstimator


class NetworkVariation(SystemVariation):
    def at_the_end(self, field: Field, norms: Sequence[L1Norm] = ()) -> Sequence[float]:
        return Variation.at_the_end(self, field, norms)

    def _is_steady(self, coarser: History, finest: History) -> bool:
        law: Any = self.problem.system
        return not len(law.course(self.problem.t_end).jumps) and (
            not law.signals(self.problem.t_end)
            if law.system.is_steady
            else super()._is_steady(coarser, finest)
        )


class NetworkEstimator(VolumeEstimator):
    @cached_property
    def variation(self) -> SystemVariation:
        return NetworkVariation(self.setup.problem)

    def end_tells_all(self) -> bool:
        return False

    def vouches_by_its_end(self, field: Field) -> bool:
        return False

    def unresolved(self, history: History | None) -> Doubt | None:
        return None

    def blind_spots(self) -> list[str]:
        return []

    def estimate(self, run: Outcome, watch: Watch, only_above: float) -> Estimate | None:
        """A network too large for any history is judged by its end time alone."""
        if 8 * self.setup.mesh.fewest_cells <= MOST_CELLS:
            return super().estimate(run, watch, only_above)
        reruns = Reruns(
            self.setup, run.field.partition.comm, watch, TASK, steps_a_cell=run.steps / run.field.mesh.cells
        )
        return Estimate(self.grids_around(run.field, reruns).error_of(run.field), "grid")

    def _explicit(self, run: Outcome, reruns: Reruns) -> History | None:
        """Our own adaptive steps follow any wave in the level, so only the user's are compared."""
        return (
            super()._explicit(run, reruns)
            if self.setup.integration and self.setup.integration.is_users
            else None
        )


class NetworkSizer(Sizer):
    def stable_cells(self) -> float:
        """A run on fewer than the default keeps its adaptive steps, and so is unlike the pilots."""
        return self.setup.mesh.default_cells
