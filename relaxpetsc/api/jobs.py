"""Jobs: cases, result folders, checkpoints and restarts. The command line is a call of `run`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..errors import InputError, suggestion
from ..parallel.option_text import plain_options
from ..parallel.options import Options, current_options, user_options
from ..parallel.runtime import MPI, Comm, EitherComm, communicator
from ..problem import cases
from ..problem.members import Row, rows_of, with_axes
from ..problem.method import METHOD_SETTINGS
from ..problem.problem import (
    Problem,
    axes_of,
    check_one_equation,
    initial_text,
    names_in,
    problem_keywords,
)
from ..problem.settings import COMMANDS, Settings, Value, checked
from ..problem.statement import Statement
from ..results.fit_file import read_fit
from ..results.frames_file import read_frames
from ..results.statement_file import stored_statement
from ..results.statistics_file import read_statistics
from ..results.storage import read_json
from ..studies.commands import carry_out
from ..studies.report import CALLERS_REPORT, Report
from ..studies.request import JobRequest
from .answers import Fit, Statistics
from .checks import PathLike, check_names, path_of
from .models import Model
from .solutions import Prediction, Result, Solution


class Results:
    """A job's result folder. Its files are read when they are first asked for, by every rank.

    Parameters
    ----------
    folder : path
        A job's --out folder.
    comm : communicator, optional
        That of mpi4py or petsc4py, by default all the ranks. Every rank of it must make the call.
    """

    def __init__(self, folder: PathLike, comm: EitherComm = None) -> None:
        self.folder, self._comm = path_of(folder, "folder"), communicator(comm)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return read_json(self.folder / "summary.json", "summary")

    @cached_property
    def solutions(self) -> list[Any]:
        """A Solution for each member, or a Prediction if a reduced model made them."""
        kind = Prediction if "reduced" in self.summary["seconds"] else Solution
        return [
            kind(each)
            for each in read_frames(self.folder, None, MPI.COMM_SELF if kind is Prediction else self._comm)
        ]

    @property
    def solution(self) -> Result:
        """The Solution or the Prediction of a job with one member."""
        if len(self.solutions) > 1:
            raise InputError(f"{self.folder} holds {len(self.solutions)} members. Use .solutions.")
        return self.solutions[0]

    @cached_property
    def model(self) -> Model:
        """The reduced model that the job trained."""
        return Model.load(self.folder)

    @cached_property
    def fit(self) -> Fit:
        """The result of a job of `fit`."""
        return Fit(read_fit(self.folder))

    @cached_property
    def statistics(self) -> Statistics:
        """The result of a job of `sample`."""
        return Statistics(read_statistics(self.folder, self.summary.get("sample", {})))

    def __repr__(self) -> str:
        return f"<Results in {self.folder}: {self.summary['command']}, {self.summary['status']}>"


def run(
    target: PathLike | None = None,
    *,
    command: str | None = None,
    comm: EitherComm = None,
    options: Options | None = None,
    **settings: Value,
) -> Results:
    """Does what `python -m relaxpetsc COMMAND TARGET --flag ...` does.

    Parameters
    ----------
    target : str or path, optional
        A case's name or file, or the model or folder that the command takes.
    command : str, optional
        "run", the default; "solve", "train", "predict", "fit", "sample", "plot" or "paper".
    comm : communicator, optional
        That of mpi4py or petsc4py, by default all the ranks. Every rank of it must make the call.
    options : dict, optional
        PETSc's options for this call, without their dashes, as {"ts_type": "bdf"}.
    **settings
        The flags, with underscores for their hyphens.

    Returns
    -------
    Results

    Examples
    --------
    >>> import relaxpetsc as rp
    >>> rp.run("sod", command="solve", out="tube", no_plot=True).summary["status"]
    'done'
    """
    if command is not None and command not in list(COMMANDS):
        raise InputError(f"there is no command '{command}'. {suggestion(str(command), COMMANDS)}")
    if target is not None and not isinstance(target, str | os.PathLike):
        raise InputError(
            f"target must name a case, not be a {type(target).__name__}. For a Problem, use solve(out=)."
        )
    return _run(
        JobRequest(command, None if target is None else os.fspath(target), _flags(settings)),
        communicator(comm),
        options,
    )


def _flags(settings: Mapping[str, Value]) -> dict[str, Value]:
    check_names(settings)
    given = {name: checked(name, value) for name, value in settings.items() if value is not None}
    return {name: value for name, value in given.items() if value is not False or name == "quiet"}


def _run(request: JobRequest, comm: Comm, options: Options | None) -> Results:
    given, before = plain_options(options), current_options()
    with user_options(
        {name: value for name, value in given.items() if before.get(name) != value}, warns=False
    ):
        return Results(
            carry_out(replace(request, options=given), comm, CALLERS_REPORT.get() or Report()), comm
        )


def run_model(
    command: str,
    path: PathLike,
    settings: Mapping[str, Value],
    comm: Comm,
    options: Options | None,
    **kept: Any,
) -> Results:
    """`kept` are further rows for the job's record."""
    return _run(JobRequest(command, os.fspath(path), _flags(settings), rows=kept), comm, options)


