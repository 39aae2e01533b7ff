"""Estimates a result's L1 distance from the entropy solution, over that solution's variation.

The result is compared with `lumped` at epsilon = 0 on ever finer grids, until that yardstick's own
error is small beside the distance. If the work allowed runs out first, the result is about as good as
the yardstick or better. Then the grid's part is extrapolated from the ladder, and epsilon's part is
measured on a coarser grid with an epsilon that is larger in proportion.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basis.cells import CellField
from ..basis.field import Field
from ..errors import RunError, warn
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..problem.problem import Problem, label
from ..reference.exact import exact
from ..schemes.folded.setup import FoldedSetup
from ..schemes.galerkin import continuous
from ..schemes.preparation import with_bounds
from ..schemes.protocol import SemiDiscrete, Setup
from ..schemes.staggered.setup import AnySetup, SystemSetup
from ..schemes.waves import Waves
from ..stepping.frames import Frames
from ..stepping.history import MOST_CELLS, History, history_from, sample_shares
from ..stepping.plan import Plan
from ..stepping.probes import probe_times
from ..stepping.stepper import Stepping
from ..stepping.watch import Watch
from .jumps import jump_warning
from .ladder import FIRST_ORDER, POINTS_A_CELL, Gauge, Ladder, Unmeasurable
from .refinement import Ladders, Refiner, ends_tell_all, is_plainly_under, refined
from .reruns import UNCHECKED, Checks
from .resolution import unread_by_probes, unresolved
from .whole_run import WholeRun
from .yardstick import Frame, Yardstick, run_work

LARGE = 0.05
_SHARE_OF_RUN = 0.15  # of the run's own work, for the ladder
_LEAST_WORK = 4e7  # which any estimate may spend
_WORK_BEFORE_WARNING = 1e9  # about a second, for a finer run that may spare a false alarm
_CHEAPEST_INTEGRATOR = 0.2  # of the default one's work a step
_WITHOUT_LIMITER = 0.4  # of the work of lumped's limited step
_FIRST_CELLS = 48
_VISCOUS_ORDER = 0.75  # between a contact's and a shock's
_SHOCKS_ORDER = 0.8  # the least for a curved flux, which has no contacts; an unlimited fan's
_UNESTIMATED = "Trust the result only if a run on twice the --cells agrees with it."
_SAVED_CHECKS = 12  # of the frames of a result that has no history
_EXACT_STRIDE = 40  # of the probes' times, at which the exact solution is found
_CLEAR = 6.0  # a distance this many times the yardstick's own error needs no finer grid


class Estimate(NamedTuple):
    """`error` is that at the end time, and `cause` its main one: "epsilon", "grid", "step" or "reduction".

    `worst` is the greatest over the run, the probes and the quantities, and `where` says which that is. An
    estimate that an earlier release stored has neither. `unresolved` is a feature that the estimate is blind
    to on fewer than `least_cells`.
    """

    error: float
    cause: str
    worst: float | None = None
    where: str | None = None
    unresolved: str | None = None
    least_cells: int = 0

    @property
    def overall(self) -> float:
        return self.error if self.worst is None else self.worst


def judged(found: Estimate, problem: Problem) -> float:
    """What warnings and --accuracy go by. No wave leaves a periodic law, so its end time counts too."""
    return max(found.overall, found.error * problem.is_plain)


def with_histories(plans: Sequence[Plan], only_if_needed: bool = False) -> list[Plan]:
    """The plans, of which those that will be estimated are recorded.

    With `only_if_needed`, a run that could be repeated in no time is not, if its end time tells enough.
    """
    marked = list(plans)
    for member in telling_members([each.setup for each in plans]):
        setup, stepping = plans[member].setup, plans[member].stepping
        can_wait = only_if_needed and not stepping.integrator and not setup.method.probe
        can_wait = can_wait and (setup.problem.is_plain or ends_tell_all(setup))
        if not (can_wait and run_work(setup, setup.problem.t_end / stepping.step) < _LEAST_WORK):
            marked[member] = Plan(setup, stepping, recorded=True)
    return marked


def estimate(
    setup: AnySetup,
    field: Any,
    history: History | None,
    stepping: Stepping | None,
    steps: int,
    watch: Watch,
    only_above: float = 0.0,
) -> Estimate | None:
    """Collective. None if the error is plainly under `only_above`, or with a warning if it cannot be had.

    `stepping` and `steps` are the run's, or None and 0 for a prediction.
    """
    history = history or History.restored(setup.grid.cells, {}, None)
    if not len(history.times) and (stepping is None or issubclass(setup.kind, SemiDiscrete)):
        history = history_from([field], history.probes)  # such a result cannot be made again
    doubt = None
    if isinstance(setup, SystemSetup):
        if doubt := unresolved(setup, history):
            only_above = 0.0
        for message in filter(None, (jump_warning(setup), unread_by_probes(setup))):
            warn(message)
    try:
        if isinstance(setup, FoldedSetup):
            found = _against_lumped(setup, field, history, stepping, steps, watch, only_above)
        elif isinstance(setup, SystemSetup):
            found = _by_refinement(setup, field, history, steps, watch, only_above)
        elif setup.kind.relaxes:
            found = _of_periodic_law(setup, field, history, stepping, steps, watch, only_above)
        else:
            found = _against_characteristics(
                setup, field, history, "step" if stepping else "reduction", watch
            )
    except Unmeasurable as failure:
        reason = "no grid that lumped can afford solves it"
        reason = f"on another grid {str(failure.__cause__).split('. ')[0]}" if failure.__cause__ else reason
        warn(
            f"the error{label(setup.problem)} could not be estimated, since {reason}. "
            + (f"Also, {doubt.what}. Use --cells {doubt.cells} or more." if doubt else _UNESTIMATED)
        )
        return None
    if found and doubt:
        return Estimate(*found[:4], *doubt)
    return found if found and judged(found, setup.problem) >= only_above else None


def estimate_frames(frames: Frames, watch: Watch) -> Estimate | None:
    """For a prediction, or for a solution whose plan is no longer at hand."""
    history = frames.history or History.restored(frames.setup.grid.cells, {}, frames.probes)
    if not len(history.times) and (frames.step is None or issubclass(frames.setup.kind, SemiDiscrete)):
        some = np.unique(np.linspace(len(frames.times) - 1, 0, _SAVED_CHECKS).round().astype(int))
        history = history_from([frames.fields(frame, None) for frame in some.tolist()], frames.probes)
    if frames.step is None:
        return estimate_prediction(frames.setup, frames.field(), history, watch)
    stepping = Stepping(None, frames.step, False, math.inf)
    return estimate(with_bounds(frames.setup), frames.field(), history, stepping, frames.steps, watch)


def estimate_prediction(setup: Any, field: Field, history: History | None, watch: Watch) -> Estimate | None:
    if not setup.problem.is_known:
        return None
    if not (setup.problem.is_plain or issubclass(setup.kind, SemiDiscrete)):  # only its training can tell
        warn("the prediction's error could not be estimated. Train the model without --no-estimate.")
        return None
    return estimate(with_bounds(continuous(setup)), field, history, None, 0, watch)


def _by_refinement(
    setup: SystemSetup, field: CellField, history: History, steps: int, watch: Watch, only_above: float
) -> Estimate | None:
    """A run of `lumped` for a system, among others of its kind."""
    cells, comm = setup.grid.cells, field.ring.comm
    is_recorded = len(history.times) or cells > MOST_CELLS

    def refiner_with(checks: Checks) -> Refiner:
        refiner = Refiner(setup, comm, watch, "error estimate", checks)
        refiner.steps_a_cell = steps / cells
        return refiner

    if (
        only_above
        and not len(history.times)
        and is_plainly_under(only_above, setup, field, refiner_with(UNCHECKED))
    ):
        return None
    refiner = refiner_with(Checks.like(history, setup))
    if is_recorded:
        refiner.fields[cells], refiner.histories[field] = field, history
    else:
        history = refiner.histories[field] = refiner.histories[refiner.solve(cells)]
    if only_above and len(history.times) and is_plainly_under(only_above, setup, field, refiner):
        return None
    ladders = refined(field, refiner, _LEAST_WORK)
    whole = refiner.whole_run(ladders.fields)
    worst = whole.worst_of(history)
    if worst.error > LARGE and ladders.cells == cells and refiner.work(2 * cells) < _WORK_BEFORE_WARNING:
        # Coarser grids that lose a feature overstate the error of one that keeps it.
        with suppress(Unmeasurable):
            ladders.add(refiner.solve(2 * cells))
            worst = (whole := refiner.whole_run(ladders.fields)).worst_of(history)
    return Estimate(whole.at_the_end(history, ladders.error_of(field)), "grid", worst.error, worst.where)


def _against_lumped(
    setup: FoldedSetup,
    field: CellField,
    history: History,
    stepping: Stepping | None,
    steps: int,
    watch: Watch,
    only_above: float,
) -> Estimate | None:
    """A system on the moving hats. Epsilon's part is that of `lumped` on the grid that is as viscous."""
    refiner = Refiner(setup, field.ring.comm, watch, "error estimate", Checks.like(history, setup))
    budget = max(_LEAST_WORK, _SHARE_OF_RUN * _CHEAPEST_INTEGRATOR * run_work(setup, steps))
    cells, ladders = max(_FIRST_CELLS, field.ring.ranks), Ladders()
    while len(ladders.fields) < 3 or refiner.work(cells) < budget:
        ladders.add(refiner.solve(cells))
        cells *= 2
        if len(ladders.fields) >= 3:
            distance, own = ladders.distance(field), ladders.error_at(ladders.cells)
            whole = refiner.whole_run(ladders.fields)
            worst, own_worst = whole.worst_of(history, 0.5), whole.worst_at(ladders.cells).error
            if worst.error + own_worst < only_above:
                return None
            if worst.error > _CLEAR * own_worst and distance > _CLEAR * own or worst.error + distance < 1e-10:
                break
    error, as_viscous = distance + own / 2, setup.grid.length / (4 * setup.speed * setup.epsilon)
    cells = max(min(round(as_viscous), ladders.cells), 4, field.ring.ranks)
    is_long = stepping and (stepping.adaptive or stepping.step > 1.01 * setup.epsilon)
    cause = "step" if is_long and worst.error > 3 * whole.worst_at(setup.grid.cells).error else "grid"
    cause = cause if stepping else "reduction"
    with suppress(Unmeasurable):  # a wave has outrun the speed, which is reported already
        viscous = whole.worst_of(refiner.histories[refiner.viscous(cells)], 0.0).error
        cause = "epsilon" if viscous * (cells / as_viscous) ** _VISCOUS_ORDER > worst.error / 2 else cause
    return Estimate(whole.at_the_end(history, error), cause, worst.error, worst.where)


