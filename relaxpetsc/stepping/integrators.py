"""The integrators known to be right on these systems, and the form in which each must see them.

With E(t) the mass matrix and g the right-hand side:

    implicit    F = E a' - g          for methods that only ever evaluate F at a stage's own time
    solved      F = a' - E^-1 g       for those that mix residuals of several times, or assume E = I
    explicit    a' = E^-1 g
    paper       the paper's one-step schemes, which step d(E a)/dt
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..errors import InputError, quoted, suggestion
from ..parallel.options import current_options, option
from ..parallel.runtime import PETSc


@dataclass(frozen=True)
class Integrator:
    """`order` is what the tests measure at a fixed step. `step_share` scales the default step."""

    type: str
    variant: str | None
    form: str
    order: int
    adapts: bool
    step_share: float = 1.0
    centred: bool = False  # its stages lie evenly about the step's middle, and not at its ends

    @property
    def name(self) -> str:
        return f"{self.type} {self.variant}" if self.variant else self.type


def _family(
    kind: str, form: str, share: float, orders: Mapping[str, int], fixed: str = ""
) -> list[Integrator]:
    return [Integrator(kind, v, form, order, v not in fixed.split(), share) for v, order in orders.items()]


# fmt: off
INTEGRATORS = [
    Integrator("beuler", None, "implicit", 1, True, 0.25),
    Integrator("theta", None, "implicit", 2, True, centred=True),
    Integrator("cn", None, "solved", 2, True),
    Integrator("alpha", None, "implicit", 2, True, centred=True),
    Integrator("bdf", None, "implicit", 2, True, 0.5),
    # The first variant of each type is PETSc's default.
    *_family("arkimex", "solved", 0.5, {
        "3": 3, "1bee": 1, "a2": 2, "2c": 2, "2d": 2, "2e": 2, "prssp2": 2, "bpr3": 3,
        "4": 4, "5": 5}, fixed="prssp2 bpr3"),
    Integrator("arkimex", "l2", "implicit", 2, True, centred=True),
    *_family("dirk", "solved", 0.5, {
        "es213sal": 2, "s212": 2, "es324sal": 3, "es325sal": 3, "657a": 6, "es648sa": 6,
        "658a": 6, "s659a": 6, "7510sal": 7, "es7510sa": 7, "759a": 7, "s7511sal": 7, "8614a": 7,
        "8616sal": 7}),
    Integrator("dirk", "es122sal", "solved", 1, True, 0.2),
    *_family("rk", "explicit", 0.5, {
        "3bs": 3, "2a": 2, "2b": 2, "3": 3, "4": 4, "5f": 5, "5dp": 5, "5bs": 5, "6vr": 6, "7vr": 7,
        "8vr": 8}, fixed="2b 3 4"),
    Integrator("rk", "1fe", "explicit", 1, False, 0.1),
    *_family("ssp", "explicit", 0.5, {"rks2": 2, "rks3": 3, "rk104": 4}, fixed="rks2 rks3 rk104"),
    Integrator("euler", None, "explicit", 1, False, 0.1),
    Integrator("semi-implicit", None, "paper", 1, False),
    Integrator("paper-explicit", None, "paper", 1, False),
]
# fmt: on
BY_NAME = {each.name: each for each in INTEGRATORS}
DEFAULT = BY_NAME["arkimex l2"]

_REFUSED = {
    "rosw": "it omits the time derivative of the system, and falls to first order. Use -ts_type arkimex.",
    "irk": "it needs an assembled Jacobian of a linear system with unit mass. Use -ts_type arkimex.",
    "pseudo": "it seeks a steady state and does not follow time. Use -ts_type beuler.",
}


def is_on(value: str | None) -> bool:
    return value is not None and value.lower() not in ("0", "false", "no", "off")


def requested(prefix: str, default: Integrator) -> Integrator:
    """Returns the integrator that PETSc's options ask for, or an error if it is not known to be right."""
    given = option(f"{prefix}ts_type")
    kind = default.type if given is None else given.lower()
    family = [each for each in INTEGRATORS if each.type == kind]
    if not family:
        known = suggestion(kind, [each.type for each in INTEGRATORS])
        reason = _REFUSED.get(kind, f"it is not known to be right on this system. {known}")
        raise InputError(f"-{prefix}ts_type {quoted(given)} is refused: {reason}")
    if kind == "dirk" and PETSc.Sys.getVersion() < (3, 20):
        raise InputError(
            "-ts_type dirk needs PETSc 3.20 or later. Use -ts_type arkimex, which is much the same."
        )
    if kind in ("theta", "beuler") and is_on(option(f"{prefix}ts_theta_endpoint")):
        return replace(family[0], form="solved", centred=False)
    if kind in ("theta", "alpha") and any(
        name.startswith(f"{prefix}ts_{kind}_") for name in current_options()
    ):
        return replace(family[0], centred=False)
    variant = option(f"{prefix}ts_{kind}_type") if family[0].variant else None
    if variant is None:
        return default if given is None else family[0]
    for each in family:
        if each.variant == variant.lower():
            return each
    raise InputError(
        f"-{prefix}ts_{kind}_type {quoted(variant)} is refused: it is not known to be right on this system. "
        f"Choose from: {', '.join(str(each.variant) for each in family)}."
    )
