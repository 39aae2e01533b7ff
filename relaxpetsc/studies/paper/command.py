"""The paper command."""

import csv
import io
import time
from typing import Any

from ...errors import InputError
from ...parallel.options import current_options
from ...parallel.team import Team, merged, shared_errors
from ...results.storage import atomic, atomic_hdf5
from ...stepping.run import TeamWatch
from ..job import Job
from .experiments import AXES, EXPERIMENTS, perform

_FEWEST_CELLS = 30


def paper(job: Job) -> None:
    for name in current_options():
        if name.startswith(("ts_", "snes_", "ksp_", "pc_")):
            raise InputError(f"paper sets its own integrators, so -{name} cannot apply. Use it with solve.")
    job.open()
    job.report.say(f"{len(EXPERIMENTS)} experiments{job.use_of_ranks(len(EXPERIMENTS), _FEWEST_CELLS)}")
    job.begin()
    began, found = time.perf_counter(), dict[int, Any]()
    with Team(job.comm, len(EXPERIMENTS), _FEWEST_CELLS) as team, team.working():
        mine, watch = team.mine(range(len(EXPERIMENTS))), TeamWatch(job.watch, team)
        watch.progress = lambda *_: job.watch.progress("paper", len(found) / len(mine))  # type: ignore[method-assign]
        for index in mine:
            lab = perform(EXPERIMENTS[index], team.group, watch)
            found[index] = (lab.curves, lab.rows)
    found = merged(job.comm, found)
    rows = [row for _, table in found.values() for row in table]
    job.summary["seconds"]["experiments"] = time.perf_counter() - began
    job.summary["errors"] = {f"{row['experiment']}: {row['case']}": row["value"] for row in rows}
    with shared_errors(job.comm):
        if job.comm.rank == 0:
            with atomic_hdf5(job.folder / "paper.h5", "paper") as file:
                file.update(AXES)
                file.update({name: values for curves, _ in found.values() for name, values in curves.items()})
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows([rows[0].keys(), *(row.values() for row in rows)])
            with atomic(job.folder / "errors.csv") as target:
                target.write(text.getvalue().encode())
    shown = [
        {**row, "value": f"{row['value']:.3f}" if row["value"] > 1 else f"{row['value']:.2e}"} for row in rows
    ]
    job.report.table([list(rows[0]), *(list(row.values()) for row in shown)])
