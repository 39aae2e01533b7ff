"""Trains an aligned model on full runs, which it may choose itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from ...accuracy.advice import warn_of_worst, worst_among
from ...accuracy.estimate import telling_members
from ...arrays import Array
from ...errors import InputError, warn
from ...parallel.options import current_options, result_options
from ...parallel.ring import Ring
from ...parallel.runtime import Comm
from ...parallel.team import Team, merged
from ...problem.method import Method
from ...problem.problem import Problem, initial_text, with_parameters
from ...stepping.footprint import check_footprint
from ...stepping.plan import Plan, plan
from ...stepping.probes import check_probes
from ...stepping.run import TeamWatch, stop_if_asked
from ...stepping.watch import Watch
from ..bases import Relative
from ..pod import DEFAULT_TOL, Reduction
from ..protocol import CheckpointStore, Trained
from ..subjects import CellSubject, subject_of
from ..svd import check_svd_options
from . import members
from .batch import FLAGGED
from .building import Builder, Followed, Measured, measured_windows
from .cost import cost_of, cost_text
from .curves import Track
from .model import AlignedModel
from .reading import Reader
from .runs import FRAMES_A_WINDOW, CurveRun, carry_on, frame_times
from .window import FLOOR, RATIO

_WINDOWS = 16
_RUNS_A_PARAMETER = 20
_GROWTH = 0.4  # of the runs so far, for the next round: aligning them anew costs about as much as the runs


def model_of(
    measured: Sequence[Measured], builder: Builder, fixed: dict[str, float], **shared: Any
) -> AlignedModel:
    """Its held-out error is the worst left-out run's at the end time, of those inside if there are any."""
    axes, last = builder.axes, measured[-1]
    inside = np.abs(builder.places).max(axis=1) < 1 - 1e-9
    held_out = last.left_out[-1] * (inside | ~inside.any())
    varied = dict(zip(axes.names, zip(axes.lows.tolist(), axes.highs.tolist(), strict=True), strict=True))
    return AlignedModel(
        windows=tuple(each.window for each in measured),
        axes=axes,
        runs=np.array([[run.track.parameters[name] for name in axes.names] for run in builder.runs]),
        ranges={name: varied.get(name, (value, value)) for name, value in fixed.items()},
        held_out_of_variation=float(held_out.max()),
        held_out_error=float((held_out * last.window.errors[-1, :, RATIO]).max()),
        **shared,
    )


def survey(model: AlignedModel) -> tuple[Array, Array, Array]:
    """The worst estimates at the candidates: over the frames, over the times between them, and at the end."""
    times = np.unique(np.concatenate([window.times for window in model.windows]))
    values = model.axes.values(members.candidates(len(model.axes.names)))
    at_frames, between, last = (
        model.errors(values, t)[:, 0] for t in (times, (times[1:] + times[:-1]) / 2, times[-1:])
    )
    return at_frames, between, last


def _data_of(problem: Problem) -> tuple[str, int]:
    """Two tables, or two functions that cannot be traced, may go by one name."""
    parts = problem.statement.initial.values() if problem.statement else [problem.initial_formula]
    return initial_text(problem), id(problem.initial) * any(each.text is None for each in parts)


