"""The grid of an aligned model's runs, if the user names none. The model is no better than they are."""

from __future__ import annotations

from collections.abc import Sequence

from ...convergence.richardson import Unmeasurable
from ...convergence.sizing import AIM, Size, Sizer, size_for_all
from ...errors import duration, listening, note
from ...parallel.runtime import MPI
from ...problem.method import Method
from ...problem.problem import Problem, with_parameters
from ...schemes import sizer_for
from ...schemes.planning import plan
from ...stepping.watch import Watch
from ..pod import DEFAULT_TOL, Reduction
from .curves import MOST_VERTICES

_USUAL = 4096  # for schemes whose error is not the grid's alone
_FEWEST, _MOST = 128, 2 * MOST_VERTICES
# The runs' noise limits the model too, so while they are cheap their error is kept to this share of --tol.
_FINER, _CHEAP_SECONDS = 1 / 8, 0.1
_MOST_SECONDS = 2.0  # for a run, so that forty take little over a minute


def cells_for(problems: Sequence[Problem], method: Method, reduction: Reduction, watch: Watch) -> int:
    """Returns the cells for a training, from pilot runs of the members at both ends of the ranges, which
    every rank makes.
    """
    if method.epsilon != 0 or not problems[0].t_end:  # only then is the error the grid's alone
        return _USUAL
    ends = [problems[0], problems[-1]]
    if ranges := reduction.ranges:
        ends = [
            with_parameters(problems[0], {name: each[end] for name, each in ranges.items()}) for end in (0, 1)
        ]
    with listening(lambda *_: True):  # the training says it all again
        sizers = [sizer_for(each.setup) for each in plan(ends, method.choosing(cells=_USUAL))]
        try:
            size = size_for_all(sizers, reduction.tol or DEFAULT_TOL, _MOST_SECONDS, MPI.COMM_SELF, watch)
        except Unmeasurable:  # its runs will say why
            return _FEWEST
    finer = min(size.cells / _FINER ** (1 / size.order), _USUAL)
    cells = max(
        _within(size, sizers[0], finer, _CHEAP_SECONDS), _within(size, sizers[0], size.cells, _MOST_SECONDS)
    )
    if AIM * size.cells > max(cells, _FEWEST):
        note(
            f"runs of {max(cells, _FEWEST)} cells may err by more than --tol. That would take --cells "
            f"{size.cells}, and {duration(size.seconds)} a run."
        )
    return max(cells, _FEWEST)


def _within(size: Size, sizer: Sizer, cells: float, seconds: float) -> int:
    """Up to that many cells, as far as a run takes no longer than this."""
    cells = min(cells, _MOST)
    while cells > _FEWEST and sizer.resized(size, cells).seconds > seconds:
        cells /= 1.1
    return min(sizer.resized(size, cells).cells, _USUAL if cells == _USUAL else _MOST)
