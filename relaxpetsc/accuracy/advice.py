"""Says what an estimate means, and which settings would mend a large one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import warn
from ..parallel.runtime import Comm
from ..problem.problem import label
from ..schemes.folded.setup import FoldedSetup
from ..schemes.lumped import Lumped
from ..schemes.preparation import in_best_frame
from ..schemes.protocol import SemiDiscrete, Setup
from ..schemes.scales import least_resolved
from ..stepping.plan import Plan
from ..stepping.stepper import Stepping
from ..stepping.watch import Watch
from .estimate import LARGE, Estimate
from .ladder import Unmeasurable
from .sizing import size_for
from .target import flags

CAUSES = {"epsilon": "epsilon", "grid": "the grid", "step": "the time step", "reduction": "the reduction"}
_PATIENCE = 60.0  # seconds; if the run's scheme would take longer, lumped is advised


def warn_of_worst(
    found: Mapping[int, Estimate], plans: Sequence[Plan], chose_epsilon: bool, comm: Comm
) -> None:
    """Collective. An epsilon that the user gave is taken as meant, whatever it does."""
    large = [
        m for m, each in found.items() if each.error > LARGE and (chose_epsilon or each.cause != "epsilon")
    ]
    if not large:
        return
    member = max(large, key=lambda member: found[member].error)
    worst, setup = found[member], plans[member].setup
    remedy = _remedy(worst, setup, plans[member].stepping, chose_epsilon, comm)
    warn(
        f"the estimated error{label(setup.problem) if len(plans) > 1 else ''} is {worst.error:.0%} of the "
        f"solution's variation, mainly from {CAUSES[worst.cause]}. {remedy}"
    )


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
            size = size_for([better], LARGE / 2, _PATIENCE, comm, Watch())
            if size.seconds < _PATIENCE:
                break
    except Unmeasurable:
        return "Raise --cells."
    cells = max(size.cells, setup.grid.cells if found.cause == "epsilon" else 2 * setup.grid.cells)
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