def _of_periodic_law(
    setup: Setup,
    field: Field,
    history: History,
    stepping: Stepping | None,
    steps: int,
    watch: Watch,
    only_above: float,
) -> Estimate | None:
    """No wave leaves it, so without probes its end time is enough to rule out a large error."""
    if only_above and not setup.method.probe:
        quick = _Estimator(setup, field, stepping, steps, watch, UNCHECKED).estimate(only_above)
        if not quick or quick.error < only_above:
            return None
    estimator = _Estimator(setup, field, stepping, steps, watch, Checks.like(history, setup))
    found = estimator.estimate(0.0)
    return found and estimator.over_the_run(found, history)


def _against_characteristics(
    setup: Setup, field: Field, history: History, other_cause: str, watch: Watch
) -> Estimate:
    """Transport has an exact solution, which is cheaper than any yardstick."""
    grid, ring = field.grid, field.ring
    a_cell = max(POINTS_A_CELL, 2048 // grid.cells)
    places = (np.arange((ring.start - 1) * a_cell, (ring.stop + 1) * a_cell) + 0.5) / a_cell
    try:
        with shared_errors(ring.comm):
            padded = exact(setup, field.time, grid.domain[0] + grid.spacing * places)
    except RunError:
        raise Unmeasurable from None
    ours, theirs, mean = field.near(places[a_cell:-a_cell]), padded[a_cell:-a_cell], field.mean()
    # A line through two nodes misses a twelfth of the second difference.
    bends = (padded[: -2 * a_cell] - 2 * theirs + padded[2 * a_cell :]) / 12
    sums = np.abs([ours - theirs, bends, theirs - mean, ours - mean]).sum(axis=1)
    distance, from_grid, *variations = ring.sum(sums) * grid.spacing / a_cell
    # Data narrower than these points shows only in the result's own variation.
    scale = Yardstick(setup, ring.comm, watch).scale(max(variations[0], variations[1] / 2))
    found = Estimate(float(distance / scale), other_cause if distance > 5 * from_grid else "grid")
    if not len(history.times):
        return _only_at_the_end(found, found.error, field)
    some = np.unique([0, len(history.times) // 2, len(history.times) - 1])
    history = replace(history, times=history.times[some], values=history.values[some])
    times, x = (
        np.union1d(0, history.times),
        grid.domain[0] + grid.length * sample_shares(history.values.shape[2]),
    )
    gauges, probes = np.array(setup.method.probe), None
    if len(gauges):
        probes = np.array([exact(setup, t, gauges) for t in probe_times(field.time)[::_EXACT_STRIDE]]).T[None]
    truth = History(2 * grid.cells, times, np.array([exact(setup, t, x)[None] for t in times]), probes)
    whole = WholeRun(setup.problem, setup.method.probe, [truth, replace(truth, cells=4 * grid.cells)])
    return Estimate(*found[:2], *whole.worst_of(history)[:2])


def _only_at_the_end(found: Estimate, worst: float, field: Field) -> Estimate:
    return Estimate(found.error, found.cause, worst, f"u at t = {field.time:.4g}")


def telling_members(setups: Sequence[AnySetup]) -> list[int]:
    """The few of a sweep to estimate: its ends, and of up to 64 the one that viscosity smears most."""

    if len(setups) <= 3:
        return list(range(len(setups)))

    def smearing(member: int) -> float:
        setup = setups[member]
        if isinstance(setup, SystemSetup):
            return -abs(member - len(setups) / 2)  # there is no model of its error, so the middle one
        waves = Waves.of(setup.problem, setup.law, setup.u_range)
        viscous = max(setup.epsilon, setup.grid.spacing / (4 * abs(setup.speed) or 1))
        return waves.error(viscous, abs(setup.speed), setup.law.drift)

    return sorted({0, max(range(0, len(setups), math.ceil(len(setups) / 64)), key=smearing), len(setups) - 1})


class _Estimator:
    def __init__(
        self, setup: Setup, field: Field, stepping: Stepping | None, steps: int, watch: Watch, checks: Checks
    ) -> None:
        self._setup, self._field, self._stepping = setup, field, stepping
        self._comm: Comm = field.ring.comm
        self._yardstick = Yardstick(setup, self._comm, watch, "error estimate", checks)
        self._ladder = Ladder()
        self._on_ts = issubclass(setup.kind, SemiDiscrete)
        # A lumped run is measured in its own frame, so that the ladder extrapolates to it.
        self._frame = self._yardstick.best_frame if self._on_ts else self._yardstick.own_frame
        limited = setup.method.limiter != "none" and setup.epsilon < setup.kind.effective_epsilon(setup)
        thrift = _CHEAPEST_INTEGRATOR if self._on_ts else 1.0 if limited else _WITHOUT_LIMITER
        self._budget = max(_LEAST_WORK, _SHARE_OF_RUN * thrift * run_work(setup, steps))

    def _rung(self, doublings: int) -> int:
        return max(round(self._setup.grid.cells * 2.0**doublings), self._comm.size, 4)

    def _affordable(self, frame: Frame, budget: float) -> int:
        """The most doublings of the run's grid that a ladder can pay for."""
        doublings = math.floor(math.log2(16 / self._setup.grid.cells))
        if self._yardstick.work(self._rung(doublings), frame) > 100 * budget:
            raise Unmeasurable
        while 1.5 * self._yardstick.work(self._rung(doublings + 1), frame) <= budget:
            doublings += 1
        return doublings

    def _is_plainly_under(self, error: float) -> bool:
        """Whether a run of `lumped` is so near a coarser one of its own kind that it needs no ladder."""
        setup, yardstick = self._setup, self._yardstick
        cells = max(math.ceil(yardstick.first_cells()), self._comm.size)
        ratio = setup.grid.cells / cells
        if (
            self._on_ts
            or not self._stepping
            or ratio < 2
            or yardstick.work(cells, self._frame) > self._budget
        ):
            return False
        order = _SHOCKS_ORDER if setup.law.curvature(setup.u_range) else FIRST_ORDER
        gauge = Gauge(yardstick.solve(cells, self._frame, ratio * setup.epsilon, setup.method.limiter))
        allowed = error * yardstick.scale(gauge.variation()) * min(ratio**order - 1, 1.0)
        return gauge.distance(self._field) < allowed

    def estimate(self, only_above: float) -> Estimate | None:
        if only_above and self._is_plainly_under(only_above):
            return None
        cells, ladder = self._setup.grid.cells, self._ladder
        last = self._affordable(self._frame, self._budget)
        first = min(math.ceil(math.log2(self._yardstick.first_cells() / cells)), last - 2)
        for doublings in range(first, last + 1):
            ladder.add(self._yardstick.solve(self._rung(doublings), self._frame), self._yardstick.scale)
            if doublings > first:
                distance, own = (
                    ladder.gauge.distance(self._field) / ladder.scale,
                    ladder.error_at(ladder.cells),
                )
                if distance + own < only_above:
                    return None
                if doublings > first + 1 and (distance > _CLEAR * own or distance + own < 1e-10):
                    break
        from_grid, measured = ladder.error_at(cells), distance > 2 * own or ladder.cells > cells
        from_epsilon = self._from_epsilon(ladder, doublings, magnified=not measured)
        if measured:
            # Two runs of lumped err the same way, so the yardstick hides its whole error of the other's.
            error = distance + own * (0.5 if self._on_ts else 1.0)
        else:
            if not self._on_ts and ladder.cells < cells:
                # The run is a further rung of the ladder, and bounds what the coarser ones suggest.
                from_grid = min(
                    from_grid,
                    2 * (distance + from_epsilon) / ((cells / ladder.cells) ** max(ladder.order, 1) - 1),
                )
            error = max(from_grid + from_epsilon, distance - own)
        return Estimate(error, self._cause(error, from_epsilon, from_grid))

    def over_the_run(self, found: Estimate, history: History) -> Estimate:
        """The estimate that `estimate` gave, with its greatest over the run."""
        setup, yardstick, ladder = self._setup, self._yardstick, self._ladder
        histories = [yardstick.histories[each] for each in ladder.fields]
        if sum(len(each.times) > 0 for each in histories) < 2:
            return _only_at_the_end(found, found.error, self._field)
        whole = WholeRun(setup.problem, setup.method.probe, histories)
        if not len(history.times) and setup.grid.cells <= MOST_CELLS:
            again = yardstick.solve(
                setup.grid.cells, yardstick.own_frame, setup.epsilon, setup.method.limiter
            )
            history = yardstick.histories[again]
        worst = whole.worst_of(history, 0.5 if self._on_ts else 1.0)
        # The end time is known better, from the whole field and with epsilon's part.
        rescaled = found.error * ladder.scale / (setup.grid.length * whole.scales.fields[0])
        last = _only_at_the_end(found, float(rescaled), self._field)
        if last.overall > worst.error or last.where == worst.where:
            return last
        return Estimate(*found[:2], worst.error, worst.where)

    def _from_epsilon(self, ladder: Ladder, doublings: int, magnified: bool) -> float:
        """What viscosity alone does: epsilon's, and without the limiter also the grid's."""
        setup, frame = self._setup, self._yardstick.own_frame
        limiter = setup.method.limiter if magnified else "auto"
        if setup.epsilon == 0 and limiter == "auto":
            return 0.0
        cells = self._rung(min(doublings, self._affordable(frame, self._budget / (1 + self._on_ts))))
        factor = max(setup.grid.cells / cells, 1.0) if magnified else 1.0
        viscous = self._yardstick.solve(cells, frame, factor * setup.epsilon, limiter)
        distance = Gauge(viscous).distance(self._yardstick.solve(cells, frame))
        return distance / ladder.scale / factor ** min(ladder.order, 1.0)

    def _cause(self, error: float, from_epsilon: float, from_grid: float) -> str:
        setup, stepping = self._setup, self._stepping
        # Without the limiter an epsilon under the effective one is not what sets the viscosity.
        overruled = setup.method.limiter == "none" and setup.epsilon < setup.kind.effective_epsilon(setup)
        if from_epsilon > error / 2 and not overruled:
            return "epsilon"
        if stepping is None:
            return "reduction" if error - from_epsilon > 3 * from_grid else "grid"
        if not self._on_ts:
            return "grid"
        # The grid's part is only known from lumped, so the step is blamed for what far exceeds that.
        unusual = stepping.adaptive or stepping.step > 1.01 * setup.kind.default_step(setup)
        return "step" if error - from_epsilon > (3 if unusual else 10) * from_grid else "grid"
