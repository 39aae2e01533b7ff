"""Solutions and predictions, as users hold them."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..accuracy.estimate import Estimate, estimate_frames
from ..arrays import Array
from ..errors import InputError
from ..parallel.ring import Ring
from ..parallel.runtime import MPI, EitherComm, communicator
from ..problem.problem import label
from ..reduction.protocol import Predicted
from ..results.frames_file import account_of, read_frames, restored_frames, restored_setups, write_frames
from ..results.solution_file import stored_setups
from ..stepping.frames import Frames
from ..stepping.watch import Watch
from .checks import PathLike, path_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Estimator = Callable[[], Estimate | None]
_MOST_PLOTTED = 4000


class Result:
    """Call it with x for u at the end time, or with x and one of `times`."""

    def __init__(self, frames: Frames, estimator: Estimator | None = None) -> None:
        setup = frames.setup
        self.frames, self._estimator = frames, estimator or (lambda: estimate_frames(frames, Watch()))
        self.problem, self.times, self.cells = setup.problem, frames.times, setup.grid.cells
        self.scheme, self.epsilon, self.speed, self.drift = (
            setup.kind.name,
            setup.epsilon,
            setup.speed,
            setup.law.drift,
        )
        self.steps, self.seconds, self.mass_drift = frames.steps, frames.seconds, frames.mass_drift

    def __call__(self, x: ArrayLike, t: float | None = None) -> Array:
        try:
            points = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"x must be a number or an array of them, not {type(x).__name__}.") from None
        if not np.isfinite(points).all():
            raise InputError("x holds a value that is not finite. Give real positions.")
        return self.frames(points.ravel(), _time(t)).reshape(points.shape)[()]

    def coefficients(self, t: float | None = None) -> Array:
        """The hats' coefficients, a row a family, at the nodes of `x`."""
        return self.frames.field(_time(t)).coefficients

    @property
    def x(self) -> Array:
        """The nodes, without the repeated end. A solution on several ranks gives each its own."""
        field = self.frames.field()
        return field.grid.nodes(field.ring.owned)

    @property
    def u(self) -> Array:
        """u at `x`, with a row for each of `times`."""
        return np.array([self.frames.fields(frame, None).nodal() for frame in range(len(self.times))])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.u, dtype)

    @property
    def effective_epsilon(self) -> float:
        return self.frames.setup.kind.effective_epsilon(self.frames.setup)

    @cached_property
    def _estimate(self) -> Estimate | None:
        return self._estimator()

    @property
    def estimated_error(self) -> float | None:
        """The L1 distance from the entropy solution at the end time, over that solution's variation."""
        return self._estimate.error if self._estimate else None

    @property
    def error_cause(self) -> str | None:
        """The main one: "epsilon", "grid", "step", or for a prediction "reduction"."""
        return self._estimate.cause if self._estimate else None

    def plot(self, t: float | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draws u at a saved time, or the last. New axes also get the initial data."""
        from ..results.figures import draw_profile

        x, time = (
            np.linspace(*self.problem.domain, min(4 * self.cells, _MOST_PLOTTED) + 1),
            self.frames.field(_time(t)).time,
        )
        initial = self.problem.profile.at_or_inside(x) if ax is None and time else None
        return draw_profile(
            ax, x, self(x, time), time, initial, label(self.problem).removeprefix(" for "), style
        )

    def save(self, path: PathLike, comm: EitherComm = None) -> None:
        """Writes a file of solution.h5's form. Collective."""
        ring = self.frames.field().ring
        ranks = ring.comm if isinstance(self, Solution) and comm is None else communicator(comm)
        write_frames(self.frames, path_of(path), ranks)

    @classmethod
    def load(cls, path: PathLike, member: int = 0, comm: EitherComm = None) -> Self:
        """From a saved file, or from a result folder. A prediction is read whole by each rank."""
        ranks = MPI.COMM_SELF if cls is Prediction else communicator(comm)
        if not isinstance(member, numbers.Integral):
            raise InputError(f"member must be an int, not {type(member).__name__}.")
        (frames,) = read_frames(path_of(path), [int(member)], ranks)
        if cls is Prediction and not isinstance(frames, Predicted):
            raise InputError(f"{path} holds a full solution, not a prediction. Use Solution.load.")
        return cls(frames)

    def __reduce__(self) -> tuple[Any, ...]:
        """As its file has it: functions become expressions or tables, and no communicator is kept."""
        fields = [self.frames.fields(frame, None) for frame in range(len(self.times))]
        if fields[0].ring.ranks > 1:
            raise InputError("a solution on several ranks cannot be pickled. Use its save and Solution.load.")
        states = np.array([field.coefficients for field in fields])
        return _unpickled, (
            type(self),
            stored_setups([self.frames.setup]),
            self.times,
            states,
            account_of(self.frames),
        )

    def __repr__(self) -> str:
        known = self.__dict__.get("_estimate")
        words = [self.scheme, f"{self.cells} cells", f"epsilon = {self.epsilon:.3g}"][
            : 2 + self.frames.setup.kind.relaxes
        ]
        words += [f"{len(self.times)} frame(s) to t = {self.times[-1]:g}", *self._more_words()]
        words += [f"estimated error {known.error:.1e}"] if known else []
        return f"<{type(self).__name__}{label(self.problem)}: {', '.join(words)}>"

    def _more_words(self) -> list[str]:
        return []


class Solution(Result):
    """A full model's result. It stays spread over the ranks, so each must make every call, with one x."""

    @property
    def step(self) -> float | None:
        return self.frames.step


class Prediction(Result):
    """A reduced model's result. Every rank holds all of it.

    `indicator` estimates the relative L2 error against the full model, and `indicator_of_variation` that
    over the norm of u less its mean. `flagged` says that the latter is too large to trust.
    """

    def __init__(self, frames: Frames, estimator: Estimator | None = None) -> None:
        super().__init__(frames, estimator)
        assert isinstance(frames, Predicted)
        self.coordinates, self.flagged = frames.coordinates, frames.flagged
        self.indicator_of_variation, self.indicator = frames.indicator

    def _more_words(self) -> list[str]:
        return [f"indicator {self.indicator_of_variation:.1e}", *["flagged"] * self.flagged]


def _time(t: float | None) -> float | None:
    if t is None or (np.ndim(t) == 0 and np.asarray(t).dtype.kind in "fiu"):
        return t
    raise InputError(f"t must be one of the saved times, not {type(t).__name__}. For all of them, use .u.")


def _unpickled(
    kind: type[Result], stored: Any, times: Array, states: Array, account: dict[str, Any]
) -> Result:
    (setup,) = restored_setups(stored[0], stored[1], [0])
    return kind(restored_frames(setup, times, states, account, Ring(MPI.COMM_SELF, setup.grid.cells)))