def run_problems(
    command: str,
    families: Sequence[Problem],
    rows: list[Row],
    settings: Mapping[str, Value],
    comm: Comm,
    options: Options | None,
    **kept: Any,
) -> Results:
    """Runs the job for Python's own problems, as the case that states them."""
    check_one_equation(families)
    first, statements, data = families[0], dict[str, Statement](), list[dict[str, Any]]()
    for index, family in enumerate(families):
        stored_statement(family.statement, {})  # refuses what a restart could not have
        name = initial_text(family)
        statements[name := f"{name} ({index + 1})" if name in statements else name] = family.statement
        values = {key: [value] for key, value in family.parameters.items()}
        data.append({"initial": [name], "param": values, "t_end": family.t_end})
    shared: dict[str, Any] = {key: value for key, value in axes_of(first).items() if key != "t_end"}
    shared |= {"param_table": "members"} if rows[0] else {}
    case = cases.Case("", shared | data[0]) if len(data) == 1 else cases.Case("", shared, data)
    request = JobRequest(command, None, _flags(settings), (), case, {"members": rows, **kept}, statements)
    return _run(request, comm, options)


@dataclass(frozen=True)
class Case:
    """A case's problem, and the keyword arguments for `solve`. `members` is None unless it is a sweep."""

    problem: Problem
    members: list[Row] | None
    method: dict[str, Value]
    options: dict[str, str]


def load_case(name: PathLike) -> Case:
    """Reads a case's problem and settings, without running it. `run` does all that a case asks for.

    Parameters
    ----------
    name : str or path
        A case file, or the name of a bundled case.

    Returns
    -------
    Case
        It has the `problem`, a sweep's `members` or None, the `method` for `solve`, and PETSc's `options`.

    Examples
    --------
    >>> import relaxpetsc as rp
    >>> rp.load_case("sod").problem.quantities[:3]
    ('rho', 'm', 'E')
    """
    case = cases.read_case(os.fspath(path_of(name, "name")))
    data = Settings(**case.settings)
    if len(data.initial) > 1:
        raise InputError(f"the case {name} has several initial data, and so several problems. Use run.")
    family = Problem(**problem_keywords(data, case.settings), initial=data.initial[0])
    table = rows_of(data.param_table, names_in(family), clock=family.clock) if data.param_table else [{}]
    rows = with_axes(table, data.param, names_in(family))
    method = {key: value for key, value in case.settings.items() if key in (*METHOD_SETTINGS, "accuracy")}
    lone = len(rows) == 1
    return Case(family.at(**rows[0]) if lone else family, None if lone else rows, method, case.petsc)
