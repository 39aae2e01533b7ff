"""What the time steppers need of a scheme. States have a row a family and a column a local node."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from ...arrays import Array, even
from ...errors import InputError
from ...mesh.interval import IntervalMesh
from ...parallel.partition import Partition
from ...parallel.spread import USEFUL_CELLS_A_RANK
from ...problem.law import Interval, Law
from ...problem.method import Method
from ...problem.problem import Problem
from ...stepping.discretisation import Discretisation
from .algebra.stencils import Stencils
from .basis.field import Families, HatField
from .basis.mass import MassInverse, projected
from .basis.projection import Equilibrium, hat_averages

# A result jumps a little where a default step changes. This factor keeps those places further from
# round values of the parameters than the steps of a finite difference.
OFF_ROUND = 1.0001
# On the case `smooth` these keep the step's error under the grid's up to N = 640, and far under epsilon's.
_COURANT, _STEPS_A_LAP = 0.64, 2000
_SOURCE_SHARE = 0.05  # of the source's time, for a step


@dataclass(frozen=True, eq=False)
class HatSetup(Discretisation):
    """One problem with every choice made. `bounds` hold u up to the end time, if it can be bounded."""

    kind: type[HatScheme]
    law: Law

    speed: float = 0.0  # type: ignore[assignment]
    bounds: Interval | None = None

    meshes = (IntervalMesh,)

    @cached_property
    def mesh(self) -> IntervalMesh:
        return IntervalMesh(self.problem.domain, self.method.cells)

    @property
    def default_step(self) -> float:
        return self.kind.default_step(self)

    @property
    def effective_epsilon(self) -> float:
        return self.kind.effective_epsilon(self)

    @property
    def drift(self) -> float:
        return self.law.drift

    @property
    def has_source(self) -> bool:
        return self.law.has_source

    @property
    def periodic_mesh(self) -> IntervalMesh:
        """The mesh of the hats."""
        return self.mesh

    @cached_property
    def families(self) -> Families:
        return self.kind.families(self.speed).carried(self.law.drift)

    @property
    def u_range(self) -> Interval:
        return self.bounds or self.problem.profile.range

    @cached_property
    def source_rate(self) -> float:
        """The fastest rate at which the source changes u."""
        return self.law.fastest_source(self.u_range)

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """The greatest magnitude of the families' values, and the greatest range of one of them."""
        values = self.equilibrium(even(*self.u_range, 65))
        lows, highs = np.minimum.reduce(values, 1).tolist(), np.maximum.reduce(values, 1).tolist()
        return max(*highs, -min(lows)), max(high - low for low, high in zip(lows, highs, strict=True))

    def equilibrium(self, u: Array) -> Array:
        return self.kind.equilibrium(self.law, self.speed, u)

    def field(self, partition: Partition, time: float, coefficients: Array) -> HatField:
        return HatField(self.mesh, partition, self.families, time, coefficients)


class HatScheme(ABC):
    """The class methods' defaults are those of the relaxation system."""

    name: str
    relaxes = True
    speed_margin = 1.1  # room for the overshoots of a Galerkin method
    bytes_a_node = 500
    useful_cells = USEFUL_CELLS_A_RANK

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        self.setup, self.partition = setup, partition

    @classmethod
    def resolve(cls, method: Method, problems: Sequence[Problem]) -> Method:
        """Returns the method with the defaults that this scheme can fill in before epsilon is known."""
        if method.epsilon == 0:
            raise InputError(
                f"--scheme {method.scheme} needs a positive --epsilon. "
                "For the entropy solution, --epsilon 0, use --scheme lumped."
            )
        return method

    @classmethod
    def complete(cls, method: Method, length: float) -> Method:
        """Returns the method with the rest, on a domain of this length."""
        return method

    @classmethod
    def is_sharpest_on_nodes(cls, method: Method) -> bool:
        """Returns True if its shocks are so sharp that reading the hats between their nodes would
        blur them.
        """
        return False

    @classmethod
    def for_snapshots(cls, method: Method) -> Method:
        """Returns the method as it must be to train a reduced model."""
        return method

    @classmethod
    def remedy(cls, setup: HatSetup, step: float) -> str:
        """Returns what to change if a run blows up."""
        return f"Lower -ts_dt from {step:.3g}, or raise --cells or --epsilon."

    @classmethod
    def adapt_law(cls, law: Law, method: Method) -> Law:
        """Returns the law that this scheme really solves."""
        return law.seen_from(method.drift or 0.0)

    @classmethod
    def families(cls, speed: float) -> Families:
        return Families.relaxed(speed)

    @classmethod
    def equilibrium(cls, law: Law, speed: float, u: Array) -> Array:
        """Returns the families' values in equilibrium."""
        flux, carried = law("flux", u), speed * u
        return np.array([flux + carried, flux - carried])

    @classmethod
    def effective_epsilon(cls, setup: HatSetup) -> float:
        return setup.epsilon

    @classmethod
    @abstractmethod
    def default_step(cls, setup: HatSetup) -> float: ...

    @abstractmethod
    def initial(self) -> Array: ...

    def averages(self, equilibrium: Equilibrium | None = None, rough: bool = False) -> Array:
        setup = self.setup
        return hat_averages(
            setup.problem.profile, equilibrium or setup.equilibrium, setup.mesh, self.partition, rough
        )


