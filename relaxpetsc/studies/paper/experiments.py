"""Each experiment gives named curves to draw and rows for the table of errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...accuracy.references import references_for
from ...arrays import Array
from ...errors import listening
from ...mesh.norms import Errors
from ...parallel.options import Options, options_set
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...problem.method import Method
from ...problem.problem import Problem
from ...reduction import plan_training
from ...reduction.pod import Reduction
from ...reduction.protocol import Predicted, ReducedModel
from ...reduction.svd import decompose
from ...schemes.planning import plan
from ...stepping.frames import Frames, solve_plan
from ...stepping.plan import frame_times
from ...stepping.watch import Watch

X = np.linspace(-1, 1, 3201)
SMOOTH = Problem(initial="0.5 + sin(pi*x)", t_end=1.0)
SHOCK = Problem(initial="box(x, 0, 0.5) - 1", t_end=0.6)
MIXED = Problem(initial="sin(pi*x) + 0.2*(box(x, 0, 0.5) - 1)", t_end=0.3)
STUDY_CELLS = (40, 80, 160, 320, 640, 1280)
STUDY_EPSILONS = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4)
AXES = {"study/cells": STUDY_CELLS, "study/epsilons": STUDY_EPSILONS}
_RELAXED = "the relaxation solution"


@dataclass
class Lab:
    """One group of ranks at work, and what it has found."""

    comm: Comm
    watch: Watch
    curves: dict[str, Array] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)

    def solve(
        self, problem: Problem, frames: int = 2, options: Options | None = None, **method: Any
    ) -> Frames:
        with options_set(options):
            (planned,) = plan([problem], Method(**{"speed": 2.0, "epsilon": 1e-3, **method}))
            times = frame_times(problem.t_end, planned.stepping.step, frames)
            return solve_plan(planned, times, self.comm, self.watch, "paper")

    def converged(self, problem: Problem, epsilon: float = 1e-3) -> Frames:
        """Returns the relaxation solution, to about 1e-6."""
        return self.solve(problem, scheme="lumped", cells=16000, epsilon=epsilon)

    def train(self, problems: list[Problem], modes: int, **method: Any) -> ReducedModel:
        chosen = Method(**{"speed": 2.0, "epsilon": 1e-3, "cells": 160, **method})
        return (
            plan_training(problems, chosen, Reduction("projected", modes, windows=1), self.comm)
            .run(self.watch)
            .model
        )

    def predict(self, model: ReducedModel, problem: Problem, modes: int) -> Predicted:
        return model.truncated(modes).predict([problem], np.array([0, problem.t_end]), self.comm, self.watch)[
            0
        ]

    def errors(self, solution: Frames, truth: Frames | None = None) -> Errors:
        """Against another solution, or else the exact one."""
        ours = solution.field(None, self.comm)
        if truth:
            return ours.errors(truth.field().as_reference("", ours.mesh.cells))
        return ours.errors(references_for(solution.setup, ours, ["u"], "exact", None, 2, self.watch)[0])

    def finite_volumes(self, like: Frames, cells: int, order: int) -> Array:
        return like.setup.finite_volumes(like.setup.problem.t_end, cells, order, self.comm, self.watch)[0](X)

    def note(self, experiment: str, case: str, measure: str, against: str, value: float) -> None:
        self.rows.append(
            {"experiment": experiment, "case": case, "measure": measure, "against": against, "value": value}
        )


def _exact(run: Frames) -> Array:
    """Returns the exact solution of a run at its end time, at the figures' points."""
    mesh = run.setup.mesh
    return run.setup.exact_solution(run.field(), "u").near(
        (X - run.setup.problem.domain[0]) * mesh.cells / mesh.measure
    )


def transport(lab: Lab) -> None:
    problem = Problem(source="2*u^2 + u", initial="box(x, -0.5, 0.5)*(exp(-4*x^2) - exp(-1))", t_end=0.5)
    method: dict[str, Any] = {"scheme": "transport", "speed": 1.0}
    runs: dict[str, Frames] = {
        f"N = {cells}": lab.solve(problem, cells=cells, **method) for cells in (100, 30)
    }
    runs["30 modes"] = lab.predict(lab.train([problem], 30, cells=100, **method), problem, 30)
    lab.curves["transport/initial"] = runs["N = 100"](X, 0)
    lab.curves["transport/exact"] = _exact(runs["N = 100"])
    lab.note("transport", "exact", "peak", "", float(lab.curves["transport/exact"].max()))
    for name, run in runs.items():
        lab.curves[f"transport/{name}"] = run(X)
        lab.note("transport", name, "relative L2", "the exact solution", lab.errors(run).relative_l2)


def linear(lab: Lab) -> None:
    problem, method = Problem(flux="u", initial="sin(pi*x)"), {"cells": 40, "speed": 1.0}
    model, full = lab.train([problem], 2, **method), lab.solve(problem, **method)  # type: ignore[arg-type]
    lab.curves |= {"linear/initial": full(X, 0), "linear/exact": _exact(full)}
    runs = {
        "N = 40": full,
        "2 modes": lab.predict(model, problem, 2),
        "1 mode": lab.predict(model, problem, 1),
    }
    for name, run in runs.items():
        lab.curves[f"linear/{name}"] = run(X)
        lab.note("linear", name, "max", "the exact solution", lab.errors(run).max)


