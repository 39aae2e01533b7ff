"""The problems that a job's settings describe: every initial data at every set of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import Stopped, digits_for
from ..limits import check_members
from ..parallel.team import shared_errors
from ..problem import parameters
from ..problem.problem import Problem, check_used, names_in
from ..tables.members import read_rows
from ..tables.profiles import names_a_file, read_initial
from .job import Job

_MEMBERS_BETWEEN_SIGNALS = 256


def initial_data(job: Job, text: str, domain: tuple[float, float]) -> Any:
    """An expression as it is, or a file's table. The job keeps a copy of that for a restart."""
    if text not in job.record.tables and names_a_file(text):
        job.record.tables[text] = read_initial(Path(text), domain)
    return job.record.tables.get(text, text)


def members(job: Job, overrides: Mapping[str, Any] | None = None) -> list[Problem]:
    """`overrides` replaces the settings of the data, as a case's [[training]] tables do."""
    settings = {name: job[name] for name in ("initial", "param", "param_table", "t_end")} | dict(
        overrides or {}
    )
    settings["param"] = job["param"] | settings["param"]
    with shared_errors(job.comm):
        base = Problem(
            flux=job.record.settings.get("flux"),
            source=job["source"],
            domain=job["domain"],
            t_end=settings["t_end"],
        )
        families = [
            replace(base, initial=initial_data(job, text, base.domain)) for text in settings["initial"]
        ]
        if not overrides:
            check_used(job.flags.get("param", {}), names_in(*families))
        problems = spread(job, families, settings["param"], settings["param_table"])
    for done, problem in enumerate(problems, 1):
        problem.profile.range  # noqa: B018 - found here, where a long sweep can show its progress
        if done % _MEMBERS_BETWEEN_SIGNALS == 0:
            job.console.progress("checking the members", done / len(problems))
            if any(job.comm.allgather(job.clock.signal)):
                raise Stopped("stopped by a signal")
    return problems


def spread(
    job: Job, families: Sequence[Problem], axes: Mapping[str, Any], table: str | None
) -> list[Problem]:
    """A case may carry parameters that a flag has made needless; those are passed over."""
    used, rows = names_in(*families), [dict[str, float]()]
    if table:
        if table not in job.record.rows:
            job.record.rows[table] = read_rows(Path(table), used - job.flags.get("param", {}).keys())
        rows = job.record.rows[table]
    rows = parameters.combine(
        rows, parameters.grid({k: v for k, v in axes.items() if k in used and k not in rows[0]})
    )
    check_members(len(rows) * len(families))
    found = []
    for family in families:
        own = names_in(family)
        distinct = dict.fromkeys(tuple(item for item in row.items() if item[0] in own) for row in rows)
        # Repeated rows of a table stay, so that the results line up with it.
        chosen = rows if own == used else [dict(row) for row in distinct]
        found += [replace(family, parameters={**family.parameters, **row}) for row in chosen]
    return found


def labels(problems: Sequence[Problem]) -> list[str]:
    several = len(initials(problems)) > 1
    names = {name for problem in problems for name in problem.parameters}
    seen = {name: [p.parameters[name] for p in problems if name in p.parameters] for name in names}
    digits = {name: 2 + digits_for(min(values), max(values)) for name, values in seen.items()}
    words = [[f"{name} = {value:.{digits[name]}g}" for name, value in p.parameters.items()] for p in problems]
    return [
        ", ".join([str(p.initial_formula)] * (several or not own) + own)
        for p, own in zip(problems, words, strict=True)
    ]


def initials(problems: Sequence[Problem]) -> list[str]:
    return list(dict.fromkeys(str(problem.initial_formula) for problem in problems))
