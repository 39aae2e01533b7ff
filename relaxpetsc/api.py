"""The public functions. All are collective over `comm`, which is every rank by default.

Keyword arguments mean what the flags of the same names mean. `options` are PETSc's and SLEPc's, as a
dictionary such as {"ts_type": "bdf"}; they hold for that call only.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .accuracy.advice import warn_of_worst
from .accuracy.estimate import LARGE, Estimate, estimate
from .accuracy.target import Target
from .errors import InputError, suggestion
from .limits import check_members
from .parallel.memory import check_memory
from .parallel.options import Options, options_set, user_options
from .parallel.runtime import Comm, communicator
from .parallel.team import check_ranks
from .problem.law import solution_bounds
from .problem.method import METHOD_SETTINGS, Method, with_accuracy
from .problem.parameters import grid
from .problem.problem import Problem, check_used, names_in
from .problem.settings import checked
from .reduction.model import Model
from .reduction.pod import Reduction
from .reduction.snapshots import check_points
from .reduction.study import ModeTrial, study_modes
from .reduction.training import Training
from .reference.norms import Errors, check_reference, errors, of_field, reference_for
from .stepping.plan import Plan, frame_times, plan
from .stepping.solution import Frames, Solution, solve_plan
from .stepping.watch import Watch

Members = Mapping[str, Any] | Iterable[Mapping[str, Any]]


def solve(
    problem: Problem,
    *,
    frames: int = 1,
    accuracy: float | None = None,
    no_estimate: bool = False,
    comm: Comm | None = None,
    options: Options | None = None,
    **method: Any,
) -> Solution:
    """The full model. `method` holds fields of Method: cells, epsilon, speed, scheme and the like.

    A quick check warns of an estimated error over 5%, unless `no_estimate` is set.
    """
    comm, frames = communicator(comm), checked("frames", frames) or 1
    accuracy, no_estimate = checked("accuracy", accuracy), checked("no_estimate", no_estimate)
    if accuracy:
        method = with_accuracy(method | {"no_estimate": no_estimate})
        del method["no_estimate"]
    chosen = _method(method)
    with user_options(options):
        if accuracy:
            return _solve_to(Target([problem], chosen, accuracy, comm), frames, comm)
        check_ranks(chosen.cells, comm.size)
        (planned,) = plan([problem], chosen)
        solution = _solve(planned, frames, comm)
    if not no_estimate:
        _judge(solution, planned, chosen.epsilon is None, comm)
    return solution


def _solve(planned: Plan, frames: int, comm: Comm) -> Solution:
    setup = planned.setup
    a_node = setup.kind.bytes_a_node + 16 * frames
    check_memory(a_node * setup.grid.cells / comm.size, comm, "Lower cells or frames")
    return solve_plan(planned, frame_times(setup.problem.t_end, planned.stepping.step, frames), comm, Watch())


def _solve_to(target: Target, frames: int, comm: Comm) -> Solution:
    plans: list[Plan] | None = target.first_plans(Watch())[0]
    while plans:
        solution = _solve(plans[0], frames, comm)
        found = estimate(plans[0].setup, solution._field(-1), plans[0].stepping, solution.steps, Watch())
        solution._estimate, plans = found, target.finer_plans(plans, found)
    return solution


def _judge(solution: Solution, planned: Plan, chose_epsilon: bool, comm: Comm) -> None:
    """Looks only far enough to rule out a large error. The full estimate waits until it is asked for."""
    setup, stepping, field, steps = planned.setup, planned.stepping, solution._field(-1), solution.steps

    def estimator(only_above: float = 0.0) -> Estimate | None:
        found = estimate(setup, field, stepping, steps, Watch(), only_above)
        warn_of_worst({0: found} if found else {}, [planned], chose_epsilon, comm)
        return found

    solution._estimator = estimator  # type: ignore[method-assign]
    if large := estimator(LARGE):
        solution._estimate = large


def train(
    problems: Problem | Sequence[Problem],
    parameters: Members | None = None,
    *,
    rom: str | None = None,
    modes: int | None = None,
    tol: float | None = None,
    windows: int | None = None,
    no_estimate: bool = False,
    comm: Comm | None = None,
    options: Options | None = None,
    **method: Any,
) -> Model:
    """A reduced model of each problem at each set of parameters.

    `parameters` maps names to lists, which span a grid, or is a list of dictionaries.
    """
    families = [problems] if isinstance(problems, Problem) else list(problems)
    rows = (
        grid(parameters or {}) if parameters is None or isinstance(parameters, Mapping) else list(parameters)
    )
    check_members(len(families) * len(rows))
    if not families or not rows:
        raise InputError("there is nothing to train on. Give at least one problem and one set of parameters.")
    check_used({name: None for row in rows for name in row}, names_in(*families))
    members = [
        replace(family, parameters={**family.parameters, **row}) for family in families for row in rows
    ]
    with user_options(options):
        training = Training(members, _method(method), Reduction(rom, modes, tol, windows), communicator(comm))
        return training.run(Watch(), estimates_above=None if no_estimate else LARGE).model


def compare(
    solution: Frames, reference: str | Frames = "exact", *, cells: int | None = None, order: int = 2
) -> Errors:
    """Errors at the end time against "exact", "finite-volume" or another solution.

    `cells` and `order` are those of the finite volumes.
    """
    field = solution._field(-1)
    if isinstance(reference, Frames):
        other = reference._field(reference._frame(field.time))
        if other.grid.domain != field.grid.domain:
            raise InputError("the two solutions have different domains. Compare solutions of one problem.")
        # A prediction can be laid over any ranks, so it follows the other solution's.
        comm = max(field.ring.comm, other.ring.comm, key=lambda each: each.size)
        field, other = solution._field(-1, comm), reference._field(reference._frame(field.time), comm)
        return errors(field, of_field("another solution", other, field.grid.cells))
    kind, cells = checked("reference", reference), checked("reference_cells", cells)
    setup = replace(solution._setup, bounds=solution_bounds(solution.problem))
    check_reference(setup, kind, cells, field.ring.ranks)
    return errors(field, reference_for(setup, field, kind, cells, checked("reference_order", order), Watch()))


def mode_study(
    model: Model, members: Members, modes: Sequence[int] | None = None, *, comm: Comm | None = None
) -> list[ModeTrial]:
    """Error against the full model, and time, as the model is cut to fewer modes.

    `members` is as for `Model.predict_many`.
    """
    comm, tests = communicator(comm), []
    for problem in model._members(members, None):
        with options_set(model._options):
            planned = model._full_plan(problem)
            full = solve_plan(planned, np.array([problem.t_end]), comm, Watch())
        tests.append((problem, full(check_points(planned.setup.grid))))
    return study_modes(model, tests, modes, comm, Watch())


def _method(given: Mapping[str, Any]) -> Method:
    for name in given:
        if name not in METHOD_SETTINGS:
            raise InputError(f"there is no setting '{name}'. {suggestion(name, METHOD_SETTINGS)}")
    return Method(**given)
