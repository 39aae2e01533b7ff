"""The memory that a scheme's compiled operations work in."""

import numpy as np

from ....arrays import Array
from ....expressions.foreign import Workspace
from ....parallel.partition import Partition
from ..algebra.band import band_arrays
from ..basis.mass import projected
from ..basis.projection import hat_averages
from ..basis.quadrature import Quadrature
from ..basis.quadrature_kernels import PAD
from ..scheme import HatSetup, SemiDiscrete
from . import shared_kernels as places

_STAGES = 4096  # whose times are kept between two looks at them


class SerialScheme:
    rows = 2

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        assert issubclass(setup.kind, SemiDiscrete) and setup.kind.serial_kernels
        self.setup = setup
        self.partition = partition
        self.kind = setup.kind
        self.kernels = setup.kind.serial_kernels
        cells = partition.cells
        self.numbers = numbers = np.zeros(places.LOGGED + 1)
        numbers[: places.RHO] = setup.speed, setup.mesh.spacing, setup.epsilon, setup.has_source
        numbers[[places.RHO, places.SIGNED]] = self.kind.regularisation(setup, cells)
        numbers[[places.TIME, places.MASS_TIME]] = np.nan
        self._quadrature = Quadrature(setup.law, partition.comm)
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
            self.partition, hat_averages(setup.problem.profile, setup.equilibrium, setup.mesh, self.partition)
        )

    def stage_times(self) -> Array:
        """Returns the times at which a Jacobian was made since the last call."""
        count, self.numbers[places.STAGE_COUNT] = int(self.numbers[places.STAGE_COUNT]), 0
        return self.workspace.arrays[places.STAGES][:count]
