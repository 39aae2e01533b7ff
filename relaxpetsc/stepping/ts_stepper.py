"""Time stepping by PETSc's TS. We take its steps one by one, to land on saved times and to watch."""

import math
from collections.abc import Callable
from typing import Any

from ..arrays import Array
from ..errors import RunError
from ..parallel.options import option, options_set, reading_options
from ..parallel.runtime import Comm, PETSc, explain
from . import forms
from .monitors import Echo, monitor_interval, petsc_step, solution_monitors
from .plan import IDLE_OPTIONS, STEP_OPTIONS
from .stepper import NEAR, State, Stepper, Stepping
from .timeline import UNEVENTFUL, Timeline

Connect = Callable[[Any], forms.Solver | None]
"""Gives a TS a system's functions, and returns the solver of an implicit one."""

_LEAST_STEP_SHARE = 1e-7  # an adaptive step this much below the planned one is crawling
_STEPS_A_LOOK = 16
_NODE_STEPS_A_CALL = 2**14  # a few milliseconds, beside which a run's own checks cost little
_MOST_GROWTH = 2.4  # from one step to the next; beyond 1 + sqrt(2), BDF2 is not zero-stable
_PETSC_STOL = 1e-8  # its default for Newton's last change, as a share of the unknowns
_LEVEL = 4.0  # unknowns this many times their range stand on a level, which tolerances then leave out


