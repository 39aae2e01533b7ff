"""Solving, training and comparing. With `out` or `restart` the first two run as jobs, in a folder."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..accuracy.advice import warn_of_worst, worst_among
from ..accuracy.estimate import estimate, telling_members, with_histories
from ..accuracy.references import check_reference, references_for
from ..accuracy.target import Target
from ..convergence.estimator import LARGE, Estimate
from ..errors import InputError
from ..expressions.tree import Quietly
from ..mesh.norms import Errors
from ..parallel.options import Options, options_set, user_options
from ..parallel.runtime import Comm, EitherComm, communicator
from ..parallel.spread import ranks_a_run
from ..problem.members import Members, Row, expand, rows_of
from ..problem.method import with_accuracy
from ..problem.parameters import split_ranges
from ..problem.problem import Problem, check_used, names_in
from ..problem.settings import Value, checked
from ..reduction import plan_training
from ..reduction.pod import Reduction
from ..reduction.study import ModeTrial, study_modes
from ..schemes.planning import plan
from ..stepping.discretisation import Plan
from ..stepping.frames import Frames, solve_plan
from ..stepping.watch import Watch
from ..studies.forecast import Forecast, faster_ways
from ..studies.sweeps import solve_plans
from .checks import families_of, instance, method_of, needs_a_folder
from .jobs import run_problems
from .models import Model, problems_of
from .solutions import Result, Solution


def solve(
    problem: Problem,
    *,
    frames: int = 1,
    accuracy: float | None = None,
    no_estimate: bool = False,
    comm: EitherComm = None,
    options: Options | None = None,
    ranks_per_run: int | None = None,
    **method: Value,
) -> Solution:
    """The full model. A quick check warns of an estimated error over 5%, unless `no_estimate` is set."""
    asked = {
        "frames": frames,
        "accuracy": accuracy,
        "no_estimate": no_estimate,
        "comm": comm,
        "options": options,
        "ranks_per_run": ranks_per_run,
    }
    return solve_many(instance(problem, Problem, "problem"), None, **asked, **method)[0]  # type: ignore[arg-type]


def solve_many(
    problem: Problem,
    members: Members | None,
    *,
    frames: int = 1,
    accuracy: float | None = None,
    no_estimate: bool = False,
    comm: EitherComm = None,
    options: Options | None = None,
    ranks_per_run: int | None = None,
    **method: Value,
) -> list[Solution]:
    """The full model for each member, with one speed, epsilon and step. Groups of ranks share the runs."""
    families, comm = [instance(problem, Problem, "problem")], communicator(comm)
    rows = _rows(members, families, "members")
    asked = {
        name: checked(name, value) for name, value in (("accuracy", accuracy), ("no_estimate", no_estimate))
    }
    if needs_a_folder(method):
        settings = {"frames": frames, "ranks_per_run": ranks_per_run, **asked, **method}
        return run_problems("solve", families, rows, settings, comm, options).solutions
    chosen = method_of(with_accuracy(method | asked) if accuracy else method)
    problems, frames = expand(families, rows), checked("frames", frames) or 1
    with user_options(options), ranks_a_run(checked("ranks_per_run", ranks_per_run), comm), Quietly():
        if accuracy:
            return _solve_to(Target(problems, chosen, asked["accuracy"], comm), frames, comm)
        plans = plan(problems, chosen)
        plans = plans if no_estimate else with_histories(plans, only_if_needed=True)
        solved = solve_plans(plans, frames, comm)
    if no_estimate:
        return [Solution(each, lambda: None) for each in solved]
    # Only so much is done now as rules out a large error. The full estimate waits until it is asked for.
    with Quietly():
        large = _estimates(plans, solved, LARGE)
    warn_of_worst(large, plans, chosen.epsilon is None, comm)
    judge = partial(_judged, chose_epsilon=chosen.epsilon is None, comm=comm)
    return [
        Solution(each, partial(large.get, m) if m in large else partial(judge, plans[m], each))
        for m, each in enumerate(solved)
    ]


def _rows(members: Members | None, families: Sequence[Problem], what: str) -> list[Row]:
    if members is None:
        return [{}]
    used = names_in(*families)
    open_names = used - {name for family in families for name in family.parameters} or used
    rows = rows_of(members, used if hasattr(members, "columns") else open_names, what, families[0].clock)
    check_used({name: None for row in rows for name in row}, used)
    return rows


def _estimates(plans: Sequence[Plan], solved: Sequence[Frames], above: float = 0.0) -> dict[int, Estimate]:
    few = telling_members([each.setup for each in plans])
    found = {
        m: estimate(
            plans[m].setup,
            solved[m].field(),
            solved[m].history,
            plans[m].stepping,
            solved[m].steps,
            Watch(),
            above,
        )
        for m in few
    }
    return {member: each for member, each in found.items() if each}


def _judged(planned: Plan, solved: Frames, chose_epsilon: bool, comm: Comm) -> Estimate | None:
    found = _estimates([planned], [solved])
    warn_of_worst(found, [planned], chose_epsilon, comm)
    return found.get(0)


def _solve_to(target: Target, frames: int, comm: Comm) -> list[Solution]:
    plans: list[Plan] | None = target.first_plans(Watch())[0]
    while plans:
        solved = solve_plans(with_histories(plans), frames, comm, is_sized=True)
        found = _estimates(plans, solved)
        plans = target.finer_plans(plans, worst_among(found.values(), plans[0].setup))
    return [Solution(each, partial(found.get, m) if m in found else None) for m, each in enumerate(solved)]


def train(
    problems: Problem | Sequence[Problem],
    parameters: Members | None = None,
    *,
    rom: str | None = None,
    modes: int | None = None,
    tol: float | None = None,
    windows: int | None = None,
    max_runs: int | None = None,
    no_estimate: bool = False,
    comm: EitherComm = None,
    options: Options | None = None,
    ranks_per_run: int | None = None,
    **method: Value,
) -> Model:
    """A reduced model of each problem at each set of parameters, or in ranges such as {"a": "0.8:1.2"}."""
    families, comm = families_of(problems), communicator(comm)
    ranges, listed = split_ranges(parameters) if isinstance(parameters, Mapping) else ({}, parameters)
    reduction = Reduction(rom, modes, tol, windows, max_runs, ranges)
    rows, no_estimate = _rows(listed, families, "parameters"), checked("no_estimate", no_estimate)
    if needs_a_folder(method):
        settings = {**reduction.settings(), "no_estimate": no_estimate, "ranks_per_run": ranks_per_run}
        if ranges:
            settings["param"], rows = parameters, [{}]  # type: ignore[assignment]
        return run_problems("train", families, rows, settings | method, comm, options).model
    chosen, sizing = method_of(method), Watch() if method.get("cells") is None else None
    with user_options(options), ranks_a_run(checked("ranks_per_run", ranks_per_run), comm):
        training = plan_training(expand(families, rows), chosen, reduction, comm, sizing=sizing)
        advice = partial(
            faster_ways, "train", training.plans[0].setup, len(training.plans), comm.size, bool(sizing)
        )
        return Model(
            training.run(
                Forecast(comm.rank == 0, advice), estimates_above=None if no_estimate else LARGE
            ).model
        )


def train_on_snapshots(
    x: ArrayLike,
    t: ArrayLike,
    parameters: Members,
    values: Any,
    *,
    domain: tuple[float, float] | None = None,
    periodic: bool = False,
    modes: int | None = None,
    tol: float | None = None,
    windows: int | None = None,
    comm: EitherComm = None,
    options: Options | None = None,
) -> Model:
    """An aligned model of any solver's `values`, by member, time and x; or of a dictionary of those."""
    from ..reduction.aligned.foreign import model_from_snapshots

    if isinstance(parameters, np.ndarray | str | os.PathLike):
        raise InputError(
            "parameters needs names. Give a dictionary of lists, a list of dictionaries or a DataFrame."
        )
    rows = rows_of(parameters, [*map(str, getattr(parameters, "columns", ()))], "parameters")
    reduction, periodic = Reduction(None, modes, tol, windows).checked(), instance(periodic, bool, "periodic")
    with user_options(options):
        return Model(
            model_from_snapshots(x, t, rows, values, domain, periodic, reduction, communicator(comm))
        )


