"""What a run's errors are measured against: the greatest variation of each quantity's wave.

The variation of a quantity is its mean distance from its mean, or half the range of that mean over the run if
that is more. Over a bed, or with friction, much of that may be a profile that never moves. The wave is then
what has changed since the start, if that is less.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.algebra import ZERO, at, together
from ..problem.problem import Problem
from ..problem.system import System
from ..stepping.history import History, sample_shares

FADED = 0.01  # of the greatest variation: the least scale at the end time, once the waves have left
_ROUND_OFF = 1e-9  # of a quantity's size; with less variation than this it counts as constant
# A quantity such as the pressure across a contact may stay level while the variables move. Its scale is at
# least this share of what their variations could do to it.
_DERIVED = 0.1
_SHRINKING = 0.7  # a change since the start that falls so, as the cells double, is the grid's and no wave
# Of a quantity's greatest change anywhere. A probe that sees less than the first is not reached by the wave,
# and is judged as if it saw more: the second, if it sees nothing.
_FAINT, _UNREACHED = 0.05, 0.25
_UNSEEN = 1e-4  # of its level, which such a probe is judged by if that is more; no figure shows less
_SHALLOW = (
    0.01  # of the depth's greatest change. Thinner water counts the less, since it has no real velocity
)
_FLUX_POINTS = 256


class Scales(NamedTuple):
    """By quantity, and for the probes by quantity and place. Under `shallow`, depths count as partly dry."""

    fields: Array
    probes: Array
    shallow: float


def variation(values: Array) -> Array:
    """Of each quantity, from values by time, quantity and point."""
    means = values.mean(axis=2, keepdims=True)
    return np.maximum(np.abs(values - means).mean(axis=2).max(axis=0), np.ptp(means[..., 0], axis=0) / 2)


def _change(values: Array) -> Array:
    return np.abs(values - values[0]).mean(axis=2).max(axis=0)


def has_profile(problem: Problem) -> bool:
    """Whether it can have a steady state that is not uniform."""
    return not problem.is_plain and _has_profile(problem.system.system, *problem.system.zeros)


@lru_cache(maxsize=32)
def _has_profile(system: System, *zeros: str) -> bool:
    flux, source = (at(trees, dict.fromkeys(zeros, ZERO)) for trees in (system.flux, system.source))
    return "x" in together(flux).names or not all(tree.equals(0) for tree in source)


def is_steady(problem: Problem, coarser: History, finest: History) -> bool:
    """Whether it starts from a steady state, so that all which changes is the grid's own error."""
    if problem.system.signals(problem.t_end):
        return False
    variables = slice(len(problem.variable_names))
    before, now = (_change(each.values[:, variables]) for each in (coarser, finest))
    noise = _ROUND_OFF * natural_sizes(problem, finest)[variables]
    return bool((now <= before * _SHRINKING ** np.log2(finest.cells / coarser.cells) + noise).all())


def wetness(problem: Problem, values: Array, shallow: float) -> Array:
    """Weights for values whose second axis is of quantities. The variables always count in full."""
    weights, ground = np.ones(values.shape), problem.system.system.ground
    assert ground
    weights[:, len(problem.variable_names) :] = (values[:, ground.variable, None] / shallow).clip(0, 1)
    return weights


def _shallow(problem: Problem, values: Array) -> float:
    """The depth under which water counts the less, or zero if there is none so thin."""
    if problem.is_plain or not (ground := problem.system.system.ground):
        return 0.0
    depths = values[:, ground.variable]
    shallow = _SHALLOW * float(np.abs(depths - depths[0]).max())
    return shallow if depths.min() < shallow else 0.0


def _fluxes(problem: Problem, history: History) -> Array:
    """Each variable's flux over the greatest speed, by time, variable and some of the points."""
    law, count = problem.system, len(problem.variable_names)
    some = slice(None, None, max(history.values.shape[2] // _FLUX_POINTS, 1))
    x = law.domain[0] + np.ptp(law.domain) * sample_shares(history.values.shape[2])[some]
    state = history.values[:, :count, some].swapaxes(0, 1)
    *flux, speeds = np.nan_to_num(law([*law.system.flux, law.system.speed], x, history.times[:, None], state))
    return np.stack(flux, axis=1) / (speeds.max() or 1.0)


def _with_derived(problem: Problem, history: History, own: Array, floors: Array, share: float) -> Array:
    """Raises each variable's size in `own` to its floor, and the other quantities' in keeping."""
    law, count = problem.system, len(problem.variable_names)
    sizes, mean = np.maximum(own[:count], floors), history.values[:, :count].mean(axis=(0, 2))
    states = mean[:, None] + np.c_[np.zeros(count), np.diag(sizes)]
    found = law(law.system.quantities.values(), np.mean(law.domain), history.times[-1], states)
    moved = np.nan_to_num(np.abs(found[:, 1:] - found[:, :1]), posinf=0).sum(axis=1)
    return np.r_[sizes, np.maximum(own, share * moved)[count:]]


def natural_sizes(problem: Problem, history: History) -> Array:
    """For each quantity, a size to which its round-off is in proportion, even if it is zero."""
    sizes = np.abs(history.values).mean(axis=2).max(axis=0)
    if problem.is_plain:
        return sizes
    return _with_derived(
        problem, history, sizes, np.abs(_fluxes(problem, history)).mean(axis=2).max(axis=0), 1.0
    )


def scales_of(problem: Problem, history: History, is_wave: bool, probes: Array | None) -> Scales:
    """With `is_wave`, what has not changed since the start is left out."""

    def measure(values: Array) -> Array:
        return np.minimum(variation(values), _change(values)) if is_wave else variation(values)

    values, shallow = history.values, _shallow(problem, history.values)
    values = values * wetness(problem, values, shallow) if shallow else values
    fields, sizes = measure(values), natural_sizes(problem, history)
    if not problem.is_plain:  # a steady discharge is level, but its flux is not
        fields = _with_derived(problem, history, fields, measure(_fluxes(problem, history)), _DERIVED)
    fields = np.where(fields > _ROUND_OFF * sizes, fields, np.where(sizes > 0, sizes, 1.0))
    if probes is None:
        return Scales(fields, np.empty((len(fields), 0)), shallow)
    series = probes * wetness(problem, probes[None], shallow)[0] if shallow else probes
    greatest = np.maximum(np.abs(values - values[0]).max(axis=(0, 2)), fields)
    return Scales(fields, probe_scales(series, greatest), shallow)


def probe_scales(series: Array, greatest: Array) -> Array:
    """For series by quantity, place and even time. `greatest` is each quantity's greatest change anywhere."""
    # A series that leaps at the start and then stays has its first value to vary from.
    levels, ranges = (series.mean(axis=2, keepdims=True), series[..., :1]), np.ptp(series, axis=2)
    varying = np.max([np.abs(series - level).mean(axis=2) for level in levels], axis=0)
    faint = _FAINT * greatest[:, None]
    nothing = np.maximum(_UNREACHED * greatest[:, None], _UNSEEN * np.abs(levels[0][..., 0]))
    # A wave's variation is about a quarter of its range.
    return np.where(ranges > faint, varying, (ranges + nothing * (1 - ranges / faint)) / 4)
