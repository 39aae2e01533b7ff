"""Quadrature in one family's frame, over cells that the other family's kinks cut in two."""

import numpy as np

from ..arrays import Array
from ..expressions.compiler import Four, compiled
from ..parallel.runtime import Comm
from ..problem.law import Law
from . import quadrature_kernels as kernels
from .quadrature_kernels import BLOCK


class Quadrature:
    """`own` and `other` are padded by PAD nodes, and `part` is the fraction of a cell between them."""

    def __init__(self, law: Law, comm: Comm) -> None:
        self._parameters = law.values
        points, weights = np.polynomial.legendre.leggauss(law.gauss_points)
        x, w, zero = (points + 1) / 2, weights / 2, 0 * points
        # The rule is linear in the shift: these are its values at 0, and its slopes.
        self._rule_at_rest = np.r_[x, 1 + zero, x, zero, w, zero]
        self._rule_slope = np.r_[-x, x - 1, 1 - x, x, -w, w]
        self._work = np.zeros((10, BLOCK + 8))
        sizes = {"POINTS": law.gauss_points, "tuples": {"load_rule": 6 * law.gauss_points}}
        self._moments = compiled(kernels.add_moments, comm, law.program, **sizes)
        self._slopes = compiled(kernels.moment_slopes, comm, law.program, **sizes)

    def add_moments(self, own: Array, other: Array, part: float, mix: Four, out: Array) -> None:
        self._moments(own, other, self._rule(part), mix, self._parameters, self._work, out)

    def slopes(
        self, own: Array, other: Array, part: float, mix: Four, constants: Array, out: Array, offset: int = 0
    ) -> None:
        self._slopes(own, other, self._rule(part), mix, self._parameters, constants, self._work, out, offset)

    def _rule(self, part: float) -> Array:
        return self._rule_at_rest + part * self._rule_slope
