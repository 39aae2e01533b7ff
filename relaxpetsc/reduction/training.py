"""Full runs, shared over groups of ranks, and the reduced model that their snapshots give.

Runs are merged in a fixed order, so the model does not depend on the number of ranks.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..basis.mass import unweigh
from ..basis.memory import check_memory
from ..basis.options import current_options, result_options
from ..basis.ring import Ring
from ..basis.team import Team, group_size
from ..errors import RunError, warn
from ..problem.method import Method
from ..problem.problem import Problem
from ..stepping.plan import Plan, plan
from ..stepping.run import TeamWatch, obey
from ..stepping.watch import Urge, Watch
from . import holdout, pod
from .bases import Window
from .model import Model
from .pod import Compressed, Reduction
from .projected import reduced_stepping
from .snapshots import Key, TrainingRun, training_run
from .svd import check_svd_options

_WINDOW_CHOICES = (1, 2, 4, 5, 10, 20)  # all unions of the last one's windows
_ABOUT_AS_GOOD = 1.5


class Shelf(Protocol):
    """Keeps finished runs, so that a stopped training need not repeat them."""

    def load(self, index: int, ring: Ring) -> TrainingRun | None: ...

    def save(self, index: int, run: TrainingRun, ring: Ring) -> None: ...


@dataclass(frozen=True)
class Trained:
    """`trials` holds the held-out error and the mean modes for each number of windows tried."""

    model: Model
    trials: dict[int, tuple[float, float]]
    projection_error: float
    runs: int
    steps: int
    seconds: float
    mass_drift: float


class Training:
    """Checks its input when made, and computes in `run`. Both are collective.

    The speed also covers the problems in `also`, which are not trained on.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        method: Method,
        reduction: Reduction,
        comm: Any,
        also: Sequence[Problem] = (),
    ) -> None:
        extra = holdout.between(problems)
        if method.scheme.lower() == "lumped":
            method = replace(method, limiter="none")  # the reduced models have none to match it
        plans = plan([*problems, *extra, *also], method)
        self.plans: list[Plan] = plans[: len(problems) + len(extra)]
        self.setup, self._comm, self._count = plans[0].setup, comm, len(problems)
        self.reduction = reduction.resolved(self.setup.kind.relaxes)
        self.horizon = max(problem.t_end for problem in problems)
        # With nothing between the members, one of them is left out for the test and added after it.
        self._tested = list(range(len(problems), len(self.plans))) or [len(problems) // 2]
        self._left_out = self._tested[0] if not extra and len(problems) > 1 else None
        self._choices = (
            [1] if self.horizon == 0 else [w for w in [self.reduction.windows] if w] or _WINDOW_CHOICES
        )
        self._edges = np.linspace(0, self.horizon, self._choices[-1] + 1)
        if self.reduction.rom == "projected":
            reduced_stepping(self.setup)
        check_svd_options(comm)
        cells = method.cells
        modes = 2 * self._choices[-1] * min(cells, self.reduction.modes or 30)
        a_rank = cells / group_size(comm.size, len(self.plans), cells)
        check_memory(
            8 * modes * (2 * cells + 3 * a_rank) + 8000 * a_rank, comm, "Lower --cells, --windows or --modes"
        )

    def run(self, watch: Watch, shelf: Shelf | None = None) -> Trained:
        with Team(self._comm, len(self.plans), self.setup.grid.cells) as team:
            self._team, self._ring, self._watch = (
                team,
                Ring(team.group, self.setup.grid.cells),
                TeamWatch(watch, team),
            )
            pool, kept, records = self._collect(shelf)
            tests = [(self.plans[index].setup.problem, kept[index].final) for index in self._tested if kept]
            trials = {}
            with team.working():
                for windows in team.mine(self._choices):
                    model = self._model(self._windows(pool, windows)[0])
                    model, error = holdout.tuned(model, tests, self._source_rate(), team.group, self._watch)
                    trials[windows] = (error, model.mean_modes, model.points)
            trials = {w: trial for share in self._comm.allgather(trials) for w, trial in share.items()}
            windows = _choose(trials, self.reduction.tol or 0.0)
            built = None
            with team.working():
                if team.number == 0:
                    for key, part in kept[self._left_out].parts.items() if self._left_out is not None else ():
                        pool[key] = Compressed.join([pool[key], part]) if key in pool else part
                    built = self._windows(pool, windows)
        bases, projection_error = self._comm.bcast(built)
        error, _, points = trials[windows]
        model = replace(self._model(bases), held_out_error=error if len(self.plans) > 1 else None)
        if points:
            model = replace(model, points=max(points, holdout.least_points(model, self._source_rate())))
        self._comment(model, error, projection_error)
        steps, seconds, drift = np.array(
            [record for share in self._comm.allgather(records) for record in share]
        ).T
        summary = {w: trial[:2] for w, trial in sorted(trials.items())}
        return Trained(
            model, summary, projection_error, self._count, int(steps.sum()), seconds.sum(), drift.max()
        )

    def _source_rate(self) -> float:
        return max(each.setup.source_rate for each in self.plans)

    def _collect(
        self, shelf: Shelf | None
    ) -> tuple[dict[Key, Compressed], dict[int, TrainingRun], list[Any]]:
        """Each round, every group does one run; then each merges its own share of windows and families."""
        team, pool, kept, records = self._team, dict[Key, Compressed](), {}, []
        for first in range(0, len(self.plans), team.groups):
            index, parts = first + team.number, {}
            with team.working():
                if not team.idle and index < len(self.plans):
                    run = self._one_run(index, shelf)
                    records += [(run.steps, run.seconds, run.mass_drift)] if team.group.rank == 0 else []
                    if index in self._tested:
                        kept[index] = run if index == self._left_out else replace(run, parts={})
                    parts = {} if index == self._left_out else run.parts
            with team.working():
                if not team.idle:
                    owned = [
                        {k: v for k, v in parts.items() if (2 * k[0] + k[1]) % team.groups == g}
                        for g in range(team.groups)
                    ]
                    for key, part in (
                        item for share in team.across.alltoall(owned) for item in share.items()
                    ):
                        merged = [pool[key], part] if key in pool else None
                        pool[key] = (
                            pod.compress(merged, self._ring, self.reduction, pod.ACROSS_RUNS)
                            if merged
                            else part
                        )
        shares = team.across.allgather((pool, kept))
        return (
            {k: v for share, _ in shares for k, v in share.items()},
            {k: v for _, share in shares for k, v in share.items()},
            records,
        )

    def _one_run(self, index: int, shelf: Shelf | None) -> TrainingRun:
        if run := shelf.load(index, self._ring) if shelf else None:
            return run
        training = index < self._count
        task = f"training run {index + 1} of {self._count}" if training else "held-out run"
        reduction = self.reduction if training else None
        run = training_run(self.plans[index], self._edges, reduction, self._team.group, self._watch, task)
        if shelf:
            shelf.save(index, run, self._ring)
        obey(Urge(int(self._ring.max(self._watch.urge()))), f"after {task}")
        return run

    def _windows(self, pool: dict[Key, Compressed], count: int) -> tuple[tuple[Window, ...], float]:
        width, windows, worst = (len(self._edges) - 1) // count, [], 0.0
        nothing = Compressed(np.empty((0, self._ring.size)), 0.0, 0.0)
        for first in range(0, count * width, width):
            self._watch.progress("POD", first / (count * width))
            obey(Urge(int(self._ring.max(self._watch.urge()))), "in the POD")
            bases, values = [], []
            for family in range(len(self.setup.families.speeds)):
                parts = [pool.get((window, family), nothing) for window in range(first, first + width)]
                while len(parts) > 2:  # in pairs, since the SVD's cost is quadratic in the rows
                    parts = [
                        *parts[2:],
                        pod.compress(parts[:2], self._ring, self.reduction, 2 * pod.ACROSS_RUNS),
                    ]
                modes, singular_values, error = pod.basis(parts, self._ring, self.reduction)
                bases.append(unweigh(self._ring.gather(modes), self.setup.grid.spacing))
                values.append(singular_values)
                worst = max(worst, error)
            windows.append(
                Window(
                    float(self._edges[first]), float(self._edges[first + width]), tuple(bases), tuple(values)
                )
            )
        return tuple(windows), worst

    def _model(self, windows: tuple[Window, ...]) -> Model:
        setups = [each.setup for each in self.plans[: self._count]]
        problems = [setup.problem for setup in setups]
        values: dict[str, list[float]] = {}
        for problem in problems:
            for name, value in problem.parameters.items():
                values.setdefault(name, []).append(value)
        return Model(
            rom=str(self.reduction.rom),
            windows=windows,
            ranges={name: (min(seen), max(seen)) for name, seen in values.items()},
            held_out_error=None,
            points=None,
            _problem=replace(problems[0], t_end=self.horizon, parameters={}),
            _initials=tuple(dict.fromkeys(problem.initial for problem in problems)),
            _method=self.setup.method,
            _law=self.setup.law,
            _u_range=(min(s.u_range[0] for s in setups), max(s.u_range[1] for s in setups)),
            _options=result_options(current_options()),
        )

    def _comment(self, model: Model, error: float, projection_error: float) -> None:
        fewest, asked = min(min(window.modes) for window in model.windows), self.reduction
        if asked.modes and not asked.tol and fewest < asked.modes:
            warn(
                f"the snapshots' numerical rank is as low as {fewest}, so modes past it were dropped: "
                f"{model.mean_modes:g} a family are kept on average, not {asked.modes}."
            )
        if asked.tol and projection_error > asked.tol:
            warn(
                f"--modes {asked.modes} leaves a projection error of {projection_error:.2g}, "
                "over --tol. Raise it."
            )
        if math.isinf(error):
            if self._left_out is None:
                raise RunError(
                    "the reduced model blew up on its test runs. Use fewer --windows, more training runs, "
                    "or a larger --speed."
                )
            warn(
                "the model built without one training run blew up on that run. Train on more, "
                "or closer, data."
            )


def _choose(trials: dict[int, Any], tol: float) -> int:
    """The fewest modes among the choices whose error is about the best, or within the tolerance."""
    enough = max(_ABOUT_AS_GOOD * min(error for error, *_ in trials.values()), tol)
    return min((modes, windows) for windows, (error, modes, _) in trials.items() if error <= enough)[1]
