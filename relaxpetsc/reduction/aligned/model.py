"""The model that interpolates: no time stepping, and a cost that is free of the grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from time import perf_counter
from typing import Any, NoReturn, Self

import numpy as np

from ...accuracy.estimate import Estimate
from ...arrays import Array
from ...basis.cells import AnyField
from ...errors import InputError
from ...parallel.ring import Ring
from ...parallel.runtime import Comm
from ...parallel.team import Team, merged
from ...problem.axes import Axes
from ...problem.equation import UNKNOWN, Equation
from ...problem.members import Row
from ...problem.method import Method
from ...problem.problem import Initial, Problem, initial_text, names_in
from ...problem.settings import MIDDLE, checked
from ...schemes.lumped import Lumped
from ...stepping.points import Points
from ...stepping.probes import check_probes
from ...stepping.run import TeamWatch, stop_if_asked
from ...stepping.watch import Watch
from ..bases import Relative, window_at
from ..pod import Reduction
from ..protocol import Evaluation, Predicted, ReducedModel, Training
from ..subjects import CellSubject, check_points
from . import gauges
from .batch import Batch
from .grid import cells_for
from .observing import Observer
from .predictions import CurvePrediction, FullAnswer
from .reading import Reader
from .runs import CurveRun, carry_on
from .window import CurveWindow

_ROWS_AT_A_TIME = 64  # whose curves stay in the cache until they are read


@dataclass(frozen=True, eq=False, kw_only=True)
class AlignedModel(ReducedModel):
    """`runs` has the training's values on `axes`, and `runs_error` is the full model's own error.

    `series` has a window along t for each probe that it was trained with.
    """

    name = "aligned"
    norm = "L1"
    chooses_members = True

    windows: tuple[CurveWindow, ...]
    axes: Axes
    runs: Array
    runs_error: Estimate | None = None
    series: Mapping[float, CurveWindow] = field(default_factory=dict)
    asked: Mapping[str, Any] = field(default_factory=dict)  # of its predictions: cells, probe and fallback
    judges_frames: bool = True

    @classmethod
    def method_for(cls, method: Method, problems: Sequence[Problem]) -> Method:
        """The entropy solution by `lumped`, in its cheapest frame, unless the user says otherwise."""
        method = replace(method, scheme=method.scheme or (None if method.epsilon else Lumped.name))
        if (method.scheme or "").strip().lower() != Lumped.name or method.epsilon:
            return method
        is_free = problems[0].is_plain and method.drift is None and method.speed is None
        return replace(method, epsilon=0.0, drift=MIDDLE if is_free else method.drift)

    @classmethod
    def default_cells(
        cls, problems: Sequence[Problem], method: Method, reduction: Reduction, watch: Watch
    ) -> int:
        return cells_for(problems, method, reduction, watch)

    @classmethod
    def training(
        cls,
        problems: Sequence[Problem],
        method: Method,
        reduction: Reduction,
        comm: Comm,
        also: Sequence[Problem],
        step: float | None,
    ) -> Training:
        from .training import AlignedTraining

        return AlignedTraining(problems, method, reduction, comm, also, step)

    @cached_property
    def reader(self) -> Reader:
        return Reader(self.problem)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        return self.problem.quantities

    @cached_property
    def output(self) -> Method:
        return self.method.choosing(
            **{name: value for name, value in self.asked.items() if name != "fallback"}
        )

    @cached_property
    def _names(self) -> frozenset[str]:
        return names_in(self.family(None, None))

    @cached_property
    def _is_guarded(self) -> bool:
        """Whether the windows' bounds leave room for inadmissible states."""
        ends = [dict(zip(self.seen, values, strict=True)) for values in zip(*self.seen.values(), strict=True)]
        return not all(self.reader.admits_all(w.bounds, w.end, each) for w in self.windows for each in ends)

    @property
    def size(self) -> str:
        return f"{self.mean_modes:.3g} modes a window, from {len(self.runs)} runs"

    def setup(self, problem: Problem) -> Any:
        return self.subject.setup(problem, self.output)

    def asking(self, cells: int | None = None, probe: Sequence[float] = (), fallback: bool = False) -> Self:
        asked = {k: v for k, v in (("cells", cells), ("probe", tuple(probe)), ("fallback", fallback)) if v}
        if not asked:
            return self
        other = replace(self, asked={**self.asked, **asked})
        check_probes(self.problem, other.output)
        if probe and self.windows[0].start:
            raise InputError(
                f"probes start at t = 0, and this model at {self.windows[0].start:g}. Drop them."
            )
        if fallback:
            self.problem.check_is_known("--fallback")
        return other

    def judged_at_probes(self) -> Self:
        return replace(self, judges_frames=False) if self.output.probe else self

    def family(self, initial: Initial | None, t_end: float | None) -> Problem:
        (own,) = self.initials
        if initial is not None and initial is not own and not self._is_own(initial):
            raise InputError(
                "an aligned model interpolates between its runs, and cannot take new initial data. Vary the "
                "data by parameters, or train with --rom sampled, which can."
            )
        return super().family(own, t_end)

    def _is_own(self, initial: Initial) -> bool:
        texts = [initial_text(replace(self.problem, initial=each)) for each in (initial, *self.initials)]
        return isinstance(initial, str) and len(set(texts)) < len(texts)

    def answer(self, values: Array, t: float, parameters: Mapping[str, Any]) -> tuple[Array, Array]:
        """What the window of that time answers for rows of the varied parameters."""
        return self._answer(self.window(t), values, np.full(len(values), float(t)), parameters)

    def _answer(
        self, window: Any, values: Array, times: Array, parameters: Mapping[str, Any]
    ) -> tuple[Array, Array]:
        curves, found = window.answer(values, times)
        if self._is_guarded:
            self.reader.mend(curves, times[:, None], parameters)
        return curves, found

    def _by_window(self, times: Array) -> list[tuple[CurveWindow, slice]]:
        """For rising times."""
        self.window(times[0]), self.window(times[-1])
        first, last = (window_at(self.windows, time) for time in times[[0, -1]])
        cuts = [0, *np.searchsorted(times, [w.end for w in self.windows[first:last]], "right"), len(times)]
        return [*zip(self.windows[first : last + 1], map(slice, cuts, cuts[1:]), strict=True)]

    def at_times(
        self, values: Array, times: Array, words: Sequence[str], x: Array, parameters: Mapping[str, Any]
    ) -> Array:
        """Quantities by word, row and x. Each row of the varied parameters has its own, rising, time."""
        held = np.empty((len(self.reader.words), len(values), len(x)))
        for window, rows in self._by_window(times):
            for part in _parts(rows.start, rows.stop):
                own = {k: v[part] if isinstance(v, np.ndarray) else v for k, v in parameters.items()}
                curves, _ = self._answer(window, values[part], times[part], own)
                held[:, part] = self.reader.all_held(curves, x)
        return self.reader.derived(held, words, x, times[:, None], parameters)

    def kept(
        self, values: Array, x: float, words: Sequence[str], times: Array, parameters: Mapping[str, Any]
    ) -> Array:
        """Quantities by word, row and time, from the series that is kept at this place."""
        held = gauges.kept_series(self.series[x], values, times / self.problem.t_end)
        return self.reader.derived(held, words, np.full(len(times), x), times, parameters)

    def _errors_by_time(self, values: Array, times: Array) -> Array:
        found = [np.empty((len(values), 0, 2))]
        for window, rows in self._by_window(times):
            if count := rows.stop - rows.start:
                repeated, when = np.repeat(values, count, axis=0), np.tile(times[rows], len(values))
                found.append(window.answer(repeated, when, False)[1].reshape(len(values), count, 2))
        return np.concatenate(found, axis=1)

    def errors(self, values: Array, times: Array) -> Array:
        """The worst estimates over rising times, a row for each row of the varied parameters."""
        return self._errors_by_time(values, times).max(axis=1)

    def series_errors(self, values: Array, places: Sequence[float], t_end: float) -> Array:
        """The same for the series at these places up to then, each in L1 over its variation in time."""
        found = [
            self.series[x].answer(values, np.zeros(len(values)), False)[1] for x in places if x in self.series
        ]
        start, end = self.problem.domain
        if shares := tuple((x - start) / (end - start) for x in places if x not in self.series):
            errors = self._errors_by_time(values, gauges.judged_times(self.windows, t_end))
            weighted = errors.swapaxes(1, 2) @ gauges.error_weights(self.windows, shares, t_end)
            # A place that the waves hardly reach has little variation, and little of their error too.
            found.append(np.minimum(weighted, errors.max(axis=1)))
        return np.max(found, axis=0)

    def predict(
        self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch, warns: bool = True
    ) -> list[Predicted]:
        for initial in {id(problem.initial): problem.initial for problem in problems}.values():
            self.family(initial, None)
        return self.predict_rows(
            [dict(problem.parameters) for problem in problems], times, comm, watch, warns
        )

    def _batch(self, rows: Sequence[Row]) -> Batch:
        for row in rows:
            if row.get("initial") is not None:
                self.family(row["initial"], None)
        return Batch(rows, self.axes.names, self.seen, self._names)

    def predict_rows(
        self, rows: Sequence[Row], times: Array, comm: Comm, watch: Watch, warns: bool = True
    ) -> list[Predicted]:
        """Every rank computes them all, which costs less than messages would."""
        began, batch = perf_counter(), self._batch(rows)
        curves, found = self.answer(batch.values, times[-1], batch.columns() if self._is_guarded else {})
        at_frames = self.errors(batch.values, times) if len(times) > 1 else found
        found = at_frames if self.judges_frames else found
        if self.output.probe:
            found = np.maximum(found[:, :2], self.series_errors(batch.values, self.output.probe, times[-1]))
        shared = {"model": self, "times": times, "seconds": (perf_counter() - began) / len(rows)}
        predictions = [
            CurvePrediction(
                parameters=member,
                values=batch.values[index : index + 1],
                last=curves[index : index + 1],
                indicator=Relative(*errors),
                flagged=batch.is_flagged(index, errors[0]),
                **shared,
            )
            for index, (member, errors) in enumerate(zip(batch.members, found[:, :2].tolist(), strict=True))
        ]
        if not self.judges_frames and warns:
            batch.note_frames(found[:, 0], at_frames[:, 0])
        if any(each.flagged for each in predictions):
            if self.asked.get("fallback"):
                return self._with_full_answers(predictions, comm, watch)
            if warns:
                batch.warn(found[:, 0], self.problem.is_known)
        return [*predictions]

    def _with_full_answers(
        self, predictions: Sequence[CurvePrediction], comm: Comm, watch: Watch
    ) -> list[Predicted]:
        flagged, found = [index for index, each in enumerate(predictions) if each.flagged], {}
        with self.as_trained():
            plans = [self.full_plan(predictions[index].setup.problem, self.output.probe) for index in flagged]
            with Team.of_runs(comm, len(plans), plans[0].setup) as team, team.working():
                watch = TeamWatch(watch, team)
                for number in team.mine(range(len(plans))):
                    own, task = (
                        predictions[flagged[number]],
                        f"full model, member {number + 1} of {len(plans)}",
                    )
                    stop_if_asked(watch, Ring(team.group, team.group.size), f"before {task}")
                    run = carry_on(
                        CurveRun(own.parameters), plans[number], own.times, team.group, watch, task
                    )
                    found[flagged[number]] = run
        runs = merged(comm, found)
        return [
            FullAnswer.instead_of(each, runs[i]) if i in runs else each for i, each in enumerate(predictions)
        ]

    def evaluate(self, rows: Sequence[Row], word: str, x: Array, t: float, comm: Comm) -> Evaluation:
        if self.asked.get("fallback"):
            return super().evaluate(rows, word, x, t, comm)
        batch, found, errors = self._batch(rows), np.empty((len(rows), len(x))), np.empty(len(rows))
        for part in _parts(0, len(rows)):
            parameters = batch.columns(part) if self._is_guarded or word not in self.reader.words else {}
            curves, judged = self.answer(batch.values[part], t, parameters)
            found[part], errors[part] = self.reader.values(curves, word, x, t, parameters), judged[:, 0]
        batch.warn(errors, self.problem.is_known)
        return Evaluation(found, errors, batch.flags(errors))

    def observe(self, rows: Sequence[Row], points: Points) -> tuple[Array, Array]:
        batch, observer = self._batch(rows), _observer(self, points)
        found = np.empty((len(rows), len(points)))
        for part in _parts(0, len(rows)):
            found[part] = observer(batch.values[part], batch.columns(part))
        return found, batch.flags(observer.errors(batch.values))

    def checked(self, problem: Problem, field: AnyField) -> Array:
        x = check_points(field.grid)
        return np.array([field.named(word)(x) for word in self.reader.words])

    def error(self, problem: Problem, field: AnyField, full: Array) -> Relative:
        """The worst quantity's, in L1."""
        norms = (self.checked(problem, field) - full, full - full.mean(axis=1, keepdims=True), full)
        errors, variations, sizes = (np.abs(each).mean(axis=1) for each in norms)
        least = self.window(field.time).variations.min(axis=(0, 1))
        return Relative.worst(
            *map(Relative.of, errors, np.maximum(variations, least), np.maximum(sizes, least))
        )

    def distance(self, problem: Problem, field: AnyField, full: AnyField) -> Relative:
        return self.error(problem, field, self.checked(problem, full))

    def truncated(self, modes: int) -> Self:
        windows = tuple(window.truncated(checked("modes", modes)) for window in self.windows)
        series = {x: window.truncated(modes) for x, window in self.series.items()}
        return replace(
            self, windows=windows, series=series, held_out_error=None, held_out_of_variation=None, cost=None
        )

    def project(self, coefficients: Array, t: float) -> NoReturn:
        raise InputError(
            "an aligned model's modes are curves, not hats, so it has no projection. Use --rom sampled."
        )

    def reconstruct(self, coordinates: Sequence[Array], t: float) -> NoReturn:
        self.project(np.empty(0), t)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {
            "runs": self.runs,
            "edges": np.array([self.windows[0].start, *(w.end for w in self.windows)]),
        }
        for group, windows in (("windows", self.windows), ("series", self.series.values())):
            for index, window in enumerate(windows):
                arrays |= {f"{group}/{index}/{name}": values for name, values in window.stored().items()}
        axes = dict(zip(self.axes.names, self.axes.logarithmic.tolist(), strict=True))
        own = {
            "logarithmic": axes,
            "runs_error": self.runs_error,
            "cost": self.cost,
            "probes": [*self.series],
        }
        return own, arrays

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array], **shared: Any) -> Self:
        if not shared["initials"]:  # a function that no file can keep; the full model is lost with it
            problem, lowest = shared["problem"], {name: low for name, (low, _) in shared["ranges"].items()}
            shared |= without_equation(
                ["u"], lowest, problem.domain, problem.t_end, True, shared["method"].cells
            )
        names, runs, reader = tuple(values["logarithmic"]), arrays["runs"], Reader(shared["problem"])
        lows, highs = np.array([shared["ranges"][name] for name in names]).T
        axes = Axes(names, lows, highs, np.array([*values["logarithmic"].values()]))

        def window(group: str, periodic: bool) -> CurveWindow:
            own = {key.removeprefix(group): each for key, each in arrays.items() if key.startswith(group)}
            return CurveWindow.restored(own, axes.places(runs), axes, periodic)

        windows = tuple(window(f"windows/{i}/", reader.periodic) for i in range(len(arrays["edges"]) - 1))
        series = {float(x): window(f"series/{i}/", False) for i, x in enumerate(values.get("probes", ()))}
        if not windows or any(
            each.bounds.shape[1] != len(reader.words) for each in (*windows, *series.values())
        ):
            raise ValueError("its curves do not fit its equation")
        error = values["runs_error"] and Estimate(*values["runs_error"])
        return cls(
            windows=windows,
            series=series,
            axes=axes,
            runs=runs,
            runs_error=error,
            cost=values["cost"],
            **shared,
        ).asking(probe=[*series])


def without_equation(
    variables: Sequence[str],
    parameters: Mapping[str, float],
    domain: Any,
    t_end: float,
    periodic: bool,
    cells: int,
) -> dict[str, Any]:
    """The fields of a model that has only snapshots."""
    equation = Equation(name=UNKNOWN, variables=variables, flux=[0] * len(variables), parameters=parameters)
    ends: dict[str, Any] = {} if periodic else {"left": "outflow", "right": "outflow"}
    problem = Problem(
        equation=equation, initial=dict.fromkeys(variables, 0), domain=domain, t_end=t_end, **ends
    )
    method = Method(cells=cells, scheme=Lumped.name, epsilon=0)
    return {"problem": problem, "initials": (problem.initial,), "method": method, "subject": CellSubject()}


_observer = lru_cache(maxsize=2)(Observer)  # a fit asks about the same points again and again


def _parts(start: int, stop: int) -> list[slice]:
    return [slice(first, min(first + _ROWS_AT_A_TIME, stop)) for first in range(start, stop, _ROWS_AT_A_TIME)]
