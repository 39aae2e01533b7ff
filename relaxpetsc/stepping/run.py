"""One full-model run: steps to each saved time, watching for failure and for the caller's wishes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..basis.cells import AnyField
from ..errors import RunError, Stopped
from ..parallel.ring import Ring
from ..parallel.runtime import MPI, Comm, stage
from ..parallel.team import SHARED_FAILURES, Cancelled, Team
from ..schemes.folded.setup import FoldedSetup
from ..schemes.protocol import SelfStepping
from ..schemes.serial.scheme import SerialScheme
from ..schemes.staggered.setup import SystemSetup
from .callbacks import can_be_compiled
from .folded import FoldedStepper
from .health import Health
from .history import History, Recorder, check_times, points_for
from .paced import PacedStepper
from .plan import Plan
from .probes import CellProbes, Probes
from .stepper import NEAR, LatticeStepper, State, Stepper
from .system_health import FoldedHealth, SystemHealth
from .ts_stepper import TSStepper
from .watch import Action, Watch

T = TypeVar("T")
_INSPECTIONS = 20
_NODE_STEPS_A_CALL = 2**14  # of a TS: a few milliseconds, beside which our own checks cost little
_MEMBERS_BETWEEN_STOPS = 8


@dataclass(frozen=True)
class Tally:
    """A run's account so far. `seconds` counts time stepping alone, and `mass` is u's mean at the start.

    A system's `mass_change` is what its `balance` leaves unexplained of the first variable's mean.
    """

    frames: int = 0
    steps: int = 0
    seconds: float = 0.0
    mass: float = 0.0
    mass_change: float = 0.0
    balance: dict[str, dict[str, float]] | None = None


class Run:
    """A context manager. A restart gives the `start` and `tally` of its checkpoint."""

    def __init__(
        self, plan: Plan, comm: Comm, start: State | None = None, tally: Tally | None = None
    ) -> None:
        self.plan, self.ring = plan, Ring(comm, plan.setup.grid.cells)
        setup, earlier = plan.setup, start.extras if start else {}
        self.stepper: Stepper
        self._health: Health | SystemHealth
        self._probes: Probes
        if isinstance(setup, FoldedSetup):
            self._probes = CellProbes(setup, self.ring, earlier)
            self.stepper = FoldedStepper(setup, comm, plan.stepping, start, self._probes)
            self._health = FoldedHealth(setup, setup.kind.remedy(plan.setup, plan.stepping.step))
        elif isinstance(setup, SystemSetup):
            self._probes, self._health = CellProbes(setup, self.ring, earlier), SystemHealth(setup)
            self.stepper = PacedStepper(
                setup,
                self.ring,
                plan.stepping.most_steps,
                start,
                self._probes,
                self._health.is_watchful,
                True,
            )
        else:
            self._probes = Probes(setup.problem, setup.method, self.ring, earlier)
            self.stepper, self._health = self._begin(start)
        # A system's stepper reads its own probes.
        self._reads_probes = bool(setup.method.probe) and not isinstance(setup, SystemSetup)
        if self._reads_probes:
            self._probes.add_field(self._field(self.stepper.time))
        checks = check_times(setup) if plan.recorded else np.empty(0)
        self._recorder = Recorder(
            self.ring, checks, points_for(self.ring.cells) * plan.recorded, earlier if start else None
        )
        self._first_step, self._inspected, self._seconds = self.stepper.steps, 0.0, 0.0
        self._tally = tally if start and tally else Tally(mass=self._first_mean())

    @property
    def tally(self) -> Tally:
        then = self._tally
        seconds = then.seconds + self._seconds
        return Tally(then.frames, self.stepper.steps, seconds, then.mass, then.mass_change, then.balance)

    def state(self, with_history: bool = True) -> State:
        """Collective."""
        state, history = self.stepper.state(), self._recorder.saved() if with_history else {}
        return replace(state, extras={**state.extras, **self._probes.saved(), **history})

    def probes(self) -> Array | None:
        """Collective. By quantity, place and time, once the run has ended."""
        return self._probes.series() if len(self._probes.places) else None

    def history(self) -> History:
        """Collective, once the run has ended. It has only the probes, unless the plan is `recorded`."""
        return self._recorder.history(self.probes())

    def _counted(self, field: AnyField) -> Tally:
        """With one more frame."""
        then, balance = self._tally, None
        if isinstance(self.stepper, PacedStepper | FoldedStepper):
            balance = self.stepper.balance()
            change = next(iter(balance.values()))["unexplained"] / field.grid.length
        else:
            change = field.mean() - then.mass
        change = max(then.mass_change, abs(change))
        return Tally(then.frames + 1, then.steps, then.seconds, then.mass, change, balance)

    def _first_mean(self) -> float:
        """A scheme that steps itself has u itself for its state, or else the families."""
        if not isinstance(self.stepper, LatticeStepper):
            return self._field(0.0).mean()
        if len(values := self.stepper.values()) == 1:
            return float(self.ring.sum(np.add.reduce(values, None))) / self.ring.cells
        return self.plan.setup.field(self.ring, 0.0, values).mean()

    def _field(self, time: float) -> Any:
        return self.plan.setup.field(self.ring, time, self.stepper.coefficients())

    def _begin(self, start: State | None) -> tuple[Stepper, Health]:
        setup, stepping = self.plan.setup, self.plan.stepping
        kind = SerialScheme if can_be_compiled(setup, self.ring, stepping.integrator) else setup.kind
        scheme = kind(setup, self.ring)
        start = start or State(0.0, 0, stepping.step * stepping.first_share, scheme.initial())
        health = Health(setup, setup.kind.remedy(setup, stepping.step))
        if isinstance(scheme, SelfStepping):
            return LatticeStepper(scheme, stepping, start, monitored=True), health
        return TSStepper(scheme, stepping, start, setup.problem.t_end, setup.sizes, self.ring.comm), health

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: Any, *_: object) -> None:
        # After an error on this rank alone, destroying PETSc's objects would wait for the others.
        if kind is None or issubclass(kind, SHARED_FAILURES):
            self.stepper.close()

    def frames(
        self, times: Iterable[float], watch: Watch, task: str = "", save: Callable[[], None] | None = None
    ) -> Iterator[Any]:
        """The solution at each time. `save` writes a checkpoint, when the watch asks for one."""
        stepper, t_end = self.stepper, self.plan.setup.problem.t_end
        near = NEAR * min(self.plan.stepping.step, t_end)
        for target in map(float, times):
            arrived = False
            while not arrived:
                # A TS would change its steps to land on a check, so it is sampled after the step that passes.
                stop = target if self.plan.stepping.integrator else min(target, self._recorder.next_time)
                action = self._advance(stop, watch) if stop - stepper.time > near else Action.CONTINUE
                arrived = target - stepper.time <= near
                now = target if arrived else stepper.time
                is_checked = now >= self._recorder.next_time - near
                watch.progress(task, now / t_end if t_end else 1.0)
                due = now == t_end or now >= self._inspected + t_end / _INSPECTIONS
                if arrived or due or is_checked:
                    field = self._field(now)
                    if is_checked:
                        self._recorder.add(field)
                    if due:
                        self._inspected = now
                        self._health.inspect(field)
                    if arrived:
                        self._tally = self._counted(field)
                        yield field
                    del field  # so that two are never held
                if action and now < t_end:
                    if save:
                        began = time.monotonic()
                        save()
                        watch.saved(time.monotonic() - began)
                    raise_if_stopping(action, f"at t = {now:.6g}")

    def _advance(self, target: float, watch: Watch) -> Action:
        stepper = self.stepper
        check_step_limit(
            stepper, self._first_step, self.plan.stepping.most_steps, self.plan.setup.problem.t_end
        )
        began = time.perf_counter()
        with stage("Full model"):
            if self._reads_probes and isinstance(stepper, LatticeStepper):  # stopping changes nothing for it
                target = min(target, self._probes.next_time(stepper.time))
            if isinstance(stepper, TSStepper) and not self._reads_probes:
                left = self._first_step + self.plan.stepping.most_steps - stepper.steps
                steps = int(min(_NODE_STEPS_A_CALL // self.ring.cells, left))
                inspection = self._inspected + self.plan.setup.problem.t_end / _INSPECTIONS
                stepper.advance(
                    target, steps, min(inspection, self._recorder.next_time), self._health.ceiling
                )
            else:
                stepper.advance(target)
            if self._reads_probes:
                self._probes.add_field(self._field(stepper.time))
            values = stepper.values()
            size = max(np.maximum.reduce(values, None), -np.minimum.reduce(values, None))
            size, action = self.ring.max([math.inf if math.isnan(size) else size, watch.action()])
        self._seconds += time.perf_counter() - began
        if size > self._health.ceiling:
            raise self._health.blow_up(stepper.time)
        return Action(int(action))


def check_step_limit(stepper: Stepper, first: int, most: float, t_end: float) -> None:
    if stepper.steps - first >= most:
        raise RunError(
            f"the limit of {most:g} steps was reached at t = {stepper.time:.6g}, short of {t_end:g}. "
            "Raise -ts_max_steps, or take longer steps."
        )


def raise_if_stopping(action: Action, where: str) -> None:
    if action == Action.STOP:
        raise Stopped(f"stopped {where}")
    if action == Action.CANCEL:
        raise Cancelled


def stop_if_asked(watch: Watch, ring: Ring, where: str) -> None:
    """Stops all ranks of the ring here, if any one's watch asks for that."""
    raise_if_stopping(Action(int(ring.max(watch.action()))), where)


