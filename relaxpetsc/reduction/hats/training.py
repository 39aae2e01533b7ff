"""Plans a training, and builds and tests the reduced model that its snapshots give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...accuracy.advice import warn_of_worst
from ...accuracy.estimate import telling_members
from ...convergence.estimator import LARGE
from ...errors import RunError, warn
from ...parallel.messages import broadcast
from ...parallel.options import current_options, result_options
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...parallel.team import merged
from ...problem.method import Method
from ...problem.problem import Problem
from ...schemes.planning import plan
from ...stepping.discretisation import Plan
from ...stepping.footprint import check_footprint
from ...stepping.run import TeamWatch, stop_if_asked, team_for
from ...stepping.watch import Watch
from .. import holdout
from ..bases import Window
from ..pod import Reduction
from ..pooling import Pool
from ..protocol import CheckpointStore, Trained
from ..snapshots import TrainingRun, training_run
from ..svd import check_svd_options
from .families import Hats
from .pod_model import PodModel

_USUAL_MODES = 30  # of a family and window, for the estimate of memory
_WINDOW_CHOICES = (1, 2, 4, 5, 10, 20)  # all unions of the last one's windows
_ABOUT_AS_GOOD = 1.5  # times the best held-out error, which itself is no surer than this


class PodTraining:
    """Checks its input when made, and computes in `run`. Both are collective."""

    def __init__(
        self,
        kind: type[PodModel],
        problems: Sequence[Problem],
        method: Method,
        reduction: Reduction,
        comm: Comm,
        also: Sequence[Problem],
        pinned_step: float | None,
    ) -> None:
        extra, self.chose_epsilon = holdout.between(problems), method.epsilon is None
        plans = plan([*problems, *extra, *also], method, pinned_step)
        self.plans: list[Plan] = plans[: len(problems) + len(extra)]
        self.setup, self._comm, self._count = plans[0].setup, comm, len(problems)
        self._kind, self.reduction = kind, kind.adapt(reduction, self.setup)
        self.horizon = max(problem.t_end for problem in problems)
        # With nothing between the members, one of them is left out for the test and added after it.
        self._tested = list(range(len(problems), len(self.plans))) or [len(problems) // 2]
        self.left_out = self._tested[0] if not extra and len(problems) > 1 else None
        self._is_compared = bool(also)
        self._choices = (
            [1] if self.horizon == 0 else [w for w in [self.reduction.windows] if w] or _WINDOW_CHOICES
        )
        self._edges = np.linspace(0, self.horizon, self._choices[-1] + 1)
        check_svd_options()
        modes = 2 * self._choices[-1] * min(method.cells, self.reduction.modes or _USUAL_MODES)
        check_footprint(
            self.setup, comm, "Lower --cells, --windows or --modes", runs=len(self.plans), modes=modes
        )

    def run(
        self, watch: Watch, checkpoints: CheckpointStore | None = None, estimates_above: float | None = None
    ) -> Trained:
        setup, trials, built = self.setup, {}, None
        few = telling_members([each.setup for each in self.plans[: self._count]])
        self._estimates_above = dict.fromkeys(few, estimates_above)
        with team_for(self._comm, len(self.plans), setup) as team:
            pool = Pool(team, setup, self._edges, self.reduction)
            watch = TeamWatch(watch, team)
            rounds = math.ceil(len(self.plans) / team.groups)

            def one_run(index: int) -> TrainingRun:
                watch.among("training run", index // team.groups / rounds, 1 / rounds)
                return self._one_run(index, checkpoints, pool.partition, watch)

            runs = pool.collect(len(self.plans), one_run, self._tested, self.left_out)
            tests = [
                (self.plans[i].setup.problem, run.final) for i, run in runs.items() if run.final is not None
            ]
            with team.working():
                for windows in team.mine(self._choices):
                    model = self._model(pool.windows(windows, watch)[0])
                    model, error = model.tuned(
                        tests, self._source_rate(), self.reduction.tol, team.group, watch
                    )
                    between_runs = len(self.plans) > self._count and math.isfinite(error.of_variation)
                    scale = holdout.indicator_scale(model, tests, team.group, watch) if between_runs else 1.0
                    trials[windows] = (error, model.mean_modes, model.points, scale)
            trials = merged(self._comm, trials)
            windows = _choose(trials, self.reduction.tol or 0.0)
            with team.working():
                if team.number == 0:
                    pool.add({} if self.left_out is None else runs[self.left_out].parts)
                    accounts = [(run.tally, run.estimate) for run in runs.values()]
                    built = *pool.windows(windows, watch), accounts
        bases, projection_error, accounts = broadcast(self._comm, built)
        estimates = {index: found for index, (_, found) in enumerate(accounts) if found}
        warn_of_worst(estimates, self.plans[: self._count], self.chose_epsilon, self._comm)
        error, _, points, scale = trials[windows]
        model = replace(self._model(bases), indicator_scale=scale).at_points(points, self._source_rate())
        if len(self.plans) > 1:
            model = replace(model, held_out_error=error.of_size, held_out_of_variation=error.of_variation)
        self._comment(model, error.of_variation, projection_error.of_variation)
        tried, tallies = {w: trial[:2] for w, trial in trials.items()}, [tally for tally, _ in accounts]
        return Trained(model, tried, projection_error, self._count, tallies, estimates)

    def _source_rate(self) -> float:
        return max(Hats.of(each.setup).setup.source_rate for each in self.plans)

    def _one_run(
        self, index: int, checkpoints: CheckpointStore | None, partition: Partition, watch: Watch
    ) -> TrainingRun:
        account = (checkpoints and checkpoints.load(index, partition)) or TrainingRun()
        if account.final is None:
            training = index < self._count
            task = f"training run {index + 1} of {self._count}" if training else "held-out run"
            save = partial(checkpoints.save, index, account, partition) if checkpoints else lambda: None
            reduction = self.reduction if training else None
            above = self._estimates_above.get(index)
            training_run(
                self.plans[index], account, self._edges, reduction, partition.comm, watch, task, save, above
            )
            stop_if_asked(watch, partition, f"after {task}")
        return account

    def _model(self, windows: tuple[Window, ...]) -> PodModel:
        setups = [each.setup for each in self.plans[: self._count]]
        problems = [setup.problem for setup in setups]
        values: dict[str, list[float]] = {}
        for problem in problems:
            for name, value in problem.parameters.items():
                values.setdefault(name, []).append(value)
        return self._kind(
            windows=windows,
            ranges={name: (min(seen), max(seen)) for name, seen in values.items()},
            problem=replace(problems[0], t_end=self.horizon, parameters={}),
            initials=tuple(dict.fromkeys(problem.initial for problem in problems)),
            method=self.setup.method,
            full_order=type(setups[0]).full_order_model(setups),
            options=result_options(current_options()),
        )

    def _comment(self, model: PodModel, error: float, projection_error: float) -> None:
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
            if self.left_out is None:
                raise RunError(
                    "the reduced model blew up on its test runs. Use fewer --windows, more training runs, "
                    "or a larger --speed."
                )
            warn(
                "the model built without one training run blew up on that run. Train on more, "
                "or closer, data."
            )
        # A model that lacked one of its runs says less than the comparison that such a job goes on to make.
        elif error > LARGE and len(self.plans) > 1 and not (self.left_out is not None and self._is_compared):
            more_modes = "raise --modes" if asked.modes else "lower --tol"
            warn(
                f"the held-out error is {error:.0%} of the solution's variation, so predictions between the "
                f"training runs may be as far off. Train on more, or closer, runs; or {more_modes}."
            )


def _choose(trials: dict[int, Any], tol: float) -> int:
    """Returns the fewest modes among the choices whose error is about the best, or within the tolerance."""
    errors = {windows: error.of_variation for windows, (error, *_) in trials.items()}
    enough = max(_ABOUT_AS_GOOD * min(errors.values()), tol)
    return min((trials[windows][1], windows) for windows in trials if errors[windows] <= enough)[1]
