"""Exact solutions: the entropy solution by Lax and Oleinik's formula, and transport by characteristics."""

import numpy as np

from ...arrays import Array
from ...errors import InputError, RunError, quoted
from ...problem.profile import Profile
from .scheme import HatSetup

_FEET = 2**16
_MOST_FEET = 2**21
_CHUNK = 2**16


def check_exact(setup: HatSetup) -> None:
    if not setup.kind.relaxes:
        return
    if setup.law.has_source:
        raise InputError("no exact solution is known with a source. Use --reference finite-volume.")
    if setup.law.curvature(setup.u_range) is None:
        raise InputError(
            f"the flux {quoted(setup.problem.flux_formula)} is neither convex nor concave on the data's "
            "range, which --reference exact needs. Use --reference finite-volume."
        )


def exact(setup: HatSetup, time: float, x: Array) -> Array:
    """u at rising points x of the domain."""
    check_exact(setup)
    if not setup.kind.relaxes:
        return _along_characteristics(setup, time, x)
    if time == 0 or not len(x):
        return setup.problem.profile(x)
    return _lax_oleinik(setup, time, x)


def _along_characteristics(setup: HatSetup, time: float, x: Array) -> Array:
    from scipy.integrate import solve_ivp

    start = setup.mesh.domain[0]
    u = np.array(setup.problem.profile(start + (x - setup.speed * time - start) % setup.mesh.length))
    for first in range(0, len(u) if setup.law.has_source and time else 0, _CHUNK):
        part = u[first : first + _CHUNK]
        atol = 1e-14 * (max(map(abs, setup.u_range)) or 1.0)
        path = solve_ivp(
            lambda _, w: setup.law("source", w),
            (0, time),
            part,
            "DOP853",
            [time],
            rtol=1e-12,
            atol=atol,
        )
        if not path.success:
            raise RunError(f"the exact solution blows up before t = {time:g}. Lower --t-end.")
        part[:] = path.y[:, 0]
    return u


def _graph(profile: Profile) -> tuple[Array, Array]:
    """One period of the data as a fine polygon, whose jumps are vertical lines with many vertices."""
    y = profile.scan(_FEET)
    u = profile(y)
    rise, (start, end) = np.ptp(u) / 2**13, profile.domain
    while len(y) < _MOST_FEET:
        steep = np.flatnonzero((np.abs(np.diff(u)) > rise) & (np.diff(y) > 16 * np.spacing(max(-start, end))))
        if not len(steep):
            break
        middles = (y[steep] + y[steep + 1]) / 2
        y, u = np.insert(y, steep + 1, middles), np.insert(u, steep + 1, profile(middles))
    y, u = np.r_[y, y[0] + end - start], np.r_[u, u[0]]
    rise = max(rise, np.abs(np.diff(u)).sum() / _MOST_FEET, 1e-300)
    vertices = np.r_[0, np.cumsum(np.maximum(1, np.ceil(np.abs(np.diff(u)) / rise)))]
    every = np.arange(vertices[-1] + 1)
    return np.interp(every, vertices, y), np.interp(every, vertices, u)


def _lax_oleinik(setup: HatSetup, time: float, x: Array) -> Array:
    """Move the graph along characteristics; where it folds, keep the branch of least potential.

    The potential is the integral of u in x, which solves a Hamilton-Jacobi equation. For a concave
    flux the greatest is kept.
    """
    law, length = setup.law, setup.mesh.length
    y, u = _graph(setup.problem.profile)
    places = y + time * law.seen_from(0.0)("flux_slope", u)
    level = (u.min() + u.max()) / 2  # left in, it would drown the potential's differences
    u = u - level
    # Integrating along the moved graph keeps the potential true across jumps and corners of f.
    potential = np.r_[0, np.cumsum(np.diff(places) * (u[1:] + u[:-1]) / 2)]
    sign = law.curvature(setup.u_range) or 1
    forward = np.flatnonzero(np.diff(places) > 0)
    periods = np.floor((places - x[0]) / length)
    ahead = (periods * len(x) + np.searchsorted(x, places - periods * length)).astype(int)
    counts = np.maximum(ahead[forward + 1] - ahead[forward], 0)
    side = np.repeat(forward, counts)
    period, target = np.divmod(
        ahead[side] + np.arange(len(side)) - np.repeat(np.cumsum(counts) - counts, counts), len(x)
    )
    along = x[target] + period * length - places[side]
    values = u[side] + (u[side + 1] - u[side]) * (along / (places[side + 1] - places[side])).clip(0, 1)
    cost = potential[side] + along * (u[side] + values) / 2 - period * potential[-1]
    order = np.lexsort((sign * cost, target))
    found, first = np.unique(target[order], return_index=True)
    return level + np.interp(x, x[found], values[order[first]])
