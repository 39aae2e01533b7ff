"""Says what an estimate means, and which settings would mend a large one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import warn
from ..parallel.runtime import Comm
from ..problem.problem import Problem, label
from ..schemes.folded.setup import FoldedSetup
from ..schemes.lumped import Lumped
from ..schemes.preparation import in_best_frame
from ..schemes.protocol import SemiDiscrete, Setup
from ..schemes.scales import least_resolved
from ..stepping.plan import Plan
from ..stepping.stepper import Stepping
from ..stepping.watch import Watch
from .estimate import LARGE, Estimate, judged
from .ladder import Unmeasurable
from .sizing import size_for
from .target import flags

CAUSES = {"epsilon": "epsilon", "grid": "the grid", "step": "the time step", "reduction": "the reduction"}
_PATIENCE = 60.0  # seconds; if the run's scheme would take longer, lumped is advised
_HASTE = 4.0  # seconds; for a system's run that would take longer, rough advice is better than slow


def warn_of_worst(
    found: Mapping[int, Estimate], plans: Sequence[Plan], chose_epsilon: bool, comm: Comm
) -> None:
    """Collective. An epsilon that the user gave is taken as meant, whatever it does."""
    errors = {m: judged(each, plans[m].setup.problem) for m, each in found.items()}
    large = [
        m for m, each in found.items() if errors[m] > LARGE and (chose_epsilon or each.cause != "epsilon")
    ]
    if not large:
        warn_of_unresolved(found.values())
        return
    member = max(large, key=errors.__getitem__)
    worst, setup = found[member], plans[member].setup
    remedy = _remedy(worst, setup, plans[member].stepping, chose_epsilon, comm)
    where = f", in {worst.where}" if worst.where and errors[member] == worst.overall else ""
    warn(
        f"the estimated error{label(setup.problem) if len(plans) > 1 else ''} is {errors[member]:.0%} of the "
        f"solution's variation{where}, mainly from {CAUSES[worst.cause]}"
        f"{f'; {worst.unresolved}' * bool(worst.unresolved)}. {remedy}"
    )


def warn_of_unresolved(found: Iterable[Estimate]) -> None:
    if (worst := max(found, key=lambda each: each.least_cells, default=None)) and worst.unresolved:
        warn(f"{worst.unresolved}. The estimate cannot see that. Use --cells {worst.least_cells} or more.")


def worst_among(found: Iterable[Estimate], problem: Problem) -> Estimate | None:
    """The one that warnings and --accuracy go by."""
    return max(found, key=lambda each: (each.least_cells, judged(each, problem)), default=None)


def _remedy(found: Estimate, setup: Setup, stepping: Stepping, chose_epsilon: bool, comm: Comm) -> str:
    if found.cause == "step":
        if stepping.adaptive:
            return "Tighten -ts_rtol and -ts_atol, or leave them out."
        return f"Use -ts_dt {min(setup.kind.default_step(setup), stepping.step / 4):.3g} or less."
    try:
        if not chose_epsilon and setup.epsilon and setup.kind.relaxes:
            return f"Use --cells {_cells_at_this_epsilon(setup, comm)} or more."
        for scheme in dict.fromkeys(
            (setup.method.scheme, Lumped.name if setup.kind.relaxes else setup.kind.name)
        ):
            better = _with_scheme(setup, scheme)
            size = size_for(
                [better], LARGE / 2, _PATIENCE if better.problem.is_plain else _HASTE, comm, Watch()
            )
            if size.seconds < _PATIENCE:
                break
    except Unmeasurable:
        return "Raise --cells."
    cells = max(
        size.cells, found.least_cells, setup.grid.cells if found.cause == "epsilon" else 2 * setup.grid.cells
    )
    if setup.problem.is_plain and found.cause == "grid" and found.overall > found.error:
        # Its pilots look only at the end time.
        cells = max(
            cells,
            size.resized(better, setup.grid.cells * (2 * found.overall / LARGE) ** (1 / size.order)).cells,
        )
    return f"Use {flags(better, replace(size, cells=cells))}."


def _with_scheme(setup: Setup, scheme: str | None) -> Setup:
    """At rest the run's speed is kept, as it may be the user's. With a drift it would be far too great."""
    plain = replace(setup.method, scheme=scheme, regularisation=None, rho=None)
    if not setup.problem.is_plain:
        return setup if scheme == setup.method.scheme else setup.on(setup.grid.cells)  # type: ignore[attr-defined]
    (free,) = in_best_frame(
        [setup.problem], replace(plain, speed=None, drift=None) if setup.kind.relaxes else plain
    )
    return free if free.drift or setup.drift else in_best_frame([setup.problem], plain)[0]


def _cells_at_this_epsilon(setup: Any, comm: Comm) -> int:
    if isinstance(setup, FoldedSetup):
        return max(
            2 * setup.grid.cells,
            math.ceil(setup.survey.epsilon(setup.grid.length, setup.speed) / setup.epsilon),
        )
    lumped = replace(setup.method, scheme=Lumped.name, regularisation=None, rho=None)
    cells = size_for(in_best_frame([setup.problem], lumped), LARGE / 2, _PATIENCE, comm, Watch()).cells
    slowest, fastest = setup.law.speeds(setup.u_range)
    unringing = least_resolved(setup.grid.length, fastest - slowest, setup.speed) / setup.epsilon
    return max(
        cells, 2 * setup.grid.cells, math.ceil(unringing) if issubclass(setup.kind, SemiDiscrete) else 0
    )
