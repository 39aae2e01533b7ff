"""How well the data fix the parameters. Places are in the cube [-1, 1] of the ranges.

A Jacobian would mislead: it sees nothing of a shock between two measurements, and far too much of one at a
measurement. So the likelihood itself is integrated, by adaptive importance sampling at quasi-random points.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from ...arrays import Array
from .search import Misfit

_ROUNDS = 10
_LEAST_FREEDOM = 5  # that redundancy leaves, since even a wholly smooth misfit says something
_WIDER = 1.4  # a proposal, than what it is to cover
_FLAT = 3.0  # the inverse variance of an even spread over [-1, 1]
_PARABOLA = 0.25  # of the misfit's rise, which is an eighth of an interval's width


class Spread(NamedTuple):
    """The 95% intervals. They are `settled` if the sampling converged."""

    lows: Array
    highs: Array
    correlations: Array
    settled: bool


def redundancy(scaled: Array, series: Sequence[Array], parameters: int) -> float:
    """Returns how many measurements say as much as one, from the correlation of neighbours' residuals."""
    bounded = scaled.clip(-3, 3)
    first, second = (
        np.concatenate([bounded[each[part]] for each in series]) for part in (slice(-1), slice(1, None))
    )
    if len(first) < 4 or not first.any() or not second.any():
        return 1.0
    likeness = min(first @ second / np.sqrt((first @ first) * (second @ second)), 1 - 2 / len(first))
    most = max(len(scaled) / (parameters + _LEAST_FREEDOM), 1.0)
    return float(min((1 + likeness) / (1 - likeness), most)) if likeness > 2 / np.sqrt(len(first)) else 1.0


def _weights(logs: Array, fewest: float) -> tuple[Array, float, bool]:
    """Flattened, if need be, until they count as `fewest` points. Also that count, and whether they were."""
    for halvings in range(200):
        weights = np.exp((logs - logs.max()) / 2 ** (halvings / 2))
        weights /= weights.sum()
        if (count := 1 / (weights @ weights)) >= min(fewest, 0.9 * len(logs)):
            break
    return weights, float(count), halvings > 0


def _first_covariance(misfit: Misfit, best: Array, heat: float) -> Array:
    """Returns the Jacobian's covariance, widened to the furthest members of the search that are within two
    deviations.
    """
    jacobian, (places, costs) = misfit.jacobian(best), misfit.history()
    linear = np.linalg.pinv(jacobian.T @ jacobian / heat + _FLAT * np.eye(len(best)), hermitian=True)
    near = places[costs <= costs.min() + 4 * heat] - best
    furthest = near[np.abs(near).argmax(axis=0)]
    return linear + furthest.T @ furthest / (4 * len(best))


def _moments(misfit: Misfit, best: Array, heat: float, seed: int) -> tuple[Array, Array, bool]:
    """Returns the mean and covariance of the likelihood, to the power 1 / `heat`, over the cube."""
    size, mean, covariance = len(best), best, _first_covariance(misfit, best, heat)
    engine = stats.qmc.MultivariateNormalQMC(np.zeros(size), seed=seed)
    places, costs, proposals = np.empty((0, size)), np.empty(0), []
    for _ in range(_ROUNDS):
        values, axes = np.linalg.eigh(covariance)
        root = _WIDER * axes * np.sqrt(values.clip(1e-24 + 1e-14 * values.max()))
        proposals.append((mean, root))
        drawn = mean + engine.random(2 ** min(4 + size, 7 + size // 4)) @ root.T
        if not len(drawn := drawn[np.abs(drawn).max(axis=1) <= 1]):
            covariance = covariance / 4
            continue
        places, costs = np.vstack([places, drawn]), np.r_[costs, misfit(drawn)]
        densities = [
            -(np.linalg.solve(each, (places - centre).T) ** 2).sum(axis=0) / 2 - np.linalg.slogdet(each)[1]
            for centre, each in proposals
        ]
        weights, count, flattened = _weights(-costs / (2 * heat) - logsumexp(densities, axis=0), 3 + 2 * size)
        mean = weights @ places
        covariance = np.einsum("k,ki,kj->ij", weights, places - mean, places - mean)
        widest = np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, covariance).T)).max()
        if not flattened and widest < 0.75 and count > 25 + 15 * size:
            return mean, covariance, True
    return mean, covariance, False


def _as_a_parabola(misfit: Misfit, best: Array, heat: float) -> tuple[Array, Array, bool] | None:
    """Returns the Jacobian's moments, if the misfit rises as they say two deviations out on every axis."""
    jacobian = misfit.jacobian(best)
    curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian / heat + _FLAT * np.eye(len(best)))
    steps = 2 * (axes / np.sqrt(curvatures)).T
    if np.abs(best + 2 * np.r_[steps, -steps]).max() > 1:
        return None
    lowest, *others = misfit(np.vstack([best, best + steps, best - steps]))
    is_true = np.abs((np.array(others) - lowest) / (4 * heat) - 1).max() < _PARABOLA
    return (best, steps.T @ steps / 4, True) if is_true else None


def spread_of(misfit: Misfit, heat: float, seed: int, is_smooth: bool) -> Spread:
    """`heat` is the measurements' redundancy. A model that `is_smooth` may need no sampling."""
    found = _as_a_parabola(misfit, misfit.best(), heat) if is_smooth else None
    mean, covariance, settled = found or _moments(misfit, misfit.best(), heat, seed)
    deviations = np.sqrt(covariance.diagonal()) + 1e-300
    quantile = stats.t.ppf(0.975, max(len(misfit.noise) / heat - len(mean), 1))
    # Whatever was found to fit as well belongs in the interval, however far off it is.
    places, costs = misfit.history()
    as_good = places[costs <= costs.min() + heat * quantile**2]
    return Spread(
        np.minimum(mean - quantile * deviations, as_good.min(axis=0)).clip(-1, 1),
        np.maximum(mean + quantile * deviations, as_good.max(axis=0)).clip(-1, 1),
        covariance / deviations / deviations[:, None],
        settled,
    )