def compare(
    solution: Result, reference: str | Result = "exact", *, cells: int | None = None, order: int = 2
) -> Errors:
    """Errors at the end time against "exact", "finite-volume" or another solution.

    `cells` and `order` are those of the finite volumes. For a system they are of its first variable; for
    another quantity give `solution["p"]`.
    """
    ours = instance(solution, Result, "solution", "a Solution or a Prediction").frames
    word = solution.quantity or solution.problem.quantities[0]
    field = ours.field().named(word)
    if isinstance(reference, Result):
        other = reference.frames.field(field.time)
        if reference.problem.domain != solution.problem.domain:
            raise InputError("the two solutions have different domains. Compare solutions of one problem.")
        # A prediction can be laid over any ranks, so it follows the other solution's.
        comm = max(field.partition.comm, other.partition.comm, key=lambda each: each.size)
        theirs = reference.quantity or reference[word].quantity or word
        field, other = (
            ours.field(None, comm).named(word),
            reference.frames.field(field.time, comm).named(theirs),
        )
        return field.errors(other.as_reference("another solution", field.mesh.cells))
    kind = checked(
        "reference", instance(reference, str, "reference", "'exact', 'finite-volume' or a solution")
    )
    cells, order = checked("reference_cells", cells, "cells"), checked("reference_order", order, "order")
    setup = ours.setup.with_own_bounds()
    check_reference(setup, kind, cells, field.partition.ranks)
    return field.errors(references_for(setup, field, [word], kind, cells, order, Watch())[0])


def mode_study(
    model: Model, members: Members, modes: Sequence[int] | None = None, *, comm: EitherComm = None
) -> list[ModeTrial]:
    """Error against the full model, and time, as the model is cut to fewer modes."""
    reduced, comm, tests = instance(model, Model, "model").reduced, communicator(comm), []
    for problem in problems_of(model, members, None):
        with options_set(reduced.options):
            planned = reduced.full_plan(problem)
            full = solve_plan(planned, np.array([problem.t_end]), comm, Watch())
        tests.append((problem, reduced.checked(problem, full.field())))
    return study_modes(reduced, tests, None if modes is None else np.ravel(modes).tolist(), comm, Watch())
