"""Runs the members of a sweep into a solution file, with checkpoints if it is given a place for them."""

import time
from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..errors import Stopped
from ..parallel.partition import Partition
from ..parallel.runtime import Comm
from ..parallel.team import SHARED_FAILURES, merged
from ..results.checkpoint import Finished, RunCheckpoints
from ..results.solution_file import VALUES_AT_A_TIME, SolutionWriter
from ..stepping.discretisation import Plan
from ..stepping.run import Run, Tally, TeamWatch, in_series, stop_if_asked, team_for
from ..stepping.watch import Watch

# A checkpoint waits for the disk, which takes longer than a small run. So in a sweep of more members than
# this, those that have finished are saved together, after some seconds or when they hold so many values.
_FEW_MEMBERS, _BATCH_SECONDS, _BATCH_VALUES = 16, 5.0, 2**21


def record_runs(
    plans: Sequence[Plan],
    times: Array,
    writer: SolutionWriter,
    checkpoints: RunCheckpoints | None,
    comm: Comm,
    watch: Watch,
) -> list[Tally]:
    """Collective. Members go on from their checkpoints, where they have one."""
    try:
        with team_for(comm, len(plans), plans[0].setup) as team, team.working():
            recorder = _Recorder(
                plans, times, writer, checkpoints, Partition(team.group, plans[0].setup.nodes)
            )
            tallies = recorder.record(team.mine(range(len(plans))), TeamWatch(watch, team))
    except Stopped:
        if checkpoints and comm.rank == 0:
            writer.show()
        raise
    writer.finish()
    return list(merged(comm, tallies).values())


class _Recorder:
    """One group's share. Collective over the partition."""

    def __init__(
        self,
        plans: Sequence[Plan],
        times: Array,
        writer: SolutionWriter,
        checkpoints: RunCheckpoints | None,
        partition: Partition,
    ) -> None:
        self._plans, self._times, self._writer, self._checkpoints = plans, times, writer, checkpoints
        self._partition, self._is_many = partition, len(plans) > _FEW_MEMBERS
        self._finished, self._held, self._since = list[Finished](), 0, time.monotonic()

    def record(self, members: Sequence[int], watch: Watch) -> dict[int, Tally]:
        tallies, count, show = dict[int, Tally](), len(self._plans), watch.progress
        if self._is_many:
            watch.progress = lambda task, done: show(task, (len(tallies) + done) / len(members))  # type: ignore[method-assign, assignment]
        try:
            for member in members if self._is_many else in_series(members, "full model", watch):
                which = f"member {member + 1} of {count}"
                if tallies:
                    stop_if_asked(watch, self._partition, f"before {which}")
                task = "full model" + (f", {count} members" if self._is_many else f", {which}" * (count > 1))
                tallies[member] = self._run(member, watch, task)
        except SHARED_FAILURES:
            self._save_finished()
            raise
        self._save_finished()
        return tallies

    def _run(self, member: int, watch: Watch, task: str) -> Tally:
        times, writer, checkpoints, partition = self._times, self._writer, self._checkpoints, self._partition
        start, tally = (checkpoints and checkpoints.load(member, partition)) or (None, Tally())
        if tally.frames == len(times):
            return tally
        unwritten = list[Any]()

        def write() -> None:
            if unwritten:
                writer.write(member, run.tally.frames - len(unwritten), *unwritten)
                unwritten.clear()

        def save() -> None:
            write()
            if checkpoints:
                self._save_finished()
                # Frames first: a checkpoint must never be ahead of them.
                writer.commit([member], run.tally.frames, partition.comm, show=run.tally.frames < len(times))
                checkpoints.save(member, run.state(), run.tally, partition)

        with Run(self._plans[member], partition.comm, start, tally) as run:
            for field in run.frames(times[tally.frames :], watch, task, save):
                unwritten.append(field)
                if 2 * len(unwritten) * partition.cells > VALUES_AT_A_TIME:
                    write()
            write()
            writer.write_probes(member, run.probes(), partition.comm)
            writer.write_maps(member, run.maps(), run.partition)
            if not self._is_many:
                save()
            elif checkpoints:
                if self._plans[member].recorded:  # a batch has no room for a history
                    writer.commit([member], run.tally.frames, partition.comm, show=False)
                    checkpoints.save(member, run.state(), run.tally, partition)
                self._keep(Finished(member, run.state(with_history=False), run.tally))
            return run.tally

    def _keep(self, run: Finished) -> None:
        self._finished.append(run)
        self._held += run.state.values.size + sum(each.size for each in run.state.extras.values())
        if self._partition.max(self._held > _BATCH_VALUES or time.monotonic() - self._since > _BATCH_SECONDS):
            self._save_finished()

    def _save_finished(self) -> None:
        finished, self._finished, self._held = self._finished, [], 0
        if finished and self._checkpoints:
            self._writer.commit(
                [run.member for run in finished], len(self._times), self._partition.comm, show=False
            )
            self._checkpoints.save_together(finished, self._partition)
        self._since = time.monotonic()
