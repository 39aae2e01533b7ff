"""The error of a periodic scalar law, by comparison with `lumped` at epsilon = 0 on ever finer grids.

They are refined until their own error is small beside the distance. If the work allowed runs out first, the
result is about as good as they are, or better. Then the grid's part is extrapolated from them, and epsilon's
part is measured on a coarser grid with an epsilon that is larger in proportion.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...convergence.estimator import LEAST_WORK, TASK, Estimate, Estimator, Outcome
from ...convergence.reruns import UNCHECKED, Checks
from ...convergence.richardson import FIRST_ORDER, GridSequence, Unmeasurable
from ...errors import RunError
from ...mesh.field import Field, sample_shares
from ...mesh.interval_field import POINTS_A_CELL
from ...parallel.runtime import Comm
from ...parallel.team import shared_errors
from ...stepping.history import MOST_CELLS, History
from ...stepping.probes import probe_times
from ...stepping.watch import Watch
from .basis.field import HatField
from .discretisation import MovingHats
from .exact import exact
from .reruns import Frame, LumpedRuns
from .waves import Waves

SHARE_OF_RUN = 0.15  # of the run's own work, for the runs of lumped
CHEAPEST_INTEGRATOR = 0.2  # of the default one's work a step
CLEAR = 6.0  # a distance this many times the reference's own error needs no finer grid
_WITHOUT_LIMITER = 0.4  # of the work of lumped's limited step
_SHOCKS_ORDER = 0.8  # the least for a curved flux, which has no contacts; an unlimited fan's
_EXACT_STRIDE = 40  # of the probes' times, at which the exact solution is found


def hat_estimator(setup: MovingHats) -> Estimator:
    """Returns the estimator for this scheme."""
    return HatEstimator(setup) if setup.kind.relaxes else _TransportEstimator(setup)


class HatEstimator(Estimator):
    keeps_waves = True
    setup: MovingHats

    @property
    def can_repeat(self) -> bool:
        return not self.setup.is_on_ts

    def end_tells_all(self) -> bool:
        return True

    def smearing(self) -> float | None:
        setup = self.setup
        viscous = max(setup.epsilon, setup.mesh.spacing / (4 * abs(setup.speed) or 1))
        return Waves.of(setup.problem, setup.law, setup.u_range).error(
            viscous, abs(setup.speed), setup.law.drift
        )

    def of_predictions(self) -> Estimator | None:
        return hat_estimator(self.setup.continuous().with_own_bounds())

    def estimate(self, run: Outcome, watch: Watch, only_above: float) -> Estimate | None:
        """Compares the result with runs of `lumped`.

        Without probes, the end time is enough to rule out a large error.
        """
        if only_above and not self.setup.method.probe:
            quick = _Comparison(self, run, watch, UNCHECKED).estimate(only_above)
            if not quick or quick.error < only_above:
                return None
        comparison = _Comparison(self, run, watch, Checks.like(run.history, self.setup))
        found = comparison.estimate(0.0)
        return found and comparison.over_the_run(found, run.history)


class _TransportEstimator(HatEstimator):
    def estimate(self, run: Outcome, watch: Watch, only_above: float) -> Estimate | None:
        """Transport has an exact solution, which is cheaper than any other run."""
        setup, (field, history, stepping, _) = self.setup, run
        assert isinstance(field, HatField)
        mesh, partition, other_cause = field.mesh, field.partition, "step" if stepping else "reduction"
        a_cell = max(POINTS_A_CELL, 2048 // mesh.cells)
        places = (np.arange((partition.start - 1) * a_cell, (partition.stop + 1) * a_cell) + 0.5) / a_cell
        try:
            with shared_errors(partition.comm):
                padded = exact(setup, field.time, mesh.domain[0] + mesh.spacing * places)
        except RunError:
            raise Unmeasurable from None
        ours, theirs, mean = field.near(places[a_cell:-a_cell]), padded[a_cell:-a_cell], field.mean()
        # A line through two nodes misses a twelfth of the second difference.
        bends = (padded[: -2 * a_cell] - 2 * theirs + padded[2 * a_cell :]) / 12
        sums = np.abs([ours - theirs, bends, theirs - mean, ours - mean]).sum(axis=1)
        distance, from_grid, *variations = partition.sum(sums) * mesh.spacing / a_cell
        # Data narrower than these points shows only in the result's own variation.
        scale = LumpedRuns(setup, partition.comm, watch).scale(max(variations[0], variations[1] / 2))
        found = Estimate(float(distance / scale), other_cause if distance > 5 * from_grid else "grid")
        if not len(history.times):
            return _only_at_the_end(found, found.error, field)
        some = np.unique([0, len(history.times) // 2, len(history.times) - 1])
        history = replace(history, times=history.times[some], values=history.values[some])
        times = np.union1d(0, history.times)
        x = mesh.domain[0] + mesh.length * sample_shares(history.values.shape[2])
        gauges, probes = np.array(setup.method.probe), None
        if len(gauges):
            probes = np.array([exact(setup, t, gauges) for t in probe_times(field.time)[::_EXACT_STRIDE]]).T[
                None
            ]
        truth = History(2 * mesh.cells, times, np.array([exact(setup, t, x)[None] for t in times]), probes)
        whole = self.whole_run([truth, replace(truth, cells=4 * mesh.cells)])
        return Estimate(*found[:2], *whole.worst_of(history)[:2])


def _only_at_the_end(found: Estimate, worst: float, field: Field) -> Estimate:
    return Estimate(found.error, found.cause, worst, f"u at t = {field.time:.4g}")


class _Comparison:
    """One result among runs of `lumped`."""

    def __init__(self, estimator: HatEstimator, run: Outcome, watch: Watch, checks: Checks) -> None:
        setup, (field, _, stepping, steps) = estimator.setup, run
        self._estimator, self._setup, self._field, self._stepping = estimator, setup, field, stepping
        self._comm: Comm = field.partition.comm
        self._lumped = LumpedRuns(setup, self._comm, watch, TASK, checks)
        self._sequence = self._lumped.sequence()
        self._on_ts = setup.is_on_ts
        # A lumped run is measured in its own frame, so that the sequence extrapolates to it.
        self._frame = self._lumped.best_frame if self._on_ts else self._lumped.own_frame
        limited = setup.method.limiter != "none" and setup.epsilon < setup.effective_epsilon
        thrift = CHEAPEST_INTEGRATOR if self._on_ts else 1.0 if limited else _WITHOUT_LIMITER
        self._budget = max(LEAST_WORK, SHARE_OF_RUN * thrift * setup.work(steps, setup.mesh.cells))

    def _cells_after(self, doublings: int) -> int:
        return max(round(self._setup.mesh.cells * 2.0**doublings), self._comm.size, 4)

    def _affordable(self, frame: Frame, budget: float) -> int:
        """Returns the most doublings of the run's grid that a sequence can pay for."""
        doublings = math.floor(math.log2(16 / self._setup.mesh.cells))
        if self._lumped.work(self._cells_after(doublings), frame) > 100 * budget:
            raise Unmeasurable
        while 1.5 * self._lumped.work(self._cells_after(doublings + 1), frame) <= budget:
            doublings += 1
        return doublings

    def _is_plainly_under(self, error: float) -> bool:
        """Returns True if a run of `lumped` is so near a coarser one of its own kind that it needs no
        sequence.
        """
        setup, lumped = self._setup, self._lumped
        cells = max(math.ceil(lumped.first_cells()), self._comm.size)
        ratio = setup.mesh.cells / cells
        if self._on_ts or not self._stepping or ratio < 2 or lumped.work(cells, self._frame) > self._budget:
            return False
        order = _SHOCKS_ORDER if setup.law.curvature(setup.u_range) else FIRST_ORDER
        norm = lumped.solve(cells, self._frame, ratio * setup.epsilon, setup.method.limiter).norm()
        allowed = error * lumped.scale(norm.variation()) * min(ratio**order - 1, 1.0)
        return norm.distance(self._field) < allowed

    def estimate(self, only_above: float) -> Estimate | None:
        if only_above and self._is_plainly_under(only_above):
            return None
        cells, sequence = self._setup.mesh.cells, self._sequence
        last = self._affordable(self._frame, self._budget)
        first = min(math.ceil(math.log2(self._lumped.first_cells() / cells)), last - 2)
        for doublings in range(first, last + 1):
            sequence.add(self._lumped.solve(self._cells_after(doublings), self._frame))
            if doublings > first:
                distance = sequence.distance(self._field)
                own = sequence.error_at(sequence.cells)
                if distance + own < only_above:
                    return None
                if doublings > first + 1 and (distance > CLEAR * own or distance + own < 1e-10):
                    break
        from_grid, measured = sequence.error_at(cells), distance > 2 * own or sequence.cells > cells
        from_epsilon = self._from_epsilon(sequence, doublings, magnified=not measured)
        if measured:
            # Two runs of lumped err the same way, so the reference hides its whole error of the other's.
            error = distance + own * (0.5 if self._on_ts else 1.0)
        else:
            if not self._on_ts and sequence.cells < cells:
                # The run is a further member of the sequence, and bounds what the coarser ones suggest.
                from_grid = min(
                    from_grid,
                    2 * (distance + from_epsilon) / ((cells / sequence.cells) ** max(sequence.order, 1) - 1),
                )
            error = max(from_grid + from_epsilon, distance - own)
        return Estimate(error, self._cause(error, from_epsilon, from_grid))

    def over_the_run(self, found: Estimate, history: History) -> Estimate:
        """Returns the estimate that `estimate` gave, with its greatest over the run."""
        setup, lumped, sequence = self._setup, self._lumped, self._sequence
        histories = [lumped.histories[each] for each in sequence.fields]
        if sum(len(each.times) > 0 for each in histories) < 2:
            return _only_at_the_end(found, found.error, self._field)
        whole = self._estimator.whole_run(histories)
        if not len(history.times) and setup.mesh.cells <= MOST_CELLS:
            again = lumped.solve(setup.mesh.cells, lumped.own_frame, setup.epsilon, setup.method.limiter)
            history = lumped.histories[again]
        worst = whole.worst_of(history, 0.5 if self._on_ts else 1.0)
        # The end time is known better, from the whole field and with epsilon's part.
        rescaled = found.error * sequence.scales[0] / (setup.mesh.length * whole.scales.fields[0])
        last = _only_at_the_end(found, float(rescaled), self._field)
        if last.overall > worst.error or last.where == worst.where:
            return last
        return Estimate(*found[:2], worst.error, worst.where)

    def _from_epsilon(self, sequence: GridSequence, doublings: int, magnified: bool) -> float:
        """Returns what viscosity alone does: epsilon's, and without the limiter also the grid's."""
        setup, frame = self._setup, self._lumped.own_frame
        limiter = setup.method.limiter if magnified else "auto"
        if setup.epsilon == 0 and limiter == "auto":
            return 0.0
        cells = self._cells_after(min(doublings, self._affordable(frame, self._budget / (1 + self._on_ts))))
        factor = max(setup.mesh.cells / cells, 1.0) if magnified else 1.0
        viscous = self._lumped.solve(cells, frame, factor * setup.epsilon, limiter)
        distance = viscous.norm().distance(self._lumped.solve(cells, frame))
        return distance / sequence.scales[0] / factor ** min(sequence.order, 1.0)

    def _cause(self, error: float, from_epsilon: float, from_grid: float) -> str:
        setup, stepping = self._setup, self._stepping
        # Without the limiter an epsilon under the effective one is not what sets the viscosity.
        overruled = setup.method.limiter == "none" and setup.epsilon < setup.effective_epsilon
        if from_epsilon > error / 2 and not overruled:
            return "epsilon"
        if stepping is None:
            return "reduction" if error - from_epsilon > 3 * from_grid else "grid"
        if not self._on_ts:
            return "grid"
        # The grid's part is only known from lumped, so the step is blamed for what far exceeds that.
        unusual = stepping.adaptive or stepping.step > 1.01 * setup.default_step
        return "step" if error - from_epsilon > (3 if unusual else 10) * from_grid else "grid"