class TSStepper(Stepper):
    """Steps the system that `connect` hands to a TS. `on_stages` is told the times of implicit stages.

    `sizes` are the unknowns' greatest magnitude and their range, to which tolerances are scaled.
    Fixed steps end on multiples of the step, with any saved time in between as an extra stop. The
    `timeline` cuts fixed and adaptive steps alike.
    """

    def __init__(
        self,
        connect: Connect,
        stepping: Stepping,
        start: State,
        t_end: float,
        sizes: tuple[float, float],
        comm: Comm,
        prefix: str = "",
        timeline: Timeline = UNEVENTFUL,
        on_stages: Callable[[Array], None] = lambda _: None,
    ) -> None:
        assert stepping.integrator is not None
        self._stepping, self._integrator, self._prefix = stepping, stepping.integrator, prefix
        self.time, self.steps, self.next_step = start.time, start.steps, start.step
        self._rows, self.t_end, self._sizes = len(start.values), t_end, sizes
        self.timeline = timeline.of_first_order() if self._integrator.order == 1 else timeline
        self._step_in_event = math.inf
        self.before_end: State | None = None
        self._least_step = stepping.step * min(_LEAST_STEP_SHARE, 1e-4 * stepping.first_share)
        self._connect = connect  # which keeps the system alive, since PETSc may know only its address
        self._newton: forms.Solver | None = None
        self._on_stages = on_stages
        self._looked = self.steps
        self.vector = PETSc.Vec().createMPI((start.values.size, None), comm=comm)
        self.steps_a_call = _NODE_STEPS_A_CALL * self._rows // max(self.vector.getSize(), 1)
        self.vector.setArray(start.values.ravel())
        self.ts, self._echo = PETSc.TS().create(comm), None
        self._echoed = {} if prefix else solution_monitors()  # a reduced state lies on one rank anyway
        try:
            self._interval = monitor_interval(prefix)
            self._echo = Echo(self._echoed, self.shown().shape, comm) if self._echoed else None
            with reading_options("-ts_, -snes_, -ksp_ and -pc_"):
                self._configure()
        except Exception:
            self._destroy()
            raise
        self._monitor()

    def shown(self) -> Array:
        """Returns what PETSc's monitors of the solution get."""
        return self.values()

    def _monitor(self) -> None:
        if self.steps % self._interval == 0 or self.time == self.t_end:
            self.ts.monitor(petsc_step(self.steps), self.time, self.vector)
            if self._echo:
                self._echo.show(self.steps, self.time, self.next_step, self.shown(), self.time == self.t_end)

    def _configure(self) -> None:
        ts, integrator, prefix = self.ts, self._integrator, self._prefix
        ts.setOptionsPrefix(prefix or None)
        settled = {"ts_type": "python" if integrator.form == "paper" else integrator.type}
        ts.setType(settled["ts_type"])
        self._newton = self._connect(ts)
        if integrator.variant:
            settled[f"ts_{integrator.type}_type"] = integrator.variant
        size, width = self._sizes[0] or 1.0, self._sizes[1] or self._sizes[0] or 1.0
        varying = min(1.0, _LEVEL * width / size)
        defaults = {
            "snes_stol": max(_PETSC_STOL * varying, 1e-12),
            "ts_adapt_type": "basic" if self._stepping.adaptive else "none",
            "ts_adapt_dt_min": self._least_step,
            "snes_linesearch_type": "basic",
        }
        settled |= {name: str(value) for name, value in defaults.items() if option(prefix + name) is None}
        ts.setTime(self.time)
        ts.setStepNumber(petsc_step(self.steps))
        ts.setTimeStep(self.next_step)
        ts.setSolution(self.vector)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        ts.setMaxStepRejections(30)
        if self._stepping.adaptive:
            ts.setMaxSNESFailures(2**30)
        # PETSc would rename or ignore one name of the step, and a limit on steps may overflow its integers.
        ours = (*STEP_OPTIONS, "ts_max_steps", "ts_monitor_frequency", *IDLE_OPTIONS, *self._echoed)
        hidden = [prefix + name for name in ours]
        with options_set({prefix + name: value for name, value in settled.items()}, hidden=hidden):
            ts.setFromOptions()
            rtol, atol = ts.getTolerances()
            atol = atol if option(prefix + "ts_atol") else rtol * width / (2 * _LEVEL)
            ts.setTolerances(rtol=rtol * varying, atol=atol)
            ts.setUp()
        ts.restartStep()

    def advance(self, target: float) -> None:
        self.advance_many(target, 1, math.inf, math.inf)

    def advance_many(self, target: float, most_steps: float, until: float, ceiling: float) -> None:
        until = min(until, target - NEAR * min(self._stepping.step, self.t_end))
        try:
            self._step(target)
            for _ in range(int(min(self.steps_a_call, most_steps)) - 1):
                if self.time >= until or not self.vector.norm(PETSc.NormType.INFINITY) <= ceiling:
                    break
                self._step(target)
        except RunError:
            self._report_stages()
            raise
        if self.steps >= self._looked + _STEPS_A_LOOK or self.time == self.t_end:
            self._report_stages()

    def _report_stages(self) -> None:
        self._looked = self.steps
        if self._newton:
            self._on_stages(self._newton.stage_times())

    def _step(self, target: float) -> None:
        ts, step, end = self.ts, self._stepping.step, self.end_of_step(target)
        if end - self.time > _MOST_GROWTH * self._step_in_event:
            ts.restartStep()  # a multistep method would carry the event's last slope far beyond it
        is_in_event = self.timeline.allowed(self.time, step)[0] < step
        self._step_in_event = end - self.time if is_in_event else math.inf
        self.take(end)
        self._monitor()

    def graded_end(self, end: float) -> float:
        return self.timeline.graded_end(self.time, end)

    def end_of_step(self, target: float) -> float:
        step, left = self._stepping.step, target - self.time
        if self._stepping.adaptive:
            return self.graded_end(
                target if left < 1.01 * self.next_step else self.time + min(self.next_step, left / 2)
            )
        end = self.graded_end((math.floor(self.time / step + NEAR) + 1) * step)
        if target == self.t_end and end > target + NEAR * step:
            self.before_end = self.state()
        return target if end > target - NEAR * step else end

    def take(self, end: float) -> None:
        """Takes one step, which ends there unless PETSc shortens it."""
        ts, step = self.ts, self._stepping.step
        ts.setTimeStep(end - self.time)
        try:
            ts.step()
        except PETSc.Error as error:
            raise RunError(
                f"PETSc failed at t = {self.time:.6g}: {explain(error)}. Change its options."
            ) from None
        if ts.getConvergedReason() < 0:
            raise RunError(self.failure())
        self.time = (
            end if abs(ts.getTime() - end) <= 1e-6 * (end - self.time) + 4 * math.ulp(end) else ts.getTime()
        )
        ts.setTime(self.time)
        self.steps += 1
        ts.setStepNumber(petsc_step(self.steps))
        self.next_step = min(ts.getTimeStep(), self._stepping.longest) if self._stepping.adaptive else step
        if self._stepping.adaptive and self.next_step <= 2 * self._least_step:
            raise RunError(
                f"the adaptive step shrank to {self.next_step:.2g} at t = {self.time:.6g}. "
                "The solution may be blowing up; if not, loosen -ts_rtol and -ts_atol, or use a fixed step."
            )

    def failure(self) -> str:
        if self.ts.getConvergedReason() != PETSc.TS.ConvergedReason.DIVERGED_NONLINEAR_SOLVE:
            return (
                f"every step from t = {self.time:.6g} was rejected. The solution may be blowing up, or "
                "leaving the range where the flux and source are finite; if not, lower -ts_dt or loosen "
                "-ts_rtol."
            )
        if self._newton and self._newton.linear_failure:
            return (
                f"the linear solve failed in the step from t = {self.time:.6g}. Use -pc_type lu, raise "
                "-ksp_max_it and -ksp_gmres_restart, or drop -pc_type for the direct band solve."
            )
        if forms.is_unpreconditioned():
            return (
                f"Newton's method failed in the step from t = {self.time:.6g}, since -snes_mf leaves it "
                "without a preconditioner. Use -snes_mf_operator, or --scheme galerkin."
            )
        code = self.ts.getSNES().getConvergedReason()
        names = [name for name, value in vars(PETSc.SNES.ConvergedReason).items() if value == code]
        if any("NAN" in name for name in names) and option("pc_type") not in (None, "lu"):
            return (
                f"the state was not finite in the step from t = {self.time:.6g}. -pc_type "
                f"{option('pc_type')} may not suit this matrix: use -pc_type lu, or drop it for the direct "
                "band solve."
            )
        if any("NAN" in name for name in names):
            return (
                f"the flux or source was not finite in the step from t = {self.time:.6g}. This scheme "
                "overshoots the data's range: extend them with abs() or max(), lower -ts_dt, "
                "or use --scheme lumped."
            )
        return (
            f"Newton's method failed ({names[0] if names else code}) in the step from t = "
            f"{self.time:.6g}. Lower -ts_dt from {self.next_step:.3g}, raise --cells or --epsilon, "
            "or loosen the -snes_ and -ksp_ limits; and check that the flux and source stay finite."
        )

    def values(self) -> Array:
        return forms.reading(self.vector, self._rows)

    def coefficients(self) -> Array:
        return self.values().copy()

    def state(self) -> State:
        """Returns the state, or after a shortened last step the one before it, since a longer run would not
        stop there.
        """
        return self.before_end or State(self.time, self.steps, self.next_step, self.coefficients())

    def close(self) -> None:
        self.ts.viewFromOptions("-ts_view")
        self._destroy()

    def destroy_ts(self) -> None:
        """Frees the TS, and leaves the system that it stepped."""
        self.ts.destroy()
        self.vector.destroy()
        if self._echo:
            self._echo.destroy()

    def _destroy(self) -> None:
        self.destroy_ts()
        if self._newton:
            self._newton.release()
