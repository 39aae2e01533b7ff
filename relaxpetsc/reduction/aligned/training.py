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
from ...convergence.variation import probe_scales
from ...errors import InputError, warn
from ...parallel.options import current_options, result_options
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...parallel.team import merged
from ...problem.method import Method
from ...problem.problem import Problem, initial_text, with_parameters
from ...schemes.planning import check_probes, plan
from ...stepping.discretisation import Plan
from ...stepping.footprint import check_footprint
from ...stepping.run import TeamWatch, in_series, stop_if_asked, team_for
from ...stepping.watch import Watch
from ..bases import Relative
from ..pod import DEFAULT_TOL, Reduction
from ..protocol import CheckpointStore, Trained
from ..svd import check_svd_options
from . import doubts, members
from .building import Builder, Followed, Measured, measured_windows
from .cost import cost_of, cost_text
from .curves import Track
from .frames import FRAMES_A_WINDOW, schedule
from .gauges import series_track
from .model import AlignedModel
from .reading import Reader
from .runs import CurveRun, carry_on
from .verdict import pilot_run, verdict
from .window import FLOOR, RATIO

_WINDOWS = 16
_RUNS_A_PARAMETER = 20
_GROWTH = 0.4  # of the runs so far, for the next round: aligning them anew costs about as much as the runs


def model_of(
    measured: Sequence[Measured], builder: Builder, fixed: dict[str, float], **shared: Any
) -> AlignedModel:
    """Returns the model that these runs give.

    Its held-out error is the worst left-out run's at the end time, of those inside if there are any.
    """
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


