"""The paper's reduced model: solve the full system for the rates, then project them.

    a' = V^T M0 E(t)^-1 g(t, V a)

It runs on a TS with the options prefix rom_. Its cost grows with N, since every stage works on
full-size vectors; those are distributed, and the few coordinates live on the first rank.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mesh.field import Field
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...parallel.team import Team
from ...problem.problem import Problem
from ...schemes.hats.basis.mass import apply_mass
from ...schemes.hats.scheme import SemiDiscrete
from ...stepping import integrators
from ...stepping.discretisation import Discretisation
from ...stepping.forms import set_explicit
from ...stepping.plan import check_steps, read_stepping
from ...stepping.run import TeamWatch, check_step_limit, stop_if_asked
from ...stepping.stepper import NEAR, State, Stepping
from ...stepping.ts_stepper import TSStepper
from ...stepping.watch import Watch
from ..bases import Relative, Trajectory, Window, window_at
from ..pod import Reduction
from .families import Hats
from .pod_model import PodModel, Share

_PREFIX = "rom_"
_CHECKS = 20
_DEFECT_WEIGHT = 3.0  # fitted on the paper's experiments


@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectedModel(PodModel):
    """Sized by modes alone it is the paper's, with no constant among them."""

    name = "projected"

    @classmethod
    def adapt(cls, reduction: Reduction, setup: Discretisation) -> Reduction:
        _stepping(Hats.of(setup))  # which refuses bad options
        return reduction

    @property
    def spread_as(self) -> tuple[int, int]:
        return self.method.cells, SemiDiscrete.useful_cells

    def trajectories(self, problems: Sequence[Problem], times: Array, comm: Comm, watch: Watch) -> Share:
        found, seconds = {}, 0.0
        with Team(comm, len(problems), *self.spread_as) as team, team.working(), np.errstate(all="ignore"):
            for index in team.mine(range(len(problems))):
                projected = _Run(self.windows, Hats.of(self.setup(problems[index])), team.group)
                began = perf_counter()
                found[index] = projected.run(times, TeamWatch(watch, team))
                seconds += perf_counter() - began
        return found, seconds


def _stepping(hats: Hats) -> Stepping:
    setup: Any = hats.continuous().setup
    integrator = integrators.requested(_PREFIX, integrators.BY_NAME["rk 3bs"])
    if integrator.form != "explicit":
        raise InputError("the projected model has no Jacobian. Use -rom_ts_type rk, ssp or euler.")
    step = setup.kind.fit_step(setup, setup.default_step * integrator.step_share, centred=False)
    stepping = read_stepping(_PREFIX, integrator, step)
    check_steps(setup.problem.t_end, stepping)
    return stepping


