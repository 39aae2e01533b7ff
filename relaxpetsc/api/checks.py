"""Refuses arguments of the wrong type, by their Python names."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

from ..errors import InputError, quoted, suggestion
from ..problem.method import METHOD_SETTINGS, Method, check_one_size
from ..problem.problem import Problem
from ..problem.settings import SETTINGS, Value

T = TypeVar("T")
PathLike: TypeAlias = str | os.PathLike[str]


def instance(value: object, kind: type[T], argument: str, wanted: str = "") -> T:
    if not isinstance(value, kind):
        raise InputError(f"{argument} must be {wanted or 'a ' + kind.__name__}, not {type(value).__name__}.")
    return value


def path_of(path: PathLike, argument: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{argument} must be a str or a Path, not {type(path).__name__}.")
    return Path(path)


def chosen_quantity(quantity: str | None, quantities: Sequence[str], form: str) -> str:
    """`form` shows how to choose one, with braces for its name."""
    if quantity is None and len(quantities) > 1:
        raise InputError(
            f"a system's solution has several quantities: {', '.join(quantities)}. "
            f"Choose one, as {form.format(quantities[0])}."
        )
    if quantity is not None and quantity not in quantities:
        raise InputError(
            f"the solution has no quantity {quoted(quantity)}. {suggestion(str(quantity), quantities)}"
        )
    return quantity or quantities[0]


def families_of(problems: Problem | Sequence[Problem]) -> list[Problem]:
    listed = problems if isinstance(problems, list | tuple) else [problems]
    if not listed:
        raise InputError("problems is empty. Give at least one Problem.")
    return [instance(each, Problem, "problems", "a Problem or a list of them") for each in listed]


def check_names(settings: Mapping[str, Value]) -> None:
    for name in settings:
        if name not in SETTINGS:
            raise InputError(f"there is no setting '{name}'. {suggestion(name, SETTINGS)}")


def needs_a_folder(settings: Mapping[str, Value]) -> bool:
    """Returns True if any of these is about saved results, and not about the method."""
    check_names(settings)
    others = [name for name, value in settings.items() if name not in METHOD_SETTINGS and value is not None]
    if others and not {"out", "restart"} & set(others):
        raise InputError(f"{others[0]}= is for a job that saves its results. Add out=, or leave it out.")
    return bool(others)


def method_of(settings: Mapping[str, Value]) -> Method:
    check_one_size(settings)
    return Method(**{name: value for name, value in settings.items() if name in METHOD_SETTINGS})  # type: ignore[arg-type]
