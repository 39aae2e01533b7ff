"""Runs the members of a sweep into a solution file, with checkpoints if a folder is given."""

from collections.abc import Sequence
from pathlib import Path

from ..arrays import Array
from ..errors import Stopped
from ..parallel.ring import Ring
from ..parallel.runtime import Comm
from ..parallel.team import Team, merged
from ..results.checkpoint import checkpoint_path, load_checkpoint, save_checkpoint
from ..results.solution_file import SolutionWriter
from ..stepping.plan import Plan
from ..stepping.run import Run, Tally, TeamWatch, stop_if_asked
from ..stepping.watch import Watch


def record_runs(
    plans: Sequence[Plan], times: Array, writer: SolutionWriter, folder: Path | None, comm: Comm, watch: Watch
) -> list[Tally]:
    """Collective. Members go on from their checkpoints, where they have one."""
    tallies: dict[int, Tally] = {}
    try:
        with Team.of_runs(comm, len(plans), plans[0].setup) as team, team.working():
            ring, watch = Ring(team.group, plans[0].setup.nodes), TeamWatch(watch, team)
            for member in team.mine(range(len(plans))):
                if tallies:
                    stop_if_asked(watch, ring, f"before member {member + 1} of {len(plans)}")
                path = folder and checkpoint_path(folder, member, len(plans))
                task = "full model" + (f", member {member + 1} of {len(plans)}" if len(plans) > 1 else "")
                tallies[member] = _record(plans[member], member, times, writer, path, ring, watch, task)
    except Stopped:
        if folder and comm.rank == 0:
            writer.show()
        raise
    writer.finish()
    return list(merged(comm, tallies).values())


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

    def save() -> None:
        if path:
            # Frames first: a checkpoint must never be ahead of them.
            writer.commit(member, run.tally.frames, ring.comm, show=run.tally.frames < len(times))
            save_checkpoint(path, run.state(), run.tally, ring)

    with Run(plan, ring.comm, start, tally) as run:
        for field in run.frames(times[tally.frames :], watch, task, save):
            writer.write(member, run.tally.frames - 1, field)
        writer.write_probes(member, run.probes(), ring.comm)
        save()
        return run.tally
