"""Quadrature in one family's frame, over cells that the other family's kinks cut in two."""

from functools import cache

import numpy as np

from ....arrays import Array
from ....expressions.compiler import compiled
from ....parallel.runtime import Comm
from ....problem.law import Law
from . import quadrature_kernels as kernels
from .quadrature_kernels import RULE, TILE


@cache
def _gauss_rule(count: int) -> Array:
    """The rule is linear in the shift. These are its values at 0, and its slopes."""
    points, weights = np.polynomial.legendre.leggauss(count)
    x, w, zero = (points + 1) / 2, weights / 2, 0 * points
    return np.array([np.r_[x, 1 + zero, x, zero, w, zero], np.r_[-x, x - 1, 1 - x, x, -w, w]])


class Quadrature:
    """Compiles a law's integrals. `link` holds the addresses by which any kernel can then call them."""

    def __init__(self, law: Law, comm: Comm) -> None:
        points = law.gauss_points
        self._parameters, self._tile = law.values, np.zeros(TILE)
        self._tile[RULE + 1 :, : 6 * points] = _gauss_rule(points)
        self.functions = [
            compiled(kernel, comm, law.program, POINTS=points, tuples={"load_rule": 6 * points})
            for kernel in (kernels.moments, kernels.slopes)
        ]
        addresses = [getattr(each, "address") for each in self.functions]  # noqa: B009
        self.link = np.array([*addresses, self._parameters.ctypes.data, self._tile.ctypes.data], float)
