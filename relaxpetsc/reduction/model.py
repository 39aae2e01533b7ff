"""A trained reduced model, and its predictions."""

from __future__ import annotations

import numbers
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..accuracy.estimate import Estimate, estimate
from ..arrays import Array
from ..basis.field import Field
from ..basis.mass import apply_mass
from ..errors import InputError, warn
from ..limits import check_members
from ..parallel.options import Options, user_options
from ..parallel.ring import Ring
from ..parallel.runtime import MPI, Comm, communicator, stage
from ..parallel.team import Team, merged, shared_errors
from ..problem.law import Law, solution_bounds
from ..problem.method import Method
from ..problem.parameters import grid
from ..problem.problem import Problem, check_used, names_in
from ..problem.settings import checked
from ..schemes.preparation import covers, scheme_named
from ..schemes.protocol import Setup
from ..stepping.plan import Plan, plan
from ..stepping.run import TeamWatch, raise_if_stopping
from ..stepping.solution import Frames
from ..stepping.watch import Action, Watch
from . import diagnosis
from .bases import Trajectory, Window, window_at
from .projected import Projected, continuous
from .sampled import BATCH, Sampled


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Made by `train` or `load_model`. Every rank holds all of it.

    `ranges` maps each parameter to its least and greatest training value. `held_out_error` is the
    worst relative L2 error at the end time on runs that were not trained on, or None if there was
    only one run; `held_out_of_variation` is over the norm of u less its mean.
    `points` is the number of sample points of a sampled model.
    """

    rom: str
    windows: tuple[Window, ...] = field(repr=False)
    ranges: Mapping[str, tuple[float, float]]
    held_out_error: float | None
    points: int | None
    held_out_of_variation: float | None = None
    _indicator_scale: float = field(default=1.0, repr=False)  # for members among the training runs
    _problem: Problem = field(repr=False)  # the equation and the horizon
    _initials: tuple[Any, ...] = field(repr=False)
    _method: Method = field(repr=False)
    _law: Law = field(repr=False)
    _u_range: tuple[float, float] = field(repr=False)
    _options: Mapping[str, str] = field(repr=False)

    @property
    def t_end(self) -> float:
        """The trained horizon."""
        return self._problem.t_end

    @property
    def speed(self) -> float:
        return self._method.speed or 0.0

    @property
    def mean_modes(self) -> float:
        """Modes a family, averaged over windows and families."""
        return float(np.mean([window.modes for window in self.windows]))

    def truncated(self, modes: int) -> Model:
        """The same model with at most that many modes a family. Its held-out error is not known."""
        windows = tuple(window.truncated(checked("modes", modes)) for window in self.windows)
        return replace(
            self, windows=windows, held_out_error=None, held_out_of_variation=None, _indicator_scale=1.0
        )

    def predict(
        self,
        initial: Any = None,
        *,
        t_end: float | None = None,
        frames: int = 1,
        comm: Comm | None = None,
        options: Options | None = None,
        **parameters: float,
    ) -> Prediction:
        """The solution for these parameters, or for new initial data. Collective."""
        varied = [name for name, (low, high) in self.ranges.items() if low < high and name not in parameters]
        if varied and isinstance(initial, numbers.Real):
            warn(
                f"predict({initial}) takes that number as constant initial data. "
                f"To give a parameter its value, name it: predict({varied[0]}={initial})."
            )
        member = {**parameters, "initial": initial}
        return self.predict_many([member], t_end=t_end, frames=frames, comm=comm, options=options)[0]

    def predict_many(
        self,
        members: Iterable[Mapping[str, Any]] | Mapping[str, Any],
        *,
        t_end: float | None = None,
        frames: int = 1,
        comm: Comm | None = None,
        options: Options | None = None,
    ) -> list[Prediction]:
        """A prediction for each dictionary of parameters, which may also hold "initial".

        One dictionary of lists stands for their grid. Members are batched, and shared over the ranks;
        every rank gets all the predictions.
        """
        problems = self._members(members, t_end)
        end, count = problems[0].t_end, checked("frames", frames) or 1
        with user_options(options):
            times = np.linspace(0, end, count) if count > 1 and end else np.array([end])
            return predict(self, problems, times, communicator(comm), Watch())

    def project(self, coefficients: Array, t: float = 0.0) -> tuple[Array, ...]:
        """The coordinates, for each family, of whole rows of hat coefficients at time t."""
        grid, bases = self._setup(self._problem).grid, self._window(t).bases
        if np.shape(coefficients) != (len(bases), grid.cells):
            raise InputError(
                f"coefficients must have shape {(len(bases), grid.cells)}, not {np.shape(coefficients)}."
            )
        weighted = apply_mass(np.pad(coefficients, ((0, 0), (1, 1)), mode="wrap"), grid.spacing)
        return tuple(basis @ row for basis, row in zip(bases, weighted, strict=True))

    def reconstruct(self, coordinates: Sequence[Array], t: float = 0.0) -> Array:
        """The hat coefficients, a row a family, that these coordinates stand for at time t."""
        window = self._window(t)
        if tuple(map(len, coordinates)) != window.modes:
            raise InputError(f"at t = {t:g} the families have {window.modes} coordinates. Give that many.")
        return np.array([part @ basis for part, basis in zip(coordinates, window.bases, strict=True)])

    def _window(self, t: float) -> Window:
        if not 0 <= t <= self.t_end * (1 + 1e-12):
            raise InputError(
                f"t = {t:g} is past the trained horizon, 0 to {self.t_end:g}. "
                "Ask for an earlier time, or train with a later --t-end."
            )
        return self.windows[window_at(self.windows, t)]

    def _members(
        self, members: Iterable[Mapping[str, Any]] | Mapping[str, Any], t_end: float | None
    ) -> list[Problem]:
        rows: list[dict[str, Any]] = grid(members) if isinstance(members, Mapping) else [*map(dict, members)]
        check_members(len(rows))
        if not rows:
            raise InputError("there is nothing to predict. Give at least one member.")
        problems = [self._member(row.pop("initial", None), row, t_end) for row in rows]
        for problem, row in zip(problems, rows, strict=True):
            check_used(row, names_in(problem))
        return problems

    def _member(self, initial: Any, parameters: Mapping[str, float], t_end: float | None) -> Problem:
        if initial is None and len(self._initials) != 1:
            raise InputError("this model has no single initial expression of its own. Give the initial data.")
        fixed = {name: low for name, (low, high) in self.ranges.items() if low == high}
        problem = replace(
            self._problem,
            initial=self._initials[0] if initial is None else initial,
            t_end=self.t_end if t_end is None else t_end,
            parameters={**fixed, **parameters},
        )
        self._window(problem.t_end)
        return problem

    def _calibrated(self, problem: Problem, trajectory: Trajectory) -> Trajectory:
        """Among the training runs the indicator is scaled by what the held-out ones showed of it."""
        if problem.initial not in self._initials or diagnosis.outside(problem, self.ranges):
            return trajectory
        first, later = (
            each.times(self._indicator_scale) for each in (trajectory.initial_defect, trajectory.later_error)
        )
        return replace(trajectory, initial_defect=first, later_error=later)

    def _setup(self, problem: Problem) -> Setup:
        kind = scheme_named(self._method.scheme)
        return Setup(problem, self._method, kind, self._law.at(problem.parameters), self.speed, self._u_range)

    def _full_plan(self, problem: Problem) -> Plan:
        """The full model to compare with. Data too fast for our speed gets a speed of its own."""
        setup = self._setup(problem)
        too_fast = setup.kind.relaxes and not covers(
            self.speed, setup.law.greatest_speed(problem.profile.range)
        )
        return plan([problem], replace(self._method, speed=None) if too_fast else self._method)[0]

    @cached_property
    def _sampled(self) -> Sampled:
        setup = self._setup(
            replace(self._problem, parameters={name: low for name, (low, _) in self.ranges.items()})
        )
        epsilon = setup.kind.effective_epsilon(setup)
        return Sampled(self.windows, setup.grid, self._law, self.speed, epsilon, self.points or 0)


class Prediction(Frames):
    """Call it with x for u at the end time, or with x and a saved time. No call is collective.

    `coordinates` holds, for each of `times`, an array for each family. `indicator` estimates the
    relative L2 error against the full model, and `indicator_of_variation` that over the norm of u less
    its mean. `flagged` says that the latter is too large to trust the result.
    """

    def __init__(
        self, model: Model, problem: Problem, times: Array, trajectory: Trajectory, seconds: float
    ) -> None:
        super().__init__(model._setup(problem), times, trajectory.steps, seconds, trajectory.mass_drift)
        self._model, self.coordinates = model, trajectory.coordinates
        self.indicator_of_variation, self.indicator = diagnosis.indicator(trajectory)
        self.flagged = self.indicator_of_variation > diagnosis.FLAGGED

    def _estimator(self) -> Estimate | None:
        return estimate_prediction(self._setup, self._field(-1), Watch())

    def _field(self, frame: int, comm: Comm | None = None) -> Field:
        ring, moment = Ring(comm or MPI.COMM_SELF, self._setup.grid.cells), float(self.times[frame])
        pairs = zip(self.coordinates[frame], self._model._window(moment).bases, strict=True)
        return self._setup.field(
            ring, moment, np.array([part @ basis[:, ring.owned] for part, basis in pairs])
        )


def estimate_prediction(setup: Setup, field: Field, watch: Watch) -> Estimate | None:
    return estimate(replace(continuous(setup), bounds=solution_bounds(setup.problem)), field, None, 0, watch)


def predict(
    model: Model, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch, warns: bool = True
) -> list[Prediction]:
    """Collective. A prediction's `seconds` is its share of the time that the whole batch took."""
    for problem in problems:
        problem.profile  # noqa: B018 - names without values are refused before any work
    run = _run_sampled if model.rom == "sampled" else _run_projected
    with stage("Reduced model"):
        mine, seconds = run(model, problems, times, comm, watch)
    trajectories, seconds = merged(comm, mine), comm.allreduce(seconds, MPI.MAX) / len(problems)
    trajectories = {index: model._calibrated(problems[index], each) for index, each in trajectories.items()}
    doubts: dict[str, list[str]] = {}
    speed = model.speed if scheme_named(model._method.scheme).relaxes else None
    for index, problem in enumerate(problems):
        for topic, text in diagnosis.causes(
            trajectories[index], problem, model._law, speed, model.ranges
        ).items():
            doubts.setdefault(topic, []).append(text)
    for texts in doubts.values() if warns else ():
        warn(texts[0] + (f" The same holds for {len(texts) - 1} more member(s)." if texts[1:] else ""))
    for index, problem in enumerate(problems):
        diagnosis.check_bounded(trajectories[index], problem, model._u_range)
    return [Prediction(model, p, times, trajectories[index], seconds) for index, p in enumerate(problems)]


Share = tuple[dict[int, Trajectory], float]


def _run_sampled(model: Model, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch) -> Share:
    sampled, indices, found = (
        model._sampled,
        range(comm.rank, len(problems), comm.size),
        dict[int, Trajectory](),
    )
    began = time.perf_counter()
    with shared_errors(comm):
        for first in range(0, len(indices), BATCH):
            batch = indices[first : first + BATCH]
            found.update(zip(batch, sampled.run([problems[index] for index in batch], times), strict=True))
            watch.progress("reduced model", len(found) / len(indices))
            raise_if_stopping(
                watch.action() if len(found) < len(indices) else Action.CONTINUE, "in the reduced model"
            )
    return found, time.perf_counter() - began


def _run_projected(
    model: Model, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch
) -> Share:
    found, seconds = {}, 0.0
    with Team(comm, len(problems), model._method.cells) as team, team.working(), np.errstate(all="ignore"):
        for index in team.mine(range(len(problems))):
            projected = Projected(model.windows, model._setup(problems[index]), team.group)
            began = time.perf_counter()
            found[index] = projected.run(times, TeamWatch(watch, team))
            seconds += time.perf_counter() - began
    return found, seconds
