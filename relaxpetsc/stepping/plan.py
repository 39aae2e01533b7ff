"""Reads the integrator and the step from PETSc's options, and chooses the saved times."""

import math

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, warn
from ..parallel.options import SOLVER_PREFIXES, cited, current_options, option
from ..problem.parameters import real
from .integrators import Integrator
from .stepper import NEAR, Stepping

_OUR_BUSINESS = {
    "ts_max_time": "Set the end time with --t-end.",
    "ts_final_time": "Set the end time with --t-end.",
    "ts_init_time": "Runs start at 0, or from --restart.",
    "ts_time_span": "Set the saved times with --frames.",
    "ts_eval_times": "Set the saved times with --frames.",
    "ts_problem_type": "The system is nonlinear; drop it.",
    "snes_fd": "The Jacobian is exact already; for an assembled one use -pc_type lu.",
    "snes_fd_color": "The Jacobian is exact already; for an assembled one use -pc_type lu.",
    "ts_run_steps": "Runs end at --t-end; -ts_max_steps sets a limit.",
}


STEP_OPTIONS = ("ts_dt", "ts_time_step")  # two names of one option
_WITHOUT_TS = ("ts_monitor", "ts_monitor_frequency", "ts_max_steps")
IDLE_OPTIONS = {
    "ts_save_trajectory": "--frames saves the solution at as many times as you like, in solution.h5.",
    "ts_view_solution": "final.csv and solution.h5 hold it, and -ts_monitor_solution shows each step's.",
}
_UNCHECKED_START = ("theta", "cn", "beuler", "alpha")  # these have no error estimate until their second step
_FIRST_STEP_SHARE = 1e-3  # of the default step, so that the error of an unchecked one is nothing


def read_stepping(
    prefix: str, integrator: Integrator, default_step: float, adapts: bool = False, warns: bool = True
) -> Stepping:
    """Returns what PETSc's options ask for. If it `adapts`, it does so with no option that says it should."""
    for name, remedy in _OUR_BUSINESS.items():
        if option(prefix + name) is not None:
            raise InputError(f"{cited(prefix + name)} cannot apply. {remedy}")
    for name, instead in IDLE_OPTIONS.items():
        if option(prefix + name) is not None and warns:
            warn(f"-{prefix}{name} does nothing here. {instead}")
    if (option(f"{prefix}ts_exact_final_time") or "matchstep").lower() != "matchstep":
        raise InputError("runs always step exactly to the end time. Drop -ts_exact_final_time.")
    # PETSc 3.25 renamed the option; both names work on every release.
    given = {name: option(prefix + name) for name in STEP_OPTIONS}
    steps = {real(value, f"-{prefix}{name}") for name, value in given.items() if value is not None}
    if len(steps) > 1 or min(steps, default=1) <= 0:
        raise InputError(
            f"-{prefix}ts_dt and -{prefix}ts_time_step both name the step. Give one positive value."
        )
    controller = option(f"{prefix}ts_adapt_type")
    tolerances = [option(prefix + name) for name in ("ts_rtol", "ts_atol")]
    adaptive = adapts or any(tolerances) if controller is None else controller.lower() != "none"
    if controller and controller.lower() not in ("none", "basic", "dsp"):
        raise InputError(
            f"-{prefix}ts_adapt_type {controller} is not known to work here. Use basic, dsp or none."
        )
    if adaptive and not integrator.adapts:
        raise InputError(
            f"{integrator.name} has no error estimate, so its step cannot adapt. Drop -ts_adapt_type, "
            "-ts_rtol and -ts_atol, or use -ts_type rk, bdf or arkimex with their default variants."
        )
    if warns and not adaptive:
        _warn_of_idle_controls(prefix)
    step, first_share = min(min(steps, default=default_step), longest_step(prefix)), 1.0
    if adaptive and (not steps or integrator.type in _UNCHECKED_START):
        first_share = min(1.0, _FIRST_STEP_SHARE * default_step / step)
    return Stepping(integrator, step, adaptive, _most_steps(prefix), first_share)


def longest_step(prefix: str) -> float:
    """-ts_adapt_dt_max, which also bounds a fixed step."""
    given = option(f"{prefix}ts_adapt_dt_max")
    longest = math.inf if given is None else real(given, f"-{prefix}ts_adapt_dt_max")
    if longest <= 0:
        raise InputError(f"-{prefix}ts_adapt_dt_max is a step's greatest length. Give a positive value.")
    return longest


def _warn_of_idle_controls(prefix: str) -> None:
    known = [f"{prefix}ts_adapt_{name}" for name in ("type", "dt_max", "monitor")]
    if idle := [
        f"-{name}"
        for name in current_options()
        if name.startswith(f"{prefix}ts_adapt_") and name not in known
    ]:
        warn(
            f"the step is fixed, so {' '.join(idle)} will do nothing. Add -{prefix}ts_rtol to make it adapt."
        )


def _most_steps(prefix: str) -> float:
    given = option(f"{prefix}ts_max_steps")
    limit = -1 if given is None or given.lower() == "unlimited" else real(given, f"-{prefix}ts_max_steps")
    return math.inf if limit < 0 else limit


def options_for_ts() -> list[str]:
    """Returns the names of the options given that only a TS can heed."""
    return [
        name for name in current_options() if name.startswith(SOLVER_PREFIXES) and name not in _WITHOUT_TS
    ]


def own_stepping(scheme: str, step: float, adapts: bool) -> Stepping:
    """Returns the stepping of a scheme that steps itself, and refuses the options of a TS."""
    for name in options_for_ts():
        raise InputError(
            f"{cited(name)} cannot apply to --scheme {scheme}, which solves no system and whose step is "
            f"always dx / (2 speed). Drop it, or use --scheme fv or galerkin. "
            f"Only -{', -'.join(_WITHOUT_TS)} apply."
        )
    return Stepping(None, step, adapts, _most_steps(""))


def check_steps(t_end: float, stepping: Stepping) -> None:
    if t_end / stepping.step > limits.STEPS and not (stepping.adaptive and stepping.integrator):
        raise InputError(
            f"reaching t = {t_end:g} would take {t_end / stepping.step:.3g} steps of "
            f"{stepping.step:.3g}, over the limit of {limits.STEPS:.0e}. Lower --t-end, --cells or --speed, "
            "or raise --epsilon or -ts_dt."
        )


def frame_times(t_end: float, step: float, frames: int | None, most: int = 101) -> Array:
    """Even times if their number is given. Otherwise whole steps, so that saving changes no result."""
    if t_end == 0 or frames == 1:
        return np.array([t_end], dtype=float)
    if frames:
        return np.linspace(0, t_end, frames)
    steps = max(1, math.ceil(t_end / step - NEAR))
    return np.r_[np.arange(0, steps, math.ceil(steps / (most - 1))) * step, t_end]
