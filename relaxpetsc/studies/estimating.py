"""The error estimate of a job's saved results."""

from collections.abc import Callable, Sequence

from ..accuracy.advice import CAUSES
from ..accuracy.estimate import LARGE, Estimate, estimate, estimate_prediction, telling_members
from ..basis.field import Field
from ..errors import warn
from ..parallel.team import Team, merged
from ..results.solution_file import last_frames
from ..schemes.protocol import Setup
from ..stepping.plan import Plan
from ..stepping.run import TeamWatch
from ..stepping.watch import Watch
from .job import Job

Estimates = dict[int, Estimate]  # by member, for a few of them


def of_runs(job: Job, plans: Sequence[Plan], steps: int) -> Estimates:
    setups, stepping = [each.setup for each in plans], plans[0].stepping
    return _of_members(
        job, setups, lambda setup, field, watch: estimate(setup, field, stepping, steps, watch)
    )


def judge_predictions(job: Job, setups: Sequence[Setup], known: Estimates) -> None:
    """Some models have their estimates `known`. Training has warned of the full model's share."""
    for member, each in known.items():
        job.summary["members"][member]["error_cause"] = each.cause
    if not setups[0].problem.is_known:
        return
    found = known or _of_members(job, setups, estimate_prediction)
    report(job, found, len(setups))
    keep_by_member(job, found)
    if (top := worst(found)) and top.error > LARGE and top.cause == "reduction":
        warn(
            f"the estimated error is {top.error:.0%} of the solution's variation, mainly from the reduction. "
            "Train on data nearer to this, or keep more modes."
        )


def _of_members(
    job: Job, setups: Sequence[Setup], estimator: Callable[[Setup, Field, Watch], Estimate | None]
) -> Estimates:
    if job.settings.no_estimate:
        return {}
    found, few, began = {}, telling_members(setups), job.report.elapsed
    with Team(job.comm, len(few), setups[0].grid.cells) as team, team.working():
        mine = team.mine(few)
        for member, field in zip(
            mine, last_frames(job.folder / "solution.h5", setups, mine, team.group), strict=True
        ):
            if one := estimator(setups[member], field, TeamWatch(job.watch, team)):
                found[member] = one
    job.summary["seconds"]["estimate"] = job.report.elapsed - began
    return merged(job.comm, found)


def worst(found: Estimates) -> Estimate | None:
    return max(found.values(), key=lambda each: each.error, default=None)


def report(job: Job, found: Estimates, members: int, what: str = "estimated error") -> None:
    if job.settings.no_estimate:
        return
    top = worst(found)
    job.summary["errors"]["estimated"], job.summary["error_cause"] = top or (None, None)
    if top is None:
        job.report.say(f"{what}: none, since lumped cannot solve this problem cheaply to compare with")
        return
    among = f" (the worst of {len(found)} of the {members} runs)" if len(found) < members else ""
    job.report.say(
        f"{what}: {top.error:.2e} of the variation, in L1 against the entropy solution, "
        f"mainly from {CAUSES[top.cause]}{among}"
    )


def keep_by_member(job: Job, found: Estimates) -> None:
    for member, each in found.items():
        job.summary["members"][member]["errors"]["estimated"] = each.error
