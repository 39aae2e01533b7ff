"""One problem on its extension: its loops' numbers, its tables in x, and its initial families."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...expressions.compiler import Four, compiled
from ...expressions.loops import WIDEST
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...problem.profile import nudge_in
from ..cells.coefficients import check_finite
from . import kernels
from .kernels import AVERAGES, BROKEN, FASTEST, GHOSTS, INSPECTION, MIXES, RATE
from .loops import extended_loops
from .setup import ExtendedSetup


class ExtendedLaw:
    """`memory` is the loops'. `rate` is that at which the gap draws u towards its ghost."""

    def __init__(self, setup: ExtendedSetup, comm: Comm) -> None:
        self.setup, self.extension, self._law, self._form = setup, setup.extension, setup.law, setup.form
        self.loops = extended_loops(self._form, self.extension)
        self.rate = setup.speed / (self.extension.length * setup.mesh.spacing)
        self._run = compiled(kernels.run, comm)
        self.memory, numbers = np.zeros(self.loops.memory_size), self._numbers()
        for key, place in self.loops.places.items():
            self.memory[place] = 0.0 if key in self._form.timed else numbers[key]
        self.memory[RATE] = self.rate
        self._timed = slice(self.loops.timed, self.loops.ghost_slopes)
        self.memory[self._timed] = self.timed(np.zeros(1))[0]
        self._changes = any("t" in tree.names for tree, _ in self._form.timed.values())

    def _numbers(self) -> dict[object, float]:
        setup, form, extension, mesh = self.setup, self._form, self.extension, self.setup.mesh
        numbers: dict[object, float] = {
            ("parameter", name): self._law.parameters[name] for name in form.constants
        }
        numbers |= {("speed",): setup.speed, ("spacing",): mesh.spacing, ("cells",): extension.cells}
        numbers |= {("mirror",): mesh.cells} | {
            ("zone", name): each for name, each in extension.numbers.items()
        }
        numbers |= {("scale", index): float(scale) for index, scale in enumerate(setup.scales)}
        for name, values, jump in zip(form.rows, self._at_ends, self._seam, strict=True):
            numbers |= {("end", 0, name): values[0], ("end", 1, name): values[1], ("seam", name): jump}
        if setup.offset:
            beyond = setup.offset.beyond(extension)
            numbers[("tilt",)] = setup.offset.tilt
            for name, pair in (("rise", beyond.rises), ("tilt", beyond.tilts), ("reach", beyond.reaches)):
                numbers |= {(name, end): each for end, each in enumerate(pair)}
            offsets = self._at_ends[self._ground_row] - setup.offset.tilted(np.array(mesh.domain))
        return numbers | {("offset", end): offsets[end] if setup.offset else 0.0 for end in (0, 1)}

    @property
    def _ground_row(self) -> int:
        return list(self._form.rows).index(self._form.ground or "")

    @cached_property
    def _at_ends(self) -> Array:
        (start, end), nudge = self._law.domain, nudge_in(self._law.domain)
        return self._law(self._form.rows.values(), np.array([start + nudge, end - nudge]))

    @cached_property
    def _seam(self) -> Array:
        """What each coefficient gains over a periodic interval. A ground has a real step there."""
        kept = [self._law.system.periodic and name != self._form.ground for name in self._form.rows]
        return np.diff(self._at_ends)[:, 0] * kept

    def timed(self, times: Array) -> Array:
        """Returns the numbers that change with time, a row for each time."""
        law, found = self._law, np.empty((len(times), len(self._form.timed)))
        for column, (tree, end) in enumerate(self._form.timed.values()):
            found[:, column] = law([tree], law.domain[end or 0], times)[0]
        return found

    def timed_over(self, times: Array, step: float) -> Array:
        """Returns the functions of t for steps that cannot be shortened.

        One that would pass over an event gets its mean.
        """
        found, timeline = self.timed(times), self.setup.timeline
        for row, start in enumerate(times - step / 2) if step > timeline.shortest else ():
            if len(edges := np.array(timeline.steps_between(start, start + step))) > 2:
                found[row] = np.diff(edges) @ self.timed((edges[1:] + edges[:-1]) / 2) / step
        return found

    def set_time(self, time: float) -> None:
        if self._changes:
            self.memory[self._timed] = self.timed(np.array([time]))[0]

    def set_mixes(self, mixes: Four) -> None:
        """Sets each equation's weights of v - F and of G."""
        self.memory[MIXES : MIXES + 4] = mixes

    def set_ghosts(self, averages: Array) -> Array:
        """Sets the ghost states from u just inside each end.

        Returns their slopes, by end, variable and average.
        """
        loops = self.loops
        self.memory[AVERAGES : loops.ghosts] = averages.ravel()
        self._run(loops.addresses[GHOSTS], self.memory[None], self.memory, 1)
        return self.memory[loops.ghost_slopes :][: 2 * loops.size**2].reshape(2, loops.size, -1)

    def work(self, points: int) -> Array:
        return np.zeros((self.loops.rows, -(-points // WIDEST) * WIDEST + WIDEST // 2))

    def evaluate(self, loop: int, work: Array, points: int) -> Array:
        """Returns the rows of results, from a `work` that holds the points."""
        self._run(self.loops.addresses[loop], work, self.memory, points)
        return work[self.loops.results :, :points]

    def inspect(self, work: Array, points: int) -> tuple[float, bool]:
        """Returns the fastest wave at these points, and whether any state there is inadmissible."""
        self.memory[[FASTEST, BROKEN]] = 0.0
        self.evaluate(INSPECTION, work, points)
        return float(self.memory[FASTEST]), bool(self.memory[BROKEN])

    def coefficients(self, partition: Partition) -> Array:
        """Collective. Returns the functions of x, or a ground's offset, over this rank's cells of any
        extension.
        """
        law, trees, mesh = self._law, list(self._form.rows.values()), self.setup.mesh
        if not trees:
            return np.empty((0, partition.size))

        offset, jumps = self.setup.offset, self._seam.copy()
        if offset:
            jumps[self._ground_row], beyond = offset.tilt * mesh.length, offset.beyond(self.extension)

        def values(x: Array, _images: Array) -> Array:
            return law(trees, x) - np.multiply.outer(jumps, (x - mesh.domain[0]) / mesh.length)

        def added(places: Array) -> Array:
            return np.multiply.outer(np.arange(len(trees)) == self._ground_row, beyond(places))

        found = self.extension.moments(values, law.breaks(trees), partition, added if offset else None).sum(
            axis=0
        )
        check_finite(found, partition)
        return found

    def initial_moments(self, partition: Partition) -> Array:
        """Collective. Returns the moments of both families in equilibrium: each cell's share for its left
        node, and its right.
        """
        setup, law, system = self.setup, self._law, self._law.system

        def families(x: Array, images: Array) -> Array:
            state, side = law(system.initial, x), 1 - 2.0 * images
            flux = side * law(system.flux, x, 0.0, state)
            if setup.offset:
                state[self._form.depth] += setup.offset(x)
            factors = [
                (side if sign < 0 else np.ones_like(side)) / scale
                for sign, scale in zip(self._form.signs, setup.scales, strict=True)
            ]
            return np.concatenate([factors * (flux + speed * state) for speed in setup.families.speeds])

        breaks = (
            np.union1d(law.initial_breaks, law.breaks(system.flux)) if self._form.rows else law.initial_breaks
        )
        return self.extension.moments(families, breaks, partition)

    def initial(self, partition: Partition) -> Array:
        """Collective. Averages under the hats: the L2 projection of a jump would overshoot into a vacuum."""
        left, right = self.initial_moments(partition)
        return left + partition.fetch(right, shift=-1)