class SelfStepping(HatScheme):
    """A scheme whose step is part of its definition."""

    @abstractmethod
    def advance(self, state: Array, steps: int) -> Array:
        """Returns the state that many steps later. The one given is left as it is."""

    @abstractmethod
    def coefficients(self, state: Array, steps: int) -> Array:
        """Returns the hats' coefficients, from the state after that many steps in all."""


class SemiDiscrete(HatScheme):
    """E(t) d(alpha)/dt = g(t, alpha), divided by the cell width, for PETSc's TS to integrate."""

    useful_cells = 2**14  # on several ranks a step also pays for Python's callbacks
    serial_kernels: ModuleType | None = None  # the same operations for one rank, from schemes/serial
    band_rows = 1  # for each node, in the band that those factor

    def __init__(self, setup: HatSetup, partition: Partition) -> None:
        super().__init__(setup, partition)
        self.mass_inverse = MassInverse(partition, halo=1)
        self.rows = len(setup.families.speeds) * len(setup.problem.variable_names)

    @classmethod
    def default_step(cls, setup: HatSetup) -> float:
        """It resolves epsilon, and shrinks with the cells until its error is far below epsilon's."""
        epsilon, mesh = setup.epsilon, setup.mesh
        fine_enough = min(epsilon / 2, mesh.length / (_STEPS_A_LAP * setup.speed))
        step = min(epsilon, max(_COURANT * mesh.spacing / setup.speed, fine_enough))
        return min(step, _SOURCE_SHARE / max(setup.source_rate, 1e-300))

    @classmethod
    def fit_step(cls, setup: HatSetup, step: float, centred: bool) -> float:
        """A good step up to this one. `centred` says that the stages lie evenly about its middle."""
        return round_step(step, setup.epsilon)

    @classmethod
    def solves_exactly(cls, setup: HatSetup) -> bool:
        """Returns True if `solve` inverts the Jacobian, or only nearly."""
        return True

    @classmethod
    def near_singular(cls, setup: HatSetup, times: Array, step: float) -> Array:
        """Returns whether stages at these times, in so long a step, meet an almost singular mass matrix."""
        return np.zeros(len(times), bool)

    @classmethod
    def regularisation(cls, setup: HatSetup, nodes: int) -> tuple[float, bool]:
        """The size of the mass matrix's term of rank one, and whether its sign follows the shift."""
        return 0.0, False

    def initial(self) -> Array:
        return projected(self.partition, self.averages())

    @abstractmethod
    def apply_mass(self, time: float, rate: Array, out: Array) -> None:
        """out = E rate."""

    @abstractmethod
    def solve_mass(self, time: float, right: Array, out: Array) -> None:
        """out = E^-1 right."""

    @abstractmethod
    def subtract_forcing(self, time: float, state: Array, out: Array) -> None:
        """out -= g."""

    @abstractmethod
    def linearise(self, time: float, state: Array, sigma: float) -> None:
        """Computes the Jacobian, sigma E - g', for the next three methods."""

    @abstractmethod
    def stencils(self) -> Stencils: ...

    @abstractmethod
    def factor(self) -> None: ...

    @abstractmethod
    def solve(self, right: Array, out: Array) -> None: ...

    def rate(self, time: float, state: Array, out: Array) -> None:
        """out = E^-1 g."""
        forcing = np.zeros_like(state)
        self.subtract_forcing(time, state, forcing)
        self.solve_mass(time, np.negative(forcing, out=forcing), out)


def round_step(step: float, unit: float) -> float:
    """Returns the next smaller step that divides round multiples of `unit`, a time of the problem's own."""
    ratio = step / unit * OFF_ROUND
    decade = math.floor(math.log10(ratio))
    choices = [float(f"{digits}e{decade}") for digits in (0.8, 1, 1.25, 2, 2.5, 4, 5, 6.25, 8)]
    return float(f"{unit * max(choice for choice in choices if choice <= ratio):.15g}")
