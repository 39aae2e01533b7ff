"""What the error estimate must know of staggered cells."""

from functools import cached_property

import numpy as np

from ...convergence.estimator import Doubt, Estimator
from ...mesh.field import Field
from ...stepping.history import History
from .jumps import jump_warning
from .resolution import unread_by_probes, unresolved
from .setup import CellSetup
from .variation import SystemVariation

_STILL_THERE = 0.5  # of the initial variation; with less, the waves have left or died down


class CellEstimator(Estimator):
    setup: CellSetup

    @cached_property
    def variation(self) -> SystemVariation:
        return SystemVariation(self.setup.problem)

    def end_tells_all(self) -> bool:
        """It does not with probes, data in t, a profile that hides the waves, or dry ground."""
        setup, ground = self.setup, self.setup.law.system.ground
        is_dry = ground and setup.law.scan[1][ground.variable].min() <= 0
        return not (setup.method.probe or setup.signals or self.variation.has_profile or is_dry)

    def vouches_by_its_end(self, field: Field) -> bool:
        """It does so long as its waves have not left."""
        initial = self.setup.law.scan[1]
        at_first = np.abs(initial - initial.mean(axis=1, keepdims=True)).mean(axis=1) * self.setup.mesh.length
        return self.end_tells_all() and bool(
            (np.array(self.variation.at_the_end(field)) > _STILL_THERE * at_first).all()
        )

    def unresolved(self, history: History | None) -> Doubt | None:
        return unresolved(self.setup, history)

    def blind_spots(self) -> list[str]:
        return [each for each in (jump_warning(self.setup), unread_by_probes(self.setup)) if each]
