"""The error estimate of a job's saved results."""

from collections.abc import Sequence
from dataclasses import replace

from ..accuracy.advice import CAUSES, is_doubtful, warn_of
from ..accuracy.estimate import Estimate, estimate, telling_members
from ..basis.team import Team, merged
from ..problem.law import reach
from ..results.solution_file import read_last
from ..schemes.protocol import Setup
from ..stepping.plan import Plan, Stepping
from ..stepping.run import TeamWatch
from .job import Job
from .members import labels


def estimates(
    job: Job, setups: Sequence[Setup], stepping: Stepping | None = None, steps: int = 0
) -> dict[int, Estimate]:
    """By member, for a few of them. Predictions have no `stepping`."""
    if job["no_estimate"]:
        return {}
    found, few, began = {}, telling_members(setups), job.clock.elapsed
    with Team(job.comm, len(few), setups[0].grid.cells) as team, team.working():
        for member in team.mine(few):
            setup = (
                setups[member] if stepping else replace(setups[member], reach=reach(setups[member].problem))
            )
            field = read_last(job.folder / "solution.h5", member, team.group)
            if one := estimate(setup, field, stepping, steps, TeamWatch(job.watch, team)):
                found[member] = one
    job.summary["seconds"]["estimate"] = job.clock.elapsed - began
    return merged(job.comm, found)


def worst(found: dict[int, Estimate]) -> Estimate | None:
    return max(found.values(), key=lambda each: each.error, default=None)


def report(job: Job, found: dict[int, Estimate], members: int, what: str = "estimated error") -> None:
    if job["no_estimate"]:
        return None
    top = worst(found)
    job.summary["errors"]["estimated"], job.summary["error_cause"] = (
        (top.error, top.cause) if top else (None, None)
    )
    if top is None:
        return job.console.say(
            f"{what}: none, since lumped cannot solve this problem cheaply to compare with"
        )
    among = f" (the worst of {len(found)} of the {members} runs)" if members > 1 else ""
    return job.console.say(
        f"{what}: {top.error:.2g} of the variation, in L1 against the entropy solution; "
        f"mainly from {CAUSES[top.cause]}{among}"
    )


def keep_by_member(job: Job, found: dict[int, Estimate]) -> None:
    for member, each in found.items():
        job.summary["members"][member]["errors"]["estimated"] = each.error


def warn_if_large(job: Job, found: dict[int, Estimate], plans: Sequence[Plan]) -> None:
    doubtful = [member for member in found if is_doubtful(found[member], job.chose_epsilon)]
    if doubtful:
        member = max(doubtful, key=lambda member: found[member].error)
        setup, stepping = plans[member].setup, plans[member].stepping
        whose = f" for {labels([setup.problem])[0]}" if len(plans) > 1 else ""
        warn_of(found[member], setup, stepping, job.chose_epsilon, job.comm, whose)
