"""One problem of size one, restated in other units and on other levels."""

from dataclasses import dataclass

import numpy as np
from truth import X

import relaxpetsc as rp


@dataclass(frozen=True)
class Units:
    """x = length (origin + X), t = time T and u = height (level + U)."""

    length: float = 1.0
    time: float = 1.0
    height: float = 1.0
    origin: float = 0.0
    level: float = 0.0

    def problem(self, damping=0, linear=False, jump=0.3):
        """All sizes are parameters, so that one compiled kernel serves. The amplitude is `a`."""
        plain_u, plain_x = "(u/H - level)", "(x/L - origin)"
        return rp.Problem(
            flux=f"H*L/T * {plain_u}" if linear else f"H*L/T * {plain_u}^2/2",
            source=f"-k*H/T * {plain_u}" if damping else None,
            initial=f"H*(level + 0.5 + a*sin(pi*{plain_x}) + {jump}*box({plain_x}, 0.11, 0.52))",
            domain=(self.length * (self.origin - 1), self.length * (self.origin + 1)),
            t_end=0.4 * self.time,
            parameters={"L": self.length, "T": self.time, "H": self.height, "a": 1}
            | {"origin": self.origin, "level": self.level}
            | ({"k": damping} if damping else {}),
        )

    def plain(self, solution):
        return solution(self.length * (self.origin + X)) / self.height - self.level


def _drawn(random):
    return Units(*10 ** random.uniform(-9, 9, 3), *random.choice([-1, 1], 2) * 10 ** random.uniform(0, 5, 2))


_RANDOM = np.random.default_rng(9)
CHANGES = [Units(1e9, 1e-9, 1e9), Units(1e-9, 1e9, 1e-9), *(_drawn(_RANDOM) for _ in range(4))]
