"""The parameters of least misfit, by SciPy's optimisers. Places are in the cube [-1, 1] of the ranges.

A shock that passes a gauge makes a step in the misfit, so a global search comes before any derivative.
A model with no fronts tries a few descents first, and needs that search only if they end apart.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution, least_squares
from scipy.stats import qmc

from ...arrays import Array
from ...tables.measurements import Measurements

FREEDOM = 4.0  # of the robust loss, which is the likelihood of Student's t
_NUDGE = 2e-3  # for derivatives: far above the ripple that a grid leaves in a result
_FIRST_NOISE = 0.05  # of a quantity's range, until the residuals show better
_OTHER_STARTS, _APART = 3, 0.4  # a start has no better place this near
_SAME = 0.02  # descents that end this near have found one minimum
_FAILED = 1e6  # the scaled residual of a member that could not be run


class Misfit:
    """Twice the negative log-likelihood. It remembers every member that it has been asked about."""

    def __init__(self, model: Callable[[Array], Array], data: Measurements, robust: bool) -> None:
        self._model, self._data, self.robust = model, data, robust
        self._places, self._residuals = list[Array](), list[Array]()
        # Each quantity has a noise of its own, and given uncertainties share one factor.
        kinds = np.where(data.sigma > 0, -1, data.quantity)
        self.groups = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        self._first = data.sigma.copy()
        for group in (group for group in self.groups if not data.sigma[group[0]]):
            values = data.value[group]
            self._first[group] = _FIRST_NOISE * (np.ptp(values) or np.abs(values).max() or 1.0)
        self.noise, self._is_judged = self._first.copy(), False

    def residuals(self, places: Array) -> Array:
        found = self._model(places) - self._data.value
        self._places.append(places.copy())
        self._residuals.append(found)
        return found

    def scaled(self, places: Array) -> Array:
        return np.nan_to_num(self.residuals(places) / self.noise, nan=_FAILED)

    def _costs(self, scaled: Array) -> Array:
        if not self.robust:
            return (scaled**2).sum(axis=1)
        if not self._is_judged:  # Student's loss needs the noise, and has flat tails that would hide the way
            return np.abs(scaled).sum(axis=1)
        return (FREEDOM + 1) * np.log1p(scaled**2 / FREEDOM).sum(axis=1)

    def __call__(self, places: Array) -> Array:
        return self._costs(self.scaled(places))

    def history(self) -> tuple[Array, Array]:
        """Returns all the places so far, and their costs by the present noise."""
        costs = [self._costs(np.nan_to_num(each / self.noise, nan=_FAILED)) for each in self._residuals]
        return np.concatenate(self._places), np.concatenate(costs)

    def best(self) -> Array:
        places, costs = self.history()
        return places[costs.argmin()]

    def judge_noise(self, place: Array) -> None:
        """Finds the noise from the residuals there. Given uncertainties are only ever raised."""
        ratios, count = self.residuals(place[None])[0] / self._first, len(self._data)
        for group in self.groups:
            size = np.sqrt(np.mean(ratios[group] ** 2))
            if self.robust:  # The median of |t| is 0.741. Data that mostly match exactly must not give 0.
                size = max(np.median(np.abs(ratios[group])) / 0.741, 0.01 * size)
            least = 1.0 if self._data.sigma[group[0]] else 1e-9
            self.noise[group] = self._first[group] * max(size * np.sqrt(count / (count - len(place))), least)
        self._is_judged = True

    def jacobian(self, place: Array) -> Array:
        """Returns the Jacobian of the scaled residuals, by differences that are computed together."""
        steps = _NUDGE * np.eye(len(place))
        ahead, behind = (place + steps).clip(-1, 1), (place - steps).clip(-1, 1)
        found = self.residuals(np.vstack([ahead, behind])) / self.noise
        return np.nan_to_num((found[: len(place)] - found[len(place) :]).T / (ahead - behind).diagonal())

    def refine(self, start: Array, steps: int) -> Array:
        """Returns where a descent from there ends."""
        with np.errstate(all="ignore"):  # a misfit may be level
            return least_squares(
                lambda place: self.scaled(place[None])[0],
                start,
                self.jacobian,
                bounds=(-1, 1),
                loss=("cauchy" if self._is_judged else "soft_l1") if self.robust else "linear",
                f_scale=np.sqrt(FREEDOM) if self._is_judged else 0.1,
                ftol=1e-4,
                max_nfev=steps,
            ).x


def _scout(misfit: Misfit, count: int, seed: int, power: int) -> Array:
    """Returns 2^power quasi-random places over the whole cube, the best first."""
    places = 2 * qmc.Sobol(count, seed=seed).random_base2(min(power, 9)) - 1
    return places[np.argsort(misfit(places), kind="stable")]


def _has_one_minimum(misfit: Misfit, count: int, seed: int) -> bool:
    """True if descents from three places that lie apart all end together."""
    scouted = _scout(misfit, count, seed, 2 + count)
    scouted = scouted[np.isfinite(misfit.residuals(scouted)).all(axis=1)]
    if len(scouted) < 3:
        return False
    starts = scouted[:1]
    for _ in range(2):  # each is the farthest from the others, of the better half
        some = scouted[: len(scouted) // 2 + 2]
        starts = np.vstack([starts, some[np.abs(some[:, None] - starts).max(axis=2).min(axis=1).argmax()]])
    first = misfit.refine(starts[0], 10)
    return all(np.abs(misfit.refine(start, 10) - first).max() < _SAME for start in starts[1:])


def expected_members(count: int, is_smooth: bool) -> int:
    """Roughly, for the progress that is shown."""
    if is_smooth:
        return int(2 ** min(2 + count, 9) + 60 * count)
    return int(2 ** min(4 + count, 9) + (10 + 6 * count) * (4 + 4 * count) + 60 * count)


def _search_widely(misfit: Misfit, scouted: Array, seed: int) -> None:
    count = scouted.shape[1]
    differential_evolution(
        lambda places: misfit(places.T),
        [(-1, 1)] * count,
        init=scouted[: 4 + 6 * count],
        maxiter=10 * count,
        tol=0.02,
        seed=seed,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    # Other starts show a second minimum, or a valley along which the data cannot choose.
    best = misfit.best()
    apart = np.abs(scouted[:, None] - np.vstack([best, scouted])).max(axis=2)
    others = [place for index, place in enumerate(scouted) if apart[index, : index + 1].min() > _APART]
    for start in (best, *others[:_OTHER_STARTS]):
        misfit.refine(start, 10)


def minimise(misfit: Misfit, count: int, seed: int, is_smooth: bool) -> bool:
    """Afterwards `misfit` knows its best place, and the noise. Returns False if no member could be run."""
    if not (is_smooth and _has_one_minimum(misfit, count, seed)):
        scouted = _scout(misfit, count, seed, 4 + count)
        if np.isnan(misfit.residuals(scouted[:1])).any():
            return False
        _search_widely(misfit, scouted, seed)
    for _ in range(2):
        misfit.judge_noise(misfit.best())
        misfit.refine(misfit.best(), 10)
    misfit.judge_noise(misfit.best())
    return True
