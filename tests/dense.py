"""The method's matrices by brute force: hats evaluated at quadrature points, and dense algebra."""

import numpy as np


def hats(cells, x):
    """phi_j(x) on [-1, 1], a row for each j."""
    distance = ((x + 1) * cells / 2 - np.arange(cells)[:, None] + cells / 2) % cells - cells / 2
    return np.maximum(0, 1 - np.abs(distance))


def families(cells, speed, time):
    """Both families' hats at Gauss points between all their kinks, and the weights."""
    nodes = -1 + 2 * np.arange(cells) / cells
    kinks = np.sort(np.r_[-1, 1, (np.r_[nodes + speed * time, nodes - speed * time] + 1) % 2 - 1])
    points, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(kinks)[:, None] / 2
    x = (kinks[:-1, None] + half * (1 + points)).ravel()
    return hats(cells, x - speed * time), hats(cells, x + speed * time), (half * weights).ravel()


def mass(cells, speed=1.0, time=0.0):
    plus, minus, weights = families(cells, speed, time)
    return plus * weights @ minus.T