class _Run:
    def __init__(self, windows: Sequence[Window], hats: Hats, comm: Comm) -> None:
        self._hats, self._windows, self._stepping = hats.continuous(), windows, _stepping(hats)
        self._setup, self._partition = self._hats.setup, Partition(comm, hats.setup.nodes)
        # The DAE's rates are noisy near singular times, so defects are judged by galerkin's.
        self._system = self._setup.equations(self._partition)
        self._judge = self._setup.galerkin(self._partition)
        self._fastest, self._broken = 0.0, False
        self._defect, self._checked, self._range = Relative(0.0, 0.0), 0.0, (math.inf, -math.inf)

    def _enter(self, window: int) -> None:
        partition, bases = self._partition, self._windows[window].bases
        padded = [
            basis[:, np.arange(partition.start - 1, partition.stop + 1) % partition.cells] for basis in bases
        ]
        self._modes = [np.ascontiguousarray(rows[:, 1:-1]) for rows in padded]
        self._duals = [apply_mass(rows, self._setup.mesh.spacing) for rows in padded]
        self._cuts = np.cumsum([len(basis) * self._system.rows // len(bases) for basis in bases])

    def _project(self, values: Array) -> Array:
        pairs = zip(self._duals, self._hats.by_family(values), strict=True)
        return self._partition.sum(np.concatenate([np.ravel(rows @ dual.T) for dual, rows in pairs]))

    def _parted(self, coordinates: Array) -> tuple[Array, ...]:
        variables = self._hats.by_family(np.empty((self._system.rows, 1))).shape[1:-1]
        return tuple(part.reshape(*variables, -1) for part in np.split(coordinates, self._cuts[:-1]))

    def _expand(self, coordinates: Array) -> Array:
        return np.vstack(
            [part @ modes for part, modes in zip(self._parted(coordinates), self._modes, strict=True)]
        )

    def _field(self, time: float, state: Array) -> Field:
        return self._hats.field(self._partition, time, state)

    def _u(self, time: float, state: Array) -> Array:
        """Returns a row for each variable, scaled as the unknowns are."""
        u, fastest, broken = self._hats.scaled(self._field(time, state))
        self._fastest, self._broken = max(self._fastest, fastest), self._broken or broken
        return u

    def _shared(self, held: Array) -> Array:
        return self._partition.sum(np.zeros(self._cuts[-1]) if self._partition.rank else held[0].copy())

    def _rate(self, time: float, held: Array, out: Array) -> None:
        rates = np.empty((self._system.rows, self._partition.size))
        self._system.rate(time, self._expand(self._shared(held)), rates)
        out[0] = self._project(rates)[: out.size]

    def _outside(self, time: float, values: Array, state: Array) -> Relative:
        """Returns the part of `values` that the bases miss, relative to the u of `state`."""
        partition, cells, u = self._partition, self._setup.mesh.cells, self._u(time, state)
        missed = self._setup.families.shares[0] * (values - self._expand(self._project(values)))
        low, high = partition.extremes(u)
        self._range = (min(self._range[0], low), max(self._range[1], high))
        waves = u - partition.sum(u.sum(axis=1, keepdims=True)) / cells
        error, variation, size = np.sqrt(
            partition.sum(np.array([np.vdot(each, each) for each in (missed, waves, u)]))
        )
        least = self._setup.least_variation * math.sqrt(cells)
        return Relative.of(error * math.sqrt(cells / partition.cells), max(variation, least), size)

    def _check(self, time: float, state: Array) -> None:
        rates = np.empty_like(state)
        self._judge.rate(time, state, rates)
        scale = self._setup.effective_epsilon or self._setup.problem.t_end
        self._defect = Relative.worst(self._defect, self._outside(time, scale * rates, state))

    def _step_to(self, stepper: TSStepper, target: float, watch: Watch) -> None:
        t_end = self._setup.problem.t_end
        while (
            target - stepper.time > NEAR * min(self._stepping.step, t_end) and np.isfinite(self._range).all()
        ):
            check_step_limit(stepper, 0, self._stepping.most_steps, t_end)
            stepper.advance(target)
            watch.progress("reduced model", stepper.time / t_end)
            stop_if_asked(watch, self._partition, "in the reduced model")
            if stepper.time >= min(self._checked + t_end / _CHECKS, t_end) - NEAR * self._stepping.step:
                self._checked = stepper.time
                self._check(stepper.time, self._expand(self._shared(stepper.values())))

    def run(self, times: Array, watch: Watch) -> Trajectory:
        """Collective. A blow-up ends the run early, and shows in the range of u."""
        state, t_end, steps = self._system.initial(), float(times[-1]), 0
        mass, drift, frames = self._field(0.0, state).mean(), 0.0, []
        size, width = self._setup.sizes
        sizes = size * math.sqrt(self._setup.mesh.length), width * math.sqrt(self._setup.mesh.length)
        self._enter(0)
        initial_defect = self._outside(0.0, state, state)
        data_range = self._hats.data_range(self._range)
        for index, window in enumerate(self._windows[: window_at(self._windows, t_end) + 1]):
            self._enter(index)
            if index:
                self._defect = Relative.worst(self._defect, self._outside(window.start, state, state))
            held = self._project(state)[None, : 0 if self._partition.rank else None]
            start = State(window.start, steps, self._stepping.step, held)
            stepper = TSStepper(
                partial(set_explicit, rate=self._rate, rows=1),
                self._stepping,
                start,
                t_end,
                sizes,
                self._partition.comm,
                _PREFIX,
                self._setup.timeline,
            )
            saved = [float(time) for time in times if window_at(self._windows, time) == index]
            try:
                for stop, target in enumerate([*saved, min(window.end, t_end)]):
                    self._step_to(stepper, target, watch)
                    coordinates = self._shared(stepper.values())
                    state, steps = self._expand(coordinates), stepper.steps
                    drift = max(drift, abs(self._field(target, state).mean() - mass))
                    if stop < len(saved):
                        frames.append(self._parted(coordinates))
            finally:
                stepper.close()
        later_error = self._defect.times(_DEFECT_WEIGHT)
        return Trajectory(
            frames,
            initial_defect,
            later_error,
            self._range,
            data_range,
            drift,
            steps,
            self._fastest,
            self._broken,
        )