def burgers(lab: Lab) -> None:
    truth = lab.converged(SMOOTH)
    variants: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
        "dae": ((40, 80, 160, 320, 640), {}),
        "galerkin": ((40, 160, 320, 640), {"scheme": "galerkin"}),
        "lumped, no limiter": ((160, 320, 640), {"scheme": "lumped", "limiter": "none"}),
        "semi-implicit": ((160, 320), {"options": {"ts_type": "semi-implicit", "ts_dt": 1e-4}}),
    }
    for name, (sizes, method) in variants.items():
        for cells in sizes:
            run = lab.solve(SMOOTH, cells=cells, **method)
            lab.note("smooth", f"{name}, N = {cells}", "L1", _RELAXED, lab.errors(run, truth).l1)
            if name == "dae":
                lab.curves[f"burgers/{cells}"] = run(X)
    lab.note("smooth", "relaxation solution", "L1", "the entropy solution", lab.errors(truth).l1)
    lab.curves["burgers/initial"] = truth(X, 0)
    for order in (1, 2):
        lab.curves[f"burgers/order {order}"] = lab.finite_volumes(truth, 640, order)


def _reduced(lab: Lab, name: str, problem: Problem, training: list[Problem]) -> None:
    full, model = lab.solve(problem, cells=160), lab.train(training, 80)
    lab.note(name, "dae, N = 160", "L1", _RELAXED, lab.errors(full, lab.converged(problem)).l1)
    lab.curves[f"{name}/data"] = problem.profile(X.clip(-1 + 1e-12, 1 - 1e-12))
    lab.curves |= {f"{name}/projection": full(X, 0), f"{name}/full": full(X)}
    lab.curves[f"{name}/volumes"] = lab.finite_volumes(full, 320, 2)
    for modes in (20, 40, 80):
        run = lab.predict(model, problem, modes)
        lab.curves |= {f"{name}/{modes}": run(X), f"{name}/initial {modes}": run(X, 0)}
        lab.note(name, f"{modes} modes", "relative L2", "the full model", lab.errors(run, full).relative_l2)


def singular_values(lab: Lab) -> None:
    snapshots = {}
    for name, problem in (("smooth", SMOOTH), ("shock", SHOCK)):
        run = lab.solve(problem, round(problem.t_end / 1e-3) + 1, cells=160)
        fields = [run.field(time) for time in run.times]
        partition = fields[0].partition
        moving = np.array([run.setup.snapshots(each, each.coefficients, partition)[0] for each in fields])
        # In the fixed frame u has kinks between the nodes, so it is sampled more finely.
        fine = Partition(lab.comm, 4 * partition.cells)
        fixed = np.array(
            [each.as_reference("", fine.cells).near(np.arange(fine.start, fine.stop)) for each in fields]
        )
        snapshots[name] = [moving[:, 0], moving[:, 1], fixed]
    snapshots["both"] = [np.concatenate(pair) for pair in zip(*snapshots.values(), strict=True)]
    for name, values in snapshots.items():
        for rows, owners, frame in zip(
            values, (partition, partition, fine), ("+ frame", "- frame", "fixed frame"), strict=True
        ):
            sizes = decompose(rows, owners)[1]
            lab.curves[f"singular/{name}/{frame}"] = sizes / sizes[0]
            lab.note("singular values", f"{name}, {frame}", "40th over 1st", "", float(sizes[39] / sizes[0]))


def study(lab: Lab, epsilon: float) -> None:
    truth = lab.converged(SMOOTH, epsilon)
    runs = [lab.solve(SMOOTH, cells=cells, epsilon=epsilon) for cells in STUDY_CELLS]
    found = np.array([[lab.errors(run).l1, lab.errors(run, truth).l1] for run in runs]).T
    lab.curves[f"study/{epsilon:g}"] = found
    lab.note(
        "study",
        f"epsilon = {epsilon:g}, N = {STUDY_CELLS[-1]}",
        "L1",
        "the entropy solution",
        float(found[0, -1]),
    )


EXPERIMENTS: list[Callable[[Lab], None]] = [
    transport,
    linear,
    burgers,
    partial(_reduced, name="shock", problem=SHOCK, training=[SHOCK]),
    singular_values,
    partial(_reduced, name="mixed", problem=MIXED, training=[SMOOTH, SHOCK]),
    *(partial(study, epsilon=epsilon) for epsilon in STUDY_EPSILONS),
]


def perform(experiment: Callable[[Lab], None], comm: Comm, watch: Watch) -> Lab:
    lab = Lab(comm, watch)
    with listening(lambda *_: True):  # Coarse grids and small bases are what these experiments are about.
        experiment(lab)
    return lab
