"""Checks problems against a method, and makes the choices that the user left open."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, quoted, span, suggestion, warn
from ..parallel.options import SOLVER_PREFIXES, current_options
from ..problem.law import check_regular, law_of, solution_bounds
from ..problem.method import Method
from ..problem.problem import Problem, check_one_equation
from ..problem.settings import SETTINGS
from . import SCHEMES, scales
from .dae import Dae
from .protocol import Scheme, SemiDiscrete, Setup
from .scales import round_up
from .staggered.setup import SystemSetup, prepare_systems

_MOST_ROUND_OFF = 1e-4  # of the data's range, in each step


def scheme_named(word: str | None) -> type[Scheme]:
    """Given no name, the default for a plain problem."""
    if (name := (word or Dae.name).strip().lower()) not in SCHEMES:
        raise InputError(f"there is no scheme {quoted(word)}. {suggestion(name, SCHEMES)}")
    return SCHEMES[name]


def prepare(problems: Sequence[Problem], method: Method) -> list[Any]:
    """A `Setup` each, with one speed, or else a `SystemSetup`. The problems share an equation."""
    if not all(problem.is_plain for problem in problems):
        return _system_setups(problems, method)
    setups = _setups(problems, method, scales.choose)
    if setups[0].kind.relaxes:
        _check_precision(setups)
        if issubclass(setups[0].kind, SemiDiscrete):
            _check_resolution(setups)
    return setups


def in_best_frame(problems: Sequence[Problem], method: Method) -> list[Any]:
    """Setups with the drift and speed that serve best, whose cells and epsilon are still to be chosen."""
    if not all(problem.is_plain for problem in problems):
        return _system_setups(problems, method)
    return _setups(problems, replace(method, epsilon=None), scales.choose_frame)


def _means_hats(problem: Problem, method: Method) -> bool:
    """Whether the paper's scheme is the default: for one law that is periodic, or has its settings."""
    if len(problem.variable_names) > 1 or method.epsilon == 0:
        return False
    settings = (method.epsilon, method.speed, method.drift, method.regularisation, method.rho)
    has_options = any(name.startswith(SOLVER_PREFIXES) for name in current_options())
    return problem.system.system.periodic or has_options or any(each is not None for each in settings)


def _system_setups(problems: Sequence[Problem], method: Method) -> list[SystemSetup]:
    problems[0].check_is_known("the full model")
    kind = scheme_named(
        method.scheme or (None if _means_hats(problems[0], method) else SystemSetup.kind.name)
    )
    if not kind.relaxes:
        raise InputError(
            f"--scheme {kind.name} takes only a periodic law in one variable. Use lumped, galerkin or dae."
        )
    _check_settings_apply(method, kind)
    return prepare_systems(problems, kind.resolve(method.choosing(scheme=kind.name), problems))


def _setups(problems: Sequence[Problem], method: Method, choose: Callable[..., Method]) -> list[Setup]:
    check_one_equation(problems)
    first = problems[0]
    kind = scheme_named(method.scheme)
    method = method.choosing(scheme=kind.name)
    _check_settings_apply(method, kind)
    method = kind.resolve(method, problems)
    all_bounds = [solution_bounds(problem) for problem in problems]
    ranges = [bounds or problem.profile.range for bounds, problem in zip(all_bounds, problems, strict=True)]
    law = law_of(first, (min(low for low, _ in ranges), max(high for _, high in ranges)))
    at_rest = kind.adapt_law(law, method.choosing(drift=None))
    for problem, bounds in zip(problems, ranges, strict=True):
        check_regular(at_rest.at(problem.parameters), problem, bounds)
    if kind.relaxes:
        method = choose(problems, law, ranges, method, kind)
    elif method.epsilon is None:
        method = replace(method, epsilon=scales.CUSTOMARY_EPSILON)  # it is only reported
    method = kind.complete(method, first.domain[1] - first.domain[0])
    law = kind.adapt_law(law, method)
    setups = [
        Setup(problem, method, kind, law.at(problem.parameters), method.speed or 0.0, bounds)
        for problem, bounds in zip(problems, all_bounds, strict=True)
    ]
    if kind.relaxes:
        _check_speed(setups)
    return setups


def with_bounds(setup: Any) -> Any:
    """A stored setup lacks its own bounds, and a prediction's has the model's."""
    return replace(setup, bounds=solution_bounds(setup.problem)) if setup.problem.is_plain else setup


def covers(speed: float, needed: float) -> bool:
    return speed >= needed * (1 - 1e-11)


def _check_settings_apply(method: Method, kind: type[Scheme]) -> None:
    for word, other in SCHEMES.items():
        for setting in other.own_settings:
            if setting not in kind.own_settings and getattr(method, setting) != SETTINGS[setting].default:
                raise InputError(f"--{setting} belongs to --scheme {word}. Drop it, or use that scheme.")


def _check_speed(setups: list[Setup]) -> None:
    least = [setup.law.greatest_speed(setup.problem.profile.range) for setup in setups]
    worst = setups[least.index(max(least))]
    if worst.speed <= 0 or not covers(worst.speed, max(least)):
        low, high = worst.problem.profile.range
        raise InputError(
            f"--speed {worst.speed:g} is too small: it must be positive and bound |f'| for all u in "
            f"{span(low, high)}. The least that will do is {round_up(max(least) or 1):g}; "
            "or leave --speed out."
        )


def _check_precision(setups: list[Setup]) -> None:
    for setup in setups:
        (low, high), size = setup.u_range, setup.sizes[0]
        if 0 < high - low < math.ulp(size) / setup.speed / _MOST_ROUND_OFF and not _is_noise(low, high):
            warn(
                f"u spans only {span(low, high)}, which round-off in so large a u or flux will blur. Write "
                "the problem for u's departure from its level, and take the constant out of the flux."
            )
            return


def _is_noise(low: float, high: float) -> bool:
    return high - low < 16 * np.spacing(max(abs(low), abs(high)))


def _check_resolution(setups: list[Setup]) -> None:
    setup = setups[0]
    spread = max(float(np.ptp(each.law.scan("flux_slope", each.u_range))) for each in setups)
    epsilon, cells = setup.epsilon, setup.grid.cells
    excess = scales.least_resolved(setup.grid.spacing, spread, setup.speed) / epsilon
    if excess > 1:
        warn(too_coarse(cells, epsilon, excess))


def too_coarse(cells: int, epsilon: float, excess: float) -> str:
    return (
        f"{cells} cells are too coarse for epsilon = {epsilon:g}, so shocks will oscillate. Use --cells "
        f"{math.ceil(cells * excess)} or more, --epsilon {round_up(epsilon * excess):g} or more, "
        "or --scheme lumped."
    )
