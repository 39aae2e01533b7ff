"""How a reduced model's error and cost depend on its number of modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import RunError
from ..parallel.runtime import Comm
from ..stepping.watch import Watch
from .holdout import Tests, worst_error
from .protocol import ReducedModel


@dataclass(frozen=True)
class ModeTrial:
    """The worst relative L2 error at the end time, infinite after a blow-up, and the seconds a member.

    `error` is over the norm of u, and `error_of_variation` over that of u less its mean.
    """

    modes: int
    mean_modes: float
    error: float
    seconds: float
    error_of_variation: float = math.nan


def study_modes(
    model: ReducedModel, tests: Tests, modes: Sequence[int] | None, comm: Comm, watch: Watch
) -> list[ModeTrial]:
    most = max(1, *(max(window.modes) for window in model.windows))
    problems, trials = [problem for problem, _ in tests], []
    end = np.array([problems[0].t_end])
    for count in modes or sorted({math.ceil(most * 2 ** (-half / 2)) for half in range(8)}):
        smaller = model.truncated(count)
        error = worst_error(smaller, tests, comm, watch)
        try:
            seconds = smaller.predict(problems, end, comm, watch, warns=False)[0].seconds
        except RunError:
            seconds = math.nan
        trials.append(ModeTrial(count, smaller.mean_modes, error.of_size, seconds, error.of_variation))
    return trials
