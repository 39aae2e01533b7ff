"""What the models share whose bases are the POD of each family's snapshots, window by window."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...errors import InputError, note, warn
from ...mesh.field import Field
from ...parallel.partition import Partition
from ...parallel.runtime import MPI, Comm, stage
from ...parallel.team import merged
from ...problem.method import Method
from ...problem.problem import Problem, check_names_have_values
from ...problem.settings import checked
from ...schemes import scheme_named
from ...schemes.extension.discretisation import ExtendedHats
from ...schemes.hats.basis.mass import apply_mass
from ...schemes.hats.discretisation import MovingHats
from ...schemes.hats.galerkin import Galerkin
from ...schemes.hats.preparation import KINDS
from ...stepping.discretisation import Discretisation
from ...stepping.watch import Watch
from ..bases import Relative, Trajectory, Window
from ..holdout import Tests, worst_error
from ..pod import Reduction
from ..protocol import Predicted, ReducedModel
from . import diagnosis
from .families import Hats

Share = tuple[dict[int, Trajectory], float]  # this rank's members, and the seconds that they took
_FAMILIES = ("plus", "minus")


@dataclass(frozen=True, eq=False, kw_only=True)
class PodModel(ReducedModel):
    """A subclass supplies `trajectories`, the coordinates of its members in time."""

    indicator_scale: float = 1.0  # for members among the training runs

    @classmethod
    def method_for(cls, method: Method, problems: Sequence[Problem]) -> Method:
        """Returns the method with a scheme that has hats.

        For a system `lumped` has no families to take snapshots of.
        """
        if method.probe:
            raise InputError("--probe is for a full model or an aligned one. Use solve, or --rom aligned.")
        name = method.scheme or (Galerkin.name if len(problems[0].variable_names) > 1 else None)
        scheme = scheme_named(name)
        if (kind := scheme.serving(problems)) and not issubclass(kind, MovingHats | ExtendedHats):
            note(
                f"with ends or several variables, {scheme.name} has no hats to reduce, so the training uses "
                "galerkin."
            )
            scheme = scheme_named(Galerkin.name)
        method = replace(method, scheme=scheme.name)
        return KINDS[scheme.name].for_snapshots(method) if scheme.name in KINDS else method

    @classmethod
    def adapt(cls, reduction: Reduction, setup: Discretisation) -> Reduction:
        """Returns the reduction as this kind needs it. Bad input is refused here, before the full runs."""
        return reduction

    def tuned(
        self, tests: Tests, source_rate: float, tol: float | None, comm: Comm, watch: Watch
    ) -> tuple[Self, Relative]:
        """The model with what it has to choose besides its bases, and its error on the tests."""
        return self, worst_error(self, tests, comm, watch)

    def at_points(self, points: int | None, source_rate: float) -> Self:
        """Returns the model with the sample points that `tuned` chose for other bases."""
        return self

    @abstractmethod
    def trajectories(self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch) -> Share: ...

    def predict(
        self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch, warns: bool = True
    ) -> list[Predicted]:
        """A prediction's `seconds` is its share of the time that the whole batch took."""
        for problem in problems:
            check_names_have_values(problem)
        with stage("Reduced model"):
            mine, seconds = self.trajectories(problems, times, comm, watch)
        seconds = comm.allreduce(seconds, MPI.MAX) / len(problems)
        runs = [
            (self.setup(problems[i]), self._calibrated(problems[i], run))
            for i, run in merged(comm, mine).items()
        ]
        doubts = dict[str, list[str]]()
        for setup, run in runs if warns else ():
            for topic, text in diagnosis.causes(
                run, setup.problem, self.seen, Hats.of(setup).doubts(run)
            ).items():
                doubts.setdefault(topic, []).append(text)
        for texts in doubts.values():
            warn(texts[0] + (f" The same holds for {len(texts) - 1} more member(s)." if texts[1:] else ""))
        for setup, run in runs:
            if not (np.isfinite(diagnosis.indicator(run)).all() and Hats.of(setup).is_bounded(run)):
                raise diagnosis.blow_up(setup.problem)
        return [self._predicted(setup, times, run, seconds) for setup, run in runs]

    def _calibrated(self, problem: Problem, run: Trajectory) -> Trajectory:
        """Among the training runs the indicator is scaled by what the held-out ones showed of it."""
        if problem.initial not in self.initials or diagnosis.outside(problem, self.seen):
            return run
        first, later = (each.times(self.indicator_scale) for each in (run.initial_defect, run.later_error))
        return replace(run, initial_defect=first, later_error=later)

    def _predicted(self, setup: Discretisation, times: Array, run: Trajectory, seconds: float) -> Predicted:
        def field(frame: int, comm: Comm | None) -> Field:
            partition, time = Partition(comm or MPI.COMM_SELF, setup.nodes), float(times[frame])
            pairs = zip(run.coordinates[frame], self.window(time).bases, strict=True)
            return Hats.of(setup).field(
                partition, time, np.vstack([part @ basis[:, partition.owned] for part, basis in pairs])
            )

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
            flagged=indicator.of_variation > diagnosis.FLAGGED or run.broken,
        )

    @property
    def nodes(self) -> Array:
        return Hats.of(self.setup(self.problem)).setup.periodic_mesh.nodes()

    def distance(self, problem: Problem, field: Field, full: Field) -> Relative:
        return Hats.of(self.setup(problem)).distance(field, full)

    def truncated(self, modes: int) -> Self:
        windows = tuple(window.truncated(checked("modes", modes)) for window in self.windows)
        return replace(
            self, windows=windows, held_out_error=None, held_out_of_variation=None, indicator_scale=1.0
        )

    def project(self, coefficients: Array, t: float) -> tuple[Array, ...]:
        hats, bases = Hats.of(self.setup(self.problem)), self.window(t).bases
        mesh = hats.setup.periodic_mesh
        if np.shape(coefficients) != (shape := (len(bases) * len(self.problem.variable_names), mesh.cells)):
            raise InputError(f"coefficients must have shape {shape}, not {np.shape(coefficients)}.")
        weighted = apply_mass(np.pad(coefficients, ((0, 0), (1, 1)), mode="wrap"), mesh.spacing)
        return tuple(rows @ basis.T for basis, rows in zip(bases, hats.by_family(weighted), strict=True))

    def reconstruct(self, coordinates: Sequence[Array], t: float) -> Array:
        window = self.window(t)
        if tuple(np.size(part) / len(self.problem.variable_names) for part in coordinates) != window.modes:
            raise InputError(f"at t = {t:g} the families have {window.modes} coordinates. Give that many.")
        return np.vstack([part @ basis for part, basis in zip(coordinates, window.bases, strict=True)])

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
        families = _FAMILIES[: (setup := shared["full_order"].setup(shared["problem"], method)).bases]

        def of(index: int, what: str) -> tuple[Array, ...]:
            return tuple(arrays[f"windows/{index}/{what}_{family}"] for family in families)

        spans = enumerate(pairwise(arrays["edges"].tolist()))
        windows = tuple(
            Window(start, end, of(i, "basis"), of(i, "singular_values")) for i, (start, end) in spans
        )
        nodes = setup.nodes
        bases = [basis for window in windows for basis in window.bases]
        if not bases or any(basis.shape[1] != nodes or not np.isfinite(basis).all() for basis in bases):
            raise ValueError("its bases do not fit its grid")
        points = values["points"] and checked("cells", values["points"])
        scale = float(values.get("indicator_scale", 1.0))  # format 1 has none
        return cls(windows=windows, points=points, indicator_scale=scale, **shared)
