"""The error estimate of `fv`.

Its grids have the same integrator, and a step that the user set is tried apart.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from ...convergence.estimator import TASK, Doubt, Estimate, Outcome
from ...convergence.reruns import Checks, Reruns
from ...convergence.richardson import Unmeasurable
from ...convergence.whole_run import Worst
from ...stepping.history import History
from ...stepping.watch import Watch
from ..cells.estimator import CellEstimator
from ..cells.resolution import unread_by_probes, unresolved
from ..cells.variation import SystemVariation
from .discretisation import FiniteVolumes

_EXPLICIT_CELLS, _EXPLICIT_WORK = (80, 40, 20), 2e8  # the finest of these grids that is so cheap is taken


class VolumeEstimator(CellEstimator):
    setup: FiniteVolumes

    @cached_property
    def variation(self) -> SystemVariation:
        variation = SystemVariation(self.setup.problem)
        variation.most_order = max(self.setup.order, 2)
        return variation

    def end_tells_all(self) -> bool:
        return not self.setup.law.system.gradients and super().end_tells_all()

    def unresolved(self, history: History | None) -> Doubt | None:
        return unresolved(self.setup, history, holds_jumps=self.setup.holds_jumps, holds_crests=True)

    def blind_spots(self) -> list[str]:
        return [each for each in [unread_by_probes(self.setup)] if each]

    def estimate(self, run: Outcome, watch: Watch, only_above: float) -> Estimate | None:
        integration = self.setup.integration
        if not integration or integration.is_paced:
            return super().estimate(run, watch, only_above)
        reruns = Reruns(
            self.setup, run.field.partition.comm, watch, TASK, Checks.like(run.history, self.setup)
        )
        explicit = self._explicit(run, reruns)
        if only_above and explicit and self._is_near(run.history, explicit, only_above):
            return None
        grid = super().estimate(run, watch, 0.0)
        assert grid
        parts = [self._halved(run, reruns)] if integration.is_users else []
        if explicit:
            with suppress(Unmeasurable):
                parts.append(self._damped(explicit, reruns))
        worst, at_the_end = max(parts, default=(Worst(0.0), 0.0))
        is_step = worst.error > grid.overall
        return Estimate(
            grid.error + at_the_end, "step" if is_step and integration.is_users else "grid",
            grid.overall + worst.error, worst.where if is_step else grid.where,
        )  # fmt: skip

    def _is_near(self, history: History, coarse: History, error: float) -> bool:
        is_telling = len(history.times) > 0 and 2 * coarse.cells <= history.cells
        return is_telling and self.whole_run([coarse, history]).greatest_change(history) < error

    def _halved(self, run: Outcome, reruns: Reruns) -> tuple[Worst, float]:
        """Returns the step's worst error, and that at the end time, from a run with half the step."""
        integration, history = self.setup.integration, run.history
        assert integration
        if not len(history.times):
            history = reruns.histories[reruns.solve(min(self.setup.mesh.cells, 4096))]
        finer = reruns.histories[
            reruns.run(replace(self.setup.with_cells(history.cells), integration=integration.halved()))
        ]
        # A kink in the data holds any integrator near the first order.
        return self.whole_run([finer, history]).apart(
            history, finer, 2.0 if integration.integrator.order == 1 else 1.5
        )

    def _explicit(self, run: Outcome, reruns: Reruns) -> History | None:
        """Returns the history of the own step on a coarse grid, if one is cheap."""
        for cells in (each for each in _EXPLICIT_CELLS if run.field.partition.ranks <= each):
            cells = max(cells, self.setup.mesh.fewest_cells)
            own = replace(self.setup.with_cells(min(cells, self.setup.mesh.cells)), integration=None)
            if own.work(own.problem.t_end / own.default_step, own.mesh.cells) < _EXPLICIT_WORK / (
                1 + 9 * (cells > 40)
            ):
                with suppress(Unmeasurable):
                    return reruns.histories[reruns.run(own)]
        return None

    def _damped(self, explicit: History, reruns: Reruns) -> tuple[Worst, float]:
        """Steps far longer than a wave's period lose it whatever their length, but the own step keeps it.

        Returns by how much the two differ on a coarse grid, beyond what that grid's own error could make
        them.
        """
        same, finer = (reruns.histories[reruns.solve(k * explicit.cells)] for k in (1, 2))
        whole = self.whole_run([explicit, same])
        (worst, at_the_end), (grid, grid_at_the_end) = (
            whole.apart(same, explicit),
            whole.apart(same, finer, 2.0),
        )
        return Worst(max(worst.error - grid.error, 0.0), worst.where), max(at_the_end - grid_at_the_end, 0.0)
