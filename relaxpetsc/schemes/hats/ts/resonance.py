"""Warns of a fixed step whose stages keep landing near the mass matrix's singular times."""

import numpy as np

from ....arrays import Array
from ....errors import warn
from ..scheme import HatSetup, SemiDiscrete

_RESONANT, _RECENT_STAGES = 6, 40  # by chance, one stage in fifty falls near a singular time


class Resonance:
    """`step` is 0 if it adapts."""

    def __init__(self, setup: HatSetup, step: float) -> None:
        assert issubclass(setup.kind, SemiDiscrete)
        self._setup, self._kind, self._step = setup, setup.kind, step
        self._stages, self._near_misses = 0, list[int]()

    def see(self, times: Array) -> None:
        """The next stages."""
        if not self._step:
            return
        for stage in np.flatnonzero(self._kind.near_singular(self._setup, times, self._step)).tolist():
            misses = self._near_misses = [*self._near_misses[1 - _RESONANT :], self._stages + stage]
            if len(misses) == _RESONANT and misses[-1] - misses[0] < _RECENT_STAGES:
                warn(
                    f"steps of {self._step:g} keep landing near the singular times, which can amplify the "
                    "shortest waves. Leave the step to the default, or use --scheme galerkin."
                )
                self._step = 0.0
                return
        self._stages += len(times)
