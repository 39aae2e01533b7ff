"""Runs the members of a sweep into a solution file, with checkpoints if a folder is given."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..basis.ring import Ring
from ..basis.team import Team
from ..errors import Stopped
from ..stepping.plan import Plan
from ..stepping.run import Run, TeamWatch, obey
from ..stepping.watch import Urge, Watch
from .checkpoint import Tally, checkpoint_path, load_checkpoint, save_checkpoint
from .solution_file import SolutionWriter


def record_runs(
    plans: Sequence[Plan], times: Array, writer: SolutionWriter, folder: Path | None, comm: Any, watch: Watch
) -> list[Tally]:
    """Collective. Members go on from their checkpoints, where they have one."""
    tallies: dict[int, Tally] = {}
    try:
        with Team(comm, len(plans), plans[0].setup.grid.cells) as team, team.working():
            ring, watch = Ring(team.group, plans[0].setup.grid.cells), TeamWatch(watch, team)
            for member in team.mine(range(len(plans))):
                if tallies:
                    obey(Urge(int(ring.max(watch.urge()))), f"before member {member + 1} of {len(plans)}")
                path = folder and checkpoint_path(folder, member, len(plans))
                task = "full model" + (f", member {member + 1} of {len(plans)}" if len(plans) > 1 else "")
                tallies[member] = _record(plans[member], member, times, writer, path, ring, watch, task)
    except Stopped:
        if folder and comm.rank == 0:
            writer.show()
        raise
    writer.finish()
    merged = {member: tally for share in comm.allgather(tallies) for member, tally in share.items()}
    return [merged[member] for member in range(len(plans))]


def _record(
    plan: Plan,
    member: int,
    times: Array,
    writer: SolutionWriter,
    path: Path | None,
    ring: Ring,
    watch: Watch,
    task: str,
) -> Tally:
    start, tally = (path and load_checkpoint(path, ring)) or (None, Tally())
    if tally.frames == len(times):
        return tally
    earlier_seconds = tally.seconds

    def save() -> None:
        began = time.monotonic()
        if path:
            # Frames first: a checkpoint must never be ahead of them.
            writer.commit(member, tally.frames, ring.comm, show=tally.frames < len(times))
            save_checkpoint(path, run.march.state(), account(), ring)
        if tally.frames < len(times):
            watch.saved(time.monotonic() - began)

    def account() -> Tally:
        return replace(tally, steps=run.march.steps, seconds=earlier_seconds + run.seconds)

    with Run(plan, ring.comm, start) as run:
        if start is None:
            tally = replace(tally, mass=run.mean())
        for field in run.frames(times[tally.frames :], watch, task, save):
            writer.write(member, tally.frames, field)
            tally = replace(
                tally,
                frames=tally.frames + 1,
                mass_change=max(tally.mass_change, abs(field.mean() - tally.mass)),
            )
        save()
        return account()
