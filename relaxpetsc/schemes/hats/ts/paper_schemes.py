"""The paper's two one-step schemes, as a Python TS. Both step d(E a)/dt = E' a + g with E' explicit.

`paper-explicit` takes g at the old time. `semi-implicit` takes its linear part at the new time.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ....errors import InputError
from ....parallel.options import option
from ....problem.method import Method
from ..dae import Dae
from ..moving_mass import MovingMass
from ..scheme import HatSetup

NAMES = ("semi-implicit", "paper-explicit")
_PAPERS_SHARE = 0.1  # of epsilon and of the time to cross a cell; at the paper's half, `smooth` blows up
_GROWTH = 0.05  # allowed to the shortest waves in the time that relaxation takes to damp them


def adapt(method: Method) -> Method:
    """Returns the method with what they need, if -ts_type names one of them."""
    if (option("ts_type") or "").lower() not in NAMES:
        return method
    if (method.scheme or Dae.name).strip().lower() != Dae.name or method.regularisation == "signed":
        raise InputError(
            "the paper's one-step schemes need --scheme dae and a regularisation that is constant in time. "
            "Drop --scheme and --regularisation, or use -ts_type beuler or euler."
        )
    return replace(method, scheme=Dae.name, regularisation="constant")


def stable_step(setup: HatSetup) -> float:
    """An explicit E' feeds the shortest waves at a rate of order step (2 lambda / dx)^2.

    Relaxation must outweigh that, or else the run must end first.
    """
    epsilon, crossing = setup.epsilon, setup.mesh.spacing / (2 * setup.speed)
    exposure = min(epsilon, setup.problem.t_end or epsilon)
    return min(_PAPERS_SHARE * min(epsilon, crossing), _GROWTH * crossing**2 / exposure)


class PaperStep:
    def __init__(self, dae: MovingMass, name: str) -> None:
        self._dae, self._semi_implicit = dae, name == "semi-implicit"

    def step(self, ts: Any) -> None:
        dae, time, step = self._dae, ts.getTime(), ts.getTimeStep()
        epsilon = dae.setup.epsilon
        state, size = ts.getSolution().getArray().reshape(dae.rows, -1), dae.rows // 2
        right, forcing = np.empty_like(state), np.zeros_like(state)
        dae.apply_mass(time, state, right)
        dae.subtract_forcing(time, state, forcing)
        for first, second in ((row, size + row) for row in range(size)):
            moved = step * dae.moving_mass(time, state[second], slope=True)
            linear_part = (
                right[first] + 2 * dae.moving_mass(time, state[second]) if self._semi_implicit else None
            )
            right[first::size] += np.array([-moved, moved]) - step * forcing[first::size]
            if linear_part is not None:
                right[second] = (epsilon * right[second] + step * linear_part) / (epsilon + step)
        dae.solve_mass(time + step, right, state)
        ts.setTime(time + step)
