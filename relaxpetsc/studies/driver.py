"""The one course of a solve: plan, run, estimate, and refine until the accuracy is reached."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..accuracy.advice import warn_of_worst, worst_among
from ..accuracy.estimate import with_histories
from ..accuracy.target import Target
from ..convergence.estimator import Estimate
from ..errors import duration
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..problem.problem import Problem
from ..schemes.planning import plan
from ..stepping.discretisation import Plan
from ..stepping.watch import Watch

Estimates = dict[int, Estimate]  # by member, for a few of them


class Driver(ABC):
    """Solves members that share an equation. Subclasses keep the results, in memory or in a folder.

    With `is_quick`, a run keeps no history for the estimate unless it needs one.
    """

    is_quick = False

    def __init__(self, comm: Comm, accuracy: float | None, estimates: bool, chose_epsilon: bool) -> None:
        self.comm = comm
        self.accuracy = accuracy
        self.estimates = estimates
        self.chose_epsilon = chose_epsilon

    @abstractmethod
    def run(self, plans: Sequence[Plan], remark: str) -> None:
        """Collective. Makes these runs, in place of any earlier ones. `remark` says how they were sized."""

    @abstractmethod
    def estimate(self, plans: Sequence[Plan]) -> Estimates:
        """Collective. Estimates the errors of a few of the runs that were just made."""

    def solve(
        self,
        problems: Sequence[Problem],
        method: Method,
        patience: float = 0.0,
        pinned_step: float | None = None,
    ) -> tuple[Sequence[Plan], Estimates]:
        """Collective. Returns the last runs' plans and estimates.

        A restart has its `pinned_step` and its size.
        """
        target = Target(problems, method, self.accuracy, self.comm, patience) if self.accuracy else None
        remark = ""
        if target and not pinned_step:
            plans, size = target.first_plans(Watch())
            seconds = target.seconds(size)
            remark = f"; chosen for --accuracy {self.accuracy:g}"
            if seconds > 2:
                remark += f", about {duration(seconds)}"
        else:
            plans = plan(problems, method, pinned_step)
        while True:
            self.run(with_histories(plans, self.is_quick) if self.estimates else plans, remark)
            found = self.estimate(plans) if self.estimates else {}
            if not target:
                warn_of_worst(found, plans, self.chose_epsilon, self.comm)
                return plans, found
            finer = target.finer_plans(plans, worst_among(found.values(), plans[0].setup))
            if not finer:
                return plans, found
            plans, remark = finer, "; refined to reach the accuracy"
