"""The memory that a scheme's compiled operations work in."""

import numpy as np

from ...arrays import Array
from ...basis.mass import projected
from ...basis.projection import hat_averages
from ...basis.quadrature import Quadrature
from ...basis.quadrature_kernels import PAD
from ...expressions.foreign import Workspace
from ...parallel.ring import Ring
from ..band import band_arrays
from ..protocol import SemiDiscrete, Setup
from . import ring_kernels as places

_STAGES = 4096  # whose times are kept between two looks at them


class SerialScheme:
    rows = 2

    def __init__(self, setup: Setup, ring: Ring) -> None:
        assert issubclass(setup.kind, SemiDiscrete) and setup.kind.serial_kernels
        self.setup, self.ring, self.kind, self.kernels = setup, ring, setup.kind, setup.kind.serial_kernels
        cells = ring.cells
        self.numbers = numbers = np.zeros(places.LOGGED + 1)
        numbers[: places.RHO] = setup.speed, setup.grid.spacing, setup.epsilon, setup.has_source
        numbers[[places.RHO, places.SIGNED]] = self.kind.regularisation(setup, cells)
        numbers[[places.TIME, places.MASS_TIME]] = np.nan
        self._quadrature = Quadrature(setup.law, ring.comm)
        self.workspace = Workspace(
            [
                numbers,
                self._quadrature.link,
                np.empty((2, cells + 2 * PAD)),
                np.zeros((2, 7, cells + 3)),
                np.zeros(7),
                np.empty((3, 2 * cells + 2 * places.HALO)),
                np.empty((5, 7)),
                np.empty(_STAGES),
                *band_arrays(self.kind.band_rows * cells),
                *band_arrays(cells),
            ]
        )

    def initial(self) -> Array:
        setup = self.setup
        return projected(
            self.ring, hat_averages(setup.problem.profile, setup.equilibrium, setup.grid, self.ring)
        )

    def stage_times(self) -> Array:
        """Those at which a Jacobian was made since the last call."""
        count, self.numbers[places.STAGE_COUNT] = int(self.numbers[places.STAGE_COUNT]), 0
        return self.workspace.arrays[places.STAGES][:count]
