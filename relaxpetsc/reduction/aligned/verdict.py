"""How good an aligned model is over its ranges, and what its training says of that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import warn
from .batch import FLAGGED
from .frames import Event
from .model import AlignedModel

_NAME_PLACES = "If only some places matter, train with --probe for those."


class Pilot(NamedTuple):
    """The worst estimates of each member: over the frames, between them, at the end, and at the probes."""

    at_frames: Array
    between: Array
    last: Array
    at_probes: Array | None

    def judged(self, tol: float) -> Array:
        """Returns what the training is to bring under `tol`.

        With probes the end time need only escape the flag.
        """
        if self.at_probes is None:
            return self.at_frames
        return np.maximum(self.at_probes, self.last * min(tol / FLAGGED, 1.0))

    @property
    def worst(self) -> dict[str, float]:
        named = {"end": self.last, "frames": self.at_frames, "between_frames": self.between}
        named |= {} if self.at_probes is None else {"probes": self.at_probes}
        return {name: float(errors.max()) for name, errors in named.items()}


def pilot_run(model: AlignedModel, values: Array) -> Pilot:
    times = np.unique(np.concatenate([window.times for window in model.windows]))
    at_frames, between, last = (
        model.errors(values, t)[:, 0] for t in (times, (times[1:] + times[:-1]) / 2, times[-1:])
    )
    at_probes = model.series_errors(values, [*model.series], times[-1])[:, 0] if model.series else None
    return Pilot(at_frames, between, last, at_probes)


def verdict(
    errors: Pilot, runs: int, budget: int | None, tol: float, missed: Sequence[Event], is_driven: bool
) -> tuple[dict[str, Any], list[str]]:
    """Returns how a training went, for the summary and in words.

    There is a `budget` of runs if the training chose them.
    """
    worst, judged, has_probes = errors.worst, float(errors.judged(tol).max()), errors.at_probes is not None
    found: dict[str, Any] = {"worst_indicator": worst}
    at_probes = f"{worst['probes']:.1e} at the probes, " if has_probes else ""
    lines = [
        f"greatest indicator in the ranges: {at_probes}{worst['end']:.1e} at the end time, "
        f"{worst['frames']:.1e} at any frame, {worst['between_frames']:.1e} between frames; "
        f"over {FLAGGED:g} is flagged"
    ]
    if budget is not None:
        found["stopped_by"] = "tol" if judged <= tol else "max_runs"
        if judged <= tol:
            lines.append(f"reached --tol {tol:g} with {runs} runs, of at most {budget}")
        else:
            lines.append(f"stopped at --max-runs {budget}, short of --tol {tol:g}")
            warn(
                f"after {runs} runs the indicator is still up to {judged:.1e} ({worst['end']:.1e} at the end "
                f"time), over --tol {tol:g}. Raise --max-runs or --cells, or narrow the ranges."
                + f" {_NAME_PLACES}"
                * (is_driven and not has_probes)
            )
    if missed and not has_probes:
        warn(
            f"{len(missed)} short event(s) in the data, the first from t = {missed[0].start:.6g}, fall "
            f"between the model's frames, and predictions then are flagged. {_NAME_PLACES}"
        )
    elif worst["between_frames"] > max(FLAGGED, 2 * worst["frames"]) and not has_probes:
        lines.append("the waves change too fast for the frames; more --windows would lower that last figure")
    return found, lines