def _data_of(problem: Problem) -> tuple[str, int]:
    """Two tables, or two functions that cannot be traced, may go by one name."""
    parts = problem.statement.initial.values()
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
        self.chose_epsilon, self._chooses = method.epsilon is None, bool(reduction.ranges)
        self._probe = method.probe
        check_probes(self._first, method)
        rows, extremes = self._first_rows(problems, reduction)
        self.reduction = replace(reduction, windows=reduction.windows or _WINDOWS, max_runs=self._budget)
        every = [with_parameters(self._first, row) for row in (*rows, *extremes)]
        plans = plan([*every, *also], method, pinned_step)
        self.plans: list[Plan] = plans[: len(rows)]
        self._full_order = type(plans[0].setup).full_order_model([each.setup for each in plans])
        self._is_driven = any(each.setup.signals for each in plans)
        self._times, self._missed = schedule(
            self.horizon, self.reduction.windows or 0, [each.setup for each in plans]
        )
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
        began, plans, runs = perf_counter(), list(self.plans), list[CurveRun]()
        estimated = [] if estimates_above is None else telling_members([each.setup for each in plans])
        candidates, tracks = members.candidates(len(self._axes.names)), list[list[Followed]]()
        while True:
            runs += self._runs(plans, len(runs), estimated, checkpoints, watch)
            tracks += map(self._tracks, runs[len(tracks) :])
            model, known = self._aligned(runs, tracks, watch)
            errors = pilot_run(model, self._axes.values(candidates))
            judged = errors.judged(self._tol)
            count = min(math.ceil(_GROWTH * len(runs)), self._budget - len(runs))
            if judged.max() > self._tol and count:
                plans += self._plans_at(model, members.next_places(known, candidates, judged, count))
                continue
            if not members.is_regular(known):
                break
            # What is periodic in a parameter can look the same at every point of a grid.
            tests = self._plans_at(model, members.off_grid_places(len(self._axes.names)))
            tested = self._runs([*plans, *tests], len(runs), (), checkpoints, watch)
            values, surprise = self._tested(model, tested)
            if not surprise:
                break
            if len(runs) + len(tests) > self._budget:
                more = "Raise --max-runs" if self._chooses else "Give ranges, as a=0.8:1.2, or more values"
                warn(
                    f"the training's runs lie on a regular grid, and a run off it is missed by "
                    f"{surprise:.1e} of the variation, far more than they show. Predictions between them are "
                    f"flagged. {more}."
                )
                model = doubts.deceived(model, values, surprise)
                errors = pilot_run(model, self._axes.values(candidates))
                break
            plans, runs = plans + tests, runs + tested
        estimates = {index: run.estimate for index, run in enumerate(runs) if run.estimate}
        warn_of_worst(estimates, plans, self.chose_epsilon, self._comm)
        model = replace(model, runs_error=worst_among(estimates.values(), self.plans[0].setup))
        cost = cost_of(model, float(np.median(errors.last)), perf_counter() - began, self._comm, watch)
        floors = np.concatenate([window.errors.reshape(-1, 4) for window in model.windows])
        lost = Relative(float(floors[:, FLOOR].max()), float((floors[:, FLOOR] * floors[:, RATIO]).max()))
        budget = self._budget if self._chooses else None
        found, lines = verdict(errors, len(runs), budget, self._tol, self._missed, self._is_driven)
        return Trained(
            replace(model, cost=cost).asking(probe=self._probe),
            {},
            lost,
            len(runs),
            [run.tally for run in runs],
            estimates,
            found | {"cost": cost, "report": [*lines, cost_text(cost)]},
        )

    def _plans_at(self, model: AlignedModel, places: Array) -> list[Plan]:
        return [model.full_plan(with_parameters(self._first, row), self._probe) for row in self._rows(places)]

    def _tracks(self, run: CurveRun) -> list[Followed]:
        """That of its fields, and then that of each probe."""
        series = self._held_series(run).swapaxes(0, 1) if self._probe else ()
        own = Followed(Track(run.parameters, run.curves), self._times)
        return [own, *(series_track(run.parameters, each) for each in series)]

    def _held_series(self, run: CurveRun) -> Array:
        assert run.probes is not None
        return run.probes[[*map(self._first.quantities.index, Reader(self._first).names)]]

    def _aligned(
        self, runs: Sequence[CurveRun], followed: Sequence[Sequence[Followed]], watch: Watch
    ) -> tuple[AlignedModel, Array]:
        """Collective. Returns the model of these runs, and their places."""
        fields, *at_probes = zip(*followed, strict=True)
        settings, tracks = (self._tol, self.reduction.modes), [each.track for each in fields]
        # A flood that is longer than its reach varies in time, and hardly in x.
        varying = np.array(
            [np.maximum(each.norms[0].max(axis=0), np.ptp(each.means, axis=0) / 2) for each in tracks]
        )
        builder = Builder(
            fields, self._axes, Reader(self._first).periodic, *settings, varying if self._is_driven else None
        )
        firsts = range(0, len(self._times) - 1, FRAMES_A_WINDOW)
        spans = [(builder, range(first, first + FRAMES_A_WINDOW + 1)) for first in firsts]
        if at_probes:
            greatest = [np.maximum(each.ranges.max(axis=0), np.ptp(each.means, axis=0)) for each in tracks]
            least = np.array([*map(probe_scales, map(self._held_series, runs), greatest)])
            spans += [
                (Builder(own, self._axes, False, *settings, least[..., i]), range(2))
                for i, own in enumerate(at_probes)
            ]
        measured = measured_windows(spans, self._comm, watch)
        model = model_of(
            measured[: len(firsts)],
            builder,
            runs[0].parameters,
            series={x: each.window for x, each in zip(self._probe, measured[len(firsts) :], strict=True)},
            problem=replace(self._first, parameters={}),
            initials=(self._first.initial,),
            method=self.plans[0].setup.method.choosing(probe=()),
            full_order=self._full_order,
            options=result_options(current_options()),
        )
        return doubts.blind_to(model, self._missed), builder.places

    def _tested(self, model: AlignedModel, runs: Sequence[CurveRun]) -> tuple[Array, float]:
        """Returns the values of these further runs, and the greatest error on them that the model did not
        expect.
        """
        values = np.array([[run.parameters[name] for name in self._axes.names] for run in runs])
        return values, doubts.surprise(model, values, [*map(self._tracks, runs)], self._tol)

    def _runs(
        self,
        plans: list[Plan],
        done: int,
        estimated: Sequence[int],
        store: CheckpointStore | None,
        watch: Watch,
    ) -> list[CurveRun]:
        """Those of the plans that are not `done`. A finished run that was kept has its own parameters."""
        found, most = dict[int, CurveRun](), max(self._budget, len(plans))
        even_frames = len(schedule(self.horizon, self.reduction.windows or 0).times)
        with team_for(self._comm, len(plans) - done, plans[0].setup) as team, team.working():
            watch = TeamWatch(watch, team)
            mine = team.mine(range(done, len(plans)))
            for index in in_series(mine, "training run", watch, done / most, len(plans) / most):
                setup = plans[index].setup
                task = f"training run {index + 1} of {'at most ' * self._chooses}{most}"
                partition = Partition(team.group, setup.nodes)
                fresh = CurveRun(dict(setup.problem.parameters))
                run = (store and store.load_curves(index, partition)) or fresh
                if (run.frames or even_frames) != len(self._times):
                    run = fresh  # an earlier release had no frames round events
                if len(run.curves) < len(self._times):
                    run = run if run.parameters == fresh.parameters else fresh
                    save = partial(store.save_curves, index, run, partition) if store else lambda: None
                    carry_on(
                        run, plans[index], self._times, team.group, watch, task, save, index in estimated
                    )
                    stop_if_asked(watch, partition, f"after {task}")
                found |= {index: run} if partition.rank == 0 else {}
        return list(merged(self._comm, found).values())