class AlignedTraining:
    """Checks its input when made, and computes in `run`. Both are collective."""

    left_out: int | None = None

    def __init__(
        self,
        problems: Sequence[Problem],
        method: Method,
        reduction: Reduction,
        comm: Comm,
        also: Sequence[Problem],
        pinned_step: float | None,
    ) -> None:
        if len({_data_of(each) for each in (*problems, *also)}) > 1:
            raise InputError(
                "an aligned model has one initial expression, and cannot take other data. Vary it by "
                "parameters, or use --rom sampled, which can."
            )
        self.horizon, self._comm = max(problem.t_end for problem in problems), comm
        if not self.horizon:
            raise InputError("an aligned model needs some time to run. Give a positive --t-end.")
        self._first, self._tol = replace(problems[0], t_end=self.horizon), reduction.tol or DEFAULT_TOL
        self._probe, self.chose_epsilon, self._chooses = (
            method.probe,
            method.epsilon is None,
            bool(reduction.ranges),
        )
        check_probes(self._first, method)
        rows, extremes = self._first_rows(problems, reduction)
        self.reduction = replace(reduction, windows=reduction.windows or _WINDOWS, max_runs=self._budget)
        every = [with_parameters(self._first, row) for row in (*rows, *extremes)]
        plans = plan([*every, *also], replace(method, probe=()), pinned_step)
        self.plans: list[Plan] = plans[: len(rows)]
        self._subject = subject_of([each.setup for each in plans]) if self._first.is_plain else CellSubject()
        self._times = frame_times(self.horizon, self.reduction.windows or 0)
        check_svd_options()
        check_footprint(plans[0].setup, comm, "Lower --cells", runs=len(rows))

    def _first_rows(self, problems: Sequence[Problem], reduction: Reduction) -> tuple[list[Any], list[Any]]:
        """The members to start from, and those that the speed must cover besides."""
        if not reduction.ranges:
            if reduction.max_runs:
                raise InputError("--max-runs is for ranges, as --param a=0.8:1.2. Give those, or drop it.")
            rows = [dict(row) for row in dict.fromkeys(tuple(each.parameters.items()) for each in problems)]
            self._axes, self._budget = members.axes_of_members(rows), len(rows)
            return rows, []
        if len(problems) > 1:
            raise InputError(
                "some parameters have ranges, and others several values. Give ranges for all that vary."
            )
        self._axes, count = members.axes_of_ranges(reduction.ranges), len(reduction.ranges)
        places, self._budget = members.first_places(count), reduction.max_runs or _RUNS_A_PARAMETER * count
        if not len(places) <= self._budget <= members.MOST_RUNS:
            raise InputError(
                f"with {count} range(s), --max-runs must be from {len(places)} to {members.MOST_RUNS}, "
                f"not {self._budget}."
            )
        return self._rows(places), self._rows(members.corners(count))

    def _rows(self, places: Array) -> list[dict[str, float]]:
        return [dict(zip(self._axes.names, row, strict=True)) for row in self._axes.values(places).tolist()]

    def run(
        self, watch: Watch, checkpoints: CheckpointStore | None = None, estimates_above: float | None = None
    ) -> Trained:
        began, plans, runs, tracks = perf_counter(), list(self.plans), list[CurveRun](), list[Followed]()
        estimated = [] if estimates_above is None else telling_members([each.setup for each in plans])
        spans = [
            range(first, first + FRAMES_A_WINDOW + 1)
            for first in range(0, len(self._times) - 1, FRAMES_A_WINDOW)
        ]
        while True:
            runs += self._runs(plans, len(runs), estimated, checkpoints, watch)
            tracks += [
                Followed(Track(run.parameters, run.curves), self._times) for run in runs[len(tracks) :]
            ]
            builder = Builder(
                tracks, self._axes, Reader(self._first).periodic, self._tol, self.reduction.modes
            )
            model = self._model(measured_windows(builder, spans, self._comm, watch), builder)
            errors = survey(model)
            count = min(math.ceil(_GROWTH * len(runs)), self._budget - len(runs))
            if errors[0].max() <= self._tol or not count:
                break
            places = members.next_places(
                builder.places, members.candidates(len(self._axes.names)), errors[0], count
            )
            plans += [model.full_plan(with_parameters(self._first, row)) for row in self._rows(places)]
        estimates = {index: run.estimate for index, run in enumerate(runs) if run.estimate}
        warn_of_worst(estimates, plans, self.chose_epsilon, self._comm)
        model = replace(model, runs_error=worst_among(estimates.values(), self._first))
        cost = cost_of(model, float(np.median(errors[2])), perf_counter() - began, self._comm, watch)
        floors = np.concatenate([window.errors.reshape(-1, 4) for window in model.windows])
        lost = Relative(float(floors[:, FLOOR].max()), float((floors[:, FLOOR] * floors[:, RATIO]).max()))
        found, lines = self._verdict(len(runs), *(float(each.max()) for each in errors))
        return Trained(
            replace(model, cost=cost).asking(probe=self._probe),
            {},
            lost,
            len(runs),
            [run.tally for run in runs],
            estimates,
            found | {"cost": cost, "report": [*lines, cost_text(cost)]},
        )

    def _model(self, measured: Sequence[Measured], builder: Builder) -> AlignedModel:
        return model_of(
            measured,
            builder,
            builder.runs[0].track.parameters,
            problem=replace(self._first, parameters={}),
            initials=(self._first.initial,),
            method=self.plans[0].setup.method,
            subject=self._subject,
            options=result_options(current_options()),
        )

    def _runs(
        self,
        plans: list[Plan],
        done: int,
        estimated: Sequence[int],
        store: CheckpointStore | None,
        watch: Watch,
    ) -> list[CurveRun]:
        """Those of the plans that are not `done`. A finished run that was kept has its own parameters."""
        found, most = dict[int, CurveRun](), f"{'at most ' * self._chooses}{self._budget}"
        with Team.of_runs(self._comm, len(plans) - done, plans[0].setup) as team, team.working():
            watch = TeamWatch(watch, team)
            for index in team.mine(range(done, len(plans))):
                setup, task = plans[index].setup, f"training run {index + 1} of {most}"
                ring, fresh = Ring(team.group, setup.nodes), CurveRun(dict(setup.problem.parameters))
                run = (store and store.load_curves(index, ring)) or fresh
                if len(run.curves) < len(self._times):
                    run = run if run.parameters == fresh.parameters else fresh
                    save = partial(store.save_curves, index, run, ring) if store else lambda: None
                    carry_on(
                        run, plans[index], self._times, team.group, watch, task, save, index in estimated
                    )
                    stop_if_asked(watch, ring, f"after {task}")
                found |= {index: run} if ring.rank == 0 else {}
        return list(merged(self._comm, found).values())

    def _verdict(
        self, runs: int, at_frames: float, between: float, last: float
    ) -> tuple[dict[str, Any], list[str]]:
        """For the summary, and in words."""
        found: dict[str, Any] = {
            "worst_indicator": {"end": last, "frames": at_frames, "between_frames": between}
        }
        lines = [
            f"greatest indicator in the ranges: {last:.1e} at the end time, {at_frames:.1e} at any frame, "
            f"{between:.1e} between frames; over {FLAGGED:g} is flagged"
        ]
        if self._chooses:
            found["stopped_by"] = "tol" if at_frames <= self._tol else "max_runs"
            if at_frames <= self._tol:
                lines.append(f"reached --tol {self._tol:g} with {runs} runs, of at most {self._budget}")
            else:
                lines.append(f"stopped at --max-runs {self._budget}, short of --tol {self._tol:g}")
                warn(
                    f"after {runs} runs the indicator is still up to {at_frames:.1e} ({last:.1e} at the end "
                    f"time), over --tol {self._tol:g}. Raise --max-runs or --cells, or narrow the ranges."
                )
        if between > max(FLAGGED, 2 * at_frames):
            lines.append(
                "the waves change too fast for the frames; more --windows would lower that last figure"
            )
        return found, lines
