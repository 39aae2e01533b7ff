"""Steps of a TS that follow the waves' speed, and that are taken again if they fail."""

from __future__ import annotations

import math

from ...arrays import Array
from ...errors import RunError
from ...parallel.runtime import PETSc
from ...stepping.ts_stepper import TSStepper
from .integration import Integration

_MOST_RETRIES = 40  # of an explicit step that a wave outran
_MOST_HALVINGS = 6  # of an implicit step that failed


class PacedStepper(TSStepper):
    """`pace` is the next step's length, where the `integration` leaves that to the waves."""

    outrun = 1.5  # times the speed that a step was chosen for, from which it is taken again
    integration: Integration
    pace: float

    def graded_end(self, end: float) -> float:
        return self.timeline.graded_end(self.time, end, self.integration.growth)

    def end_of_step(self, target: float) -> float:
        if not self.integration.is_paced:
            # A saved time that lies on a jump must not draw a long step across it.
            end = super().end_of_step(target)
            return end if end == self.t_end else self.graded_end(end)
        left = target - self.time
        return self.graded_end(
            target if left <= self.pace * (1 + 1e-9) else self.time + min(self.pace, left / 2)
        )

    def take(self, end: float) -> None:
        if self.integration.is_paced:
            self._take_paced(end)
        elif self.integration.has_implicit_waves and not self.integration.adaptive:
            self._take_fixed(end)
        else:
            self.take_once(end)

    def take_once(self, end: float) -> float:
        """Takes one step.

        A paced one sets `pace`, and returns the longest that the waves it met would allow.
        """
        super().take(end)
        return math.inf

    def _take_fixed(self, end: float) -> None:
        """Takes a part of the step, if Newton's method fails on the whole.

        The next step goes on to its end.
        """
        before = self.time, self.steps, self.vector.getArray(readonly=True).copy()
        for left in range(_MOST_HALVINGS, -1, -1):
            try:
                self.take_once(end)
                return
            except RunError:
                if not left or self.ts.getSNES().getConvergedReason() in (
                    PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE,
                    0,
                ):
                    raise
            self.go_back(*before)
            end = (self.time + end) / 2

    def go_back(self, time: float, steps: int, values: Array) -> None:
        self.vector.setArray(values)
        self.time, self.steps = time, steps
        self.ts.setTime(time)
        self.ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        self.ts.restartStep()

    def _take_paced(self, end: float) -> None:
        """Takes the step again, shorter, if a wave has outrun it."""
        time, steps, before = self.time, self.steps, self.vector.getArray(readonly=True).copy()
        for _ in range(_MOST_RETRIES):
            allowed = self.take_once(end)
            if end - time <= self.outrun * allowed and math.isfinite(self.vector.norm()):
                break
            self.go_back(time, steps, before)
            self.pace = min(max(self.pace, (end - time) / 4), (end - time) / 2)
            end = time + self.pace
        else:
            raise RunError(
                f"the state turned inadmissible after t = {time:.6g}, and shorter steps did not help. "
                "Drop the PETSc options, since fv's own step keeps it admissible; or check the source and "
                "the ends."
            )
