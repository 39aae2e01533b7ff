"""Checks problems against a method, and makes the choices that the user left open."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, quoted, suggestion, warn
from ..problem.law import check_regular, law_of, reach
from ..problem.method import Method
from ..problem.problem import Problem
from . import SCHEMES
from .protocol import Scheme, Setup, System

# dx (max f' - min f') / (epsilon lambda^2), about four times the cells' width over a shock's.
_COARSEST = 8.0


def scheme_named(word: str) -> type[Scheme]:
    if word not in SCHEMES:
        raise InputError(f"--scheme has no choice {quoted(word)}. {suggestion(word, SCHEMES)}")
    return SCHEMES[word]


def prepare(problems: Sequence[Problem], method: Method) -> list[Setup]:
    """Setups that share one speed. The problems differ at most in data, parameters and end time."""
    first = problems[0]
    for problem in problems:
        same = [getattr(problem, key) == getattr(first, key) for key in ("flux", "source", "domain")]
        if not all(same):
            raise InputError(
                "the problems must share a flux, a source and a domain. Vary them by parameters."
            )
    method = replace(method, scheme=method.scheme.strip().lower())
    kind = scheme_named(method.scheme)
    _check_settings_apply(method, kind)
    method = kind.resolve(method, problems)
    reaches = [reach(problem) for problem in problems]
    ranges = [bounds or problem._profile.range for bounds, problem in zip(reaches, problems, strict=True)]
    law = law_of(first, (min(low for low, _ in ranges), max(high for _, high in ranges)))
    laws = [kind.adapt_law(law, method).at(problem.parameters) for problem in problems]
    for each, problem, bounds in zip(laws, problems, ranges, strict=True):
        check_regular(each, problem, bounds)
    if method.speed is None:
        least = max(each.greatest_speed(bounds) for each, bounds in zip(laws, ranges, strict=True))
        method = replace(method, speed=round_up(kind.speed_margin * least) if least > 1e-100 else 1.0)
    speed = method.speed or 0.0
    setups = [
        Setup(p, method, kind, each, speed, r) for p, each, r in zip(problems, laws, reaches, strict=True)
    ]
    if kind.relaxes:
        _check_speed(setups)
        if issubclass(kind, System):
            _check_resolution(setups)
    return setups


def covers(speed: float, needed: float) -> bool:
    return speed >= needed * (1 - 1e-12)


def round_up(value: float) -> float:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit * (1 - 1e-13)) * unit:.3g}")


def _check_settings_apply(method: Method, kind: type[Scheme]) -> None:
    for word, other in SCHEMES.items():
        for setting in other.own_settings:
            if setting not in kind.own_settings and getattr(method, setting) != getattr(Method(), setting):
                raise InputError(f"--{setting} belongs to --scheme {word}. Drop it, or use that scheme.")


def _check_speed(setups: list[Setup]) -> None:
    least = [setup.law.greatest_speed(setup.problem._profile.range) for setup in setups]
    worst = setups[int(np.argmax(least))]
    if worst.speed <= 0 or not covers(worst.speed, max(least)):
        low, high = worst.problem._profile.range
        raise InputError(
            f"--speed {worst.speed:g} is too small: it must be positive and bound |f'| for all u in "
            f"[{low:.6g}, {high:.6g}]. The least that will do is {round_up(max(least) or 1):g}; "
            "or leave --speed out."
        )


def _check_resolution(setups: list[Setup]) -> None:
    setup = setups[0]
    spread = max(float(np.ptp(each.law.scan("flux_slope", each.u_range))) for each in setups)
    epsilon, cells = setup.method.epsilon, setup.grid.cells
    excess = setup.grid.spacing * spread / (epsilon * setup.speed**2) / _COARSEST
    if excess > 1:
        warn(
            f"{cells} cells are too coarse for epsilon = {epsilon:g}, so shocks will oscillate. Use --cells "
            f"{math.ceil(cells * excess)} or more, --epsilon {round_up(epsilon * excess):g} or more, "
            "or --scheme lumped."
        )
