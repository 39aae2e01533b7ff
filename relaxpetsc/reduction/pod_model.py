"""What the models share whose bases are the POD of each family's snapshots, window by window."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..basis.field import Field
from ..basis.mass import apply_mass
from ..errors import InputError, warn
from ..parallel.ring import Ring
from ..parallel.runtime import MPI, Comm, stage
from ..parallel.team import merged
from ..problem.method import Method
from ..problem.problem import Problem
from ..problem.settings import checked
from ..schemes.preparation import scheme_named
from ..schemes.protocol import Setup
from ..stepping.watch import Watch
from . import diagnosis
from .bases import Relative, Trajectory, Window
from .holdout import Tests, worst_error
from .pod import Reduction
from .protocol import Predicted, ReducedModel
from .training import PodTraining

Share = tuple[dict[int, Trajectory], float]  # this rank's members, and the seconds that they took
_FAMILIES = ("plus", "minus")


@dataclass(frozen=True, eq=False, kw_only=True)
class PodModel(ReducedModel):
    indicator_scale: float = 1.0  # for members among the training runs

    @classmethod
    def training(
        cls,
        problems: Sequence[Problem],
        method: Method,
        reduction: Reduction,
        comm: Comm,
        also: Sequence[Problem],
        step: float | None,
    ) -> PodTraining:
        return PodTraining(cls, problems, method, reduction, comm, also, step)

    @classmethod
    def adapt(cls, reduction: Reduction, setup: Setup) -> Reduction:
        """The reduction as this kind needs it. Bad input is refused here, before the full runs."""
        return reduction

    def tuned(
        self, tests: Tests, source_rate: float, tol: float | None, comm: Comm, watch: Watch
    ) -> tuple[Self, Relative]:
        """The model with what it has to choose besides its bases, and its error on the tests."""
        return self, worst_error(self, tests, comm, watch)

    def at_points(self, points: int | None, source_rate: float) -> Self:
        """With the sample points that `tuned` chose for other bases."""
        return self

    @abstractmethod
    def trajectories(self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch) -> Share: ...

    def predict(
        self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch, warns: bool = True
    ) -> list[Predicted]:
        """A prediction's `seconds` is its share of the time that the whole batch took."""
        for problem in problems:
            problem.profile  # noqa: B018 - names without values are refused before any work
        with stage("Reduced model"):
            mine, seconds = self.trajectories(problems, times, comm, watch)
        seconds = comm.allreduce(seconds, MPI.MAX) / len(problems)
        runs = [
            (problems[index], self._calibrated(problems[index], run))
            for index, run in merged(comm, mine).items()
        ]
        doubts, speed = (
            dict[str, list[str]](),
            self.speed if scheme_named(self.method.scheme).relaxes else None,
        )
        for problem, run in runs if warns else ():
            for topic, text in diagnosis.causes(run, problem, self.law, speed, self.ranges).items():
                doubts.setdefault(topic, []).append(text)
        for texts in doubts.values():
            warn(texts[0] + (f" The same holds for {len(texts) - 1} more member(s)." if texts[1:] else ""))
        for problem, run in runs:
            diagnosis.check_bounded(run, problem, self.u_range)
        return [self._predicted(self.setup(problem), times, run, seconds) for problem, run in runs]

    def _calibrated(self, problem: Problem, run: Trajectory) -> Trajectory:
        """Among the training runs the indicator is scaled by what the held-out ones showed of it."""
        if problem.initial not in self.initials or diagnosis.outside(problem, self.ranges):
            return run
        first, later = (each.times(self.indicator_scale) for each in (run.initial_defect, run.later_error))
        return replace(run, initial_defect=first, later_error=later)

    def _predicted(self, setup: Setup, times: Array, run: Trajectory, seconds: float) -> Predicted:
        def field(frame: int, comm: Comm | None) -> Field:
            ring, time = Ring(comm or MPI.COMM_SELF, setup.grid.cells), float(times[frame])
            pairs = zip(run.coordinates[frame], self.window(time).bases, strict=True)
            return setup.field(ring, time, np.array([part @ basis[:, ring.owned] for part, basis in pairs]))

        indicator = diagnosis.indicator(run)
        return Predicted(
            setup=setup,
            times=times,
            fields=field,
            steps=run.steps,
            seconds=seconds,
            mass_drift=run.mass_drift,
            coordinates=run.coordinates,
            indicator=indicator,
            flagged=indicator.of_variation > diagnosis.FLAGGED,
        )

    def truncated(self, modes: int) -> Self:
        windows = tuple(window.truncated(checked("modes", modes)) for window in self.windows)
        return replace(
            self, windows=windows, held_out_error=None, held_out_of_variation=None, indicator_scale=1.0
        )

    def project(self, coefficients: Array, t: float) -> tuple[Array, ...]:
        grid, bases = self.setup(self.problem).grid, self.window(t).bases
        if np.shape(coefficients) != (len(bases), grid.cells):
            raise InputError(
                f"coefficients must have shape {(len(bases), grid.cells)}, not {np.shape(coefficients)}."
            )
        weighted = apply_mass(np.pad(coefficients, ((0, 0), (1, 1)), mode="wrap"), grid.spacing)
        return tuple(basis @ row for basis, row in zip(bases, weighted, strict=True))

    def reconstruct(self, coordinates: Sequence[Array], t: float) -> Array:
        window = self.window(t)
        if tuple(map(np.size, coordinates)) != window.modes:
            raise InputError(f"at t = {t:g} the families have {window.modes} coordinates. Give that many.")
        return np.array([part @ basis for part, basis in zip(coordinates, window.bases, strict=True)])

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {"edges": np.array([0.0, *(window.end for window in self.windows)])}
        for index, window in enumerate(self.windows):
            for family, basis, values in zip(_FAMILIES, window.bases, window.singular_values, strict=False):
                arrays[f"windows/{index}/basis_{family}"] = basis
                arrays[f"windows/{index}/singular_values_{family}"] = values
        return {"points": self.points, "indicator_scale": self.indicator_scale}, arrays

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array], **shared: Any) -> Self:
        method = shared["method"]
        families = _FAMILIES[: len(scheme_named(method.scheme).families(1.0).speeds)]

        def of(index: int, what: str) -> tuple[Array, ...]:
            return tuple(arrays[f"windows/{index}/{what}_{family}"] for family in families)

        spans = enumerate(pairwise(arrays["edges"].tolist()))
        windows = tuple(
            Window(start, end, of(i, "basis"), of(i, "singular_values")) for i, (start, end) in spans
        )
        bases = [basis for window in windows for basis in window.bases]
        if not bases or any(
            basis.shape[1] != method.cells or not np.isfinite(basis).all() for basis in bases
        ):
            raise ValueError("its bases do not fit its grid")
        points = values["points"] and checked("cells", values["points"])
        scale = float(values.get("indicator_scale", 1.0))  # format 1 has none
        return cls(windows=windows, points=points, indicator_scale=scale, **shared)
