"""Norms of the difference between a solution and another."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..arrays import Array


@dataclass(frozen=True)
class Errors:
    """Norms over the domain of the difference from the solution named by `against`.

    `relative_l2` is over that solution's norm, and the last two over the same norm of it less its mean.
    """

    against: str
    l1: float
    l2: float
    max: float
    relative_l2: float
    l1_of_variation: float = math.nan
    l2_of_variation: float = math.nan


@dataclass(frozen=True)
class Reference:
    """`near` gives its values at this rank's points, in cells of the grid it is compared on."""

    name: str
    near: Callable[[Array], Array]


def varying(variation: float, size: float) -> float:
    """Returns what an error is measured against: a norm of u less its mean, or of u itself if that is
    constant.
    """
    return variation if variation > 1e-12 * size else size or 1.0