def followed(items: Sequence[T], task: str, watch: Watch, comm: Comm) -> Iterator[T]:
    """The items of a loop over members, with its progress shown. Every so often it may stop."""
    for done, item in enumerate(items):
        watch.progress(task, done / len(items))
        if done and done % _MEMBERS_BETWEEN_STOPS == 0:
            raise_if_stopping(Action(comm.allreduce(int(watch.action()), MPI.MAX)), f"while {task}")
        yield item


def in_series(
    items: Sequence[T], series: str, watch: Watch, start: float = 0.0, stop: float = 1.0
) -> Iterator[T]:
    """The items of a loop over runs, which take the tasks named `series` from one share to another."""
    for done, item in enumerate(items):
        watch.among(series, start + (stop - start) * done / len(items), (stop - start) / len(items))
        yield item


class TeamWatch(Watch):
    """The caller's watch, which also gives way when another group fails or stops."""

    def __init__(self, watch: Watch, team: Team) -> None:
        self._watch, self._team = watch, team
        self.progress, self.saved = watch.progress, watch.saved  # type: ignore[method-assign]
        self.among = watch.among  # type: ignore[method-assign]

    def action(self) -> Action:
        return max(self._watch.action(), Action.CANCEL if self._team.alarmed() else Action.CONTINUE)
