"""A system, or a law with boundaries, with every choice made that the moving hats need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...mesh.interval import IntervalMesh
from ..cells.setup import CellSetup
from ..hats.basis.field import Families
from ..hats.scales import least_resolved
from ..hats.scheme import SemiDiscrete
from .geometry import Extension
from .ground import Offset

_LEAST_EPSILON = 0.25  # in times to cross a cell; less costs steps, and leaves a jump's oscillation undamped
_MARGIN_ON_OSCILLATION = 2.0  # over the scalar bound, since a system's states must stay admissible
_LEAST_RANGE = 1e-7  # of a family's size; a range under it is mostly round-off to Newton's method
_LEAST_WIDTH = 0.05  # of its scale, for a variable that hardly changes, such as a steady discharge
_STIFFEST = 0.4  # over epsilon: a faster source is left to the implicit solve, and shortens the step no more


@dataclass(frozen=True)
class Pilot:
    """What a coarse run found. `lows` and `highs` are of each variable, and then of each one's flux.

    `spread` is the widest range of one wave's speed, and `source_rate` the source's fastest rate.
    """

    speed: float
    spread: float
    source_rate: float
    lows: Sequence[float]
    highs: Sequence[float]

    @staticmethod
    def joined(pilots: Sequence[Pilot]) -> Pilot:
        most = np.max([[each.speed, each.spread, each.source_rate] for each in pilots], axis=0).tolist()
        lows, highs = np.min([s.lows for s in pilots], axis=0), np.max([s.highs for s in pilots], axis=0)
        return Pilot(most[0], most[1], most[2], lows.tolist(), highs.tolist())

    def epsilon(self, spacing: float, speed: float) -> float:
        """Returns the least epsilon that cells so wide resolve."""
        smooth = _MARGIN_ON_OSCILLATION * least_resolved(spacing, self.spread, speed)
        return max(smooth, _LEAST_EPSILON * spacing / speed)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedSetup(CellSetup):
    """The unknowns are the families V +- lambda U over `scales`, with a depth raised by its `offset`.

    Its fields are averages over the interval's cells, as `lumped`'s are. No step may pass `longest_step`.
    """

    kind: type[SemiDiscrete]
    pilot: Pilot
    longest_step: float = 0.0

    @property
    def default_step(self) -> float:
        return self.kind.default_step(self)  # type: ignore[arg-type]

    @property
    def effective_epsilon(self) -> float:
        return self.epsilon

    @property
    def source_rate(self) -> float:
        return min(self.pilot.source_rate, _STIFFEST / (self.epsilon or 1e-300))

    @property
    def families(self) -> Families:
        return Families.relaxed(self.speed)

    @cached_property
    def extension(self) -> Extension:
        length = self.speed * self.epsilon or self.mesh.spacing  # finite volumes may have no epsilon
        # A model's problem lacks the values that `law` needs.
        return Extension.of(self.problem.statement.system, self.mesh, length, self.speed * self.longest_step)

    @cached_property
    def offset(self) -> Offset | None:
        return Offset(self.law) if self.form.ground else None

    @property
    def nodes(self) -> int:
        return self.extension.cells

    @cached_property
    def periodic_mesh(self) -> IntervalMesh:
        """The mesh of the hats, with the interval in its place."""
        start = self.mesh.domain[0] - self.extension.image_first * self.mesh.length
        return IntervalMesh((start, start + self.nodes * self.mesh.spacing), self.nodes)

    @cached_property
    def _extents(self) -> tuple[Array, Array]:
        """For each variable, its families' greatest size and their range."""
        lows, highs = (np.reshape(each, (2, -1)) for each in (self.pilot.lows, self.pilot.highs))
        mix = np.array([self.speed, 1.0])
        sizes = mix @ np.maximum(-lows, highs)
        return sizes, np.maximum(mix @ (highs - lows), _LEAST_RANGE * sizes)

    @cached_property
    def scales(self) -> Array:
        """No variable then drowns another, in Newton's norms or in a POD. Powers of two lose no digits."""
        widths = self._extents[1]
        return 2.0 ** np.round(np.log2(np.where(widths > 0, widths, 1.0)))

    @cached_property
    def widths(self) -> Array:
        """What errors are weighed by. They are like `scales`, but leave out the flux's range."""
        own = np.subtract(self.pilot.highs, self.pilot.lows)[: len(self.scales)]
        return np.maximum(self.speed * own, _LEAST_WIDTH * self.scales)

    @property
    def sizes(self) -> tuple[float, float]:
        """The greatest magnitude of the unknowns, and their range."""
        return max(float((self._extents[0] / self.scales).max()), 1.0), 1.0
