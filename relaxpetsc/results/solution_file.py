"""solution.h5: the saved frames of one member or many.

A running job fills `solution.part.h5`, whose structure never changes. At each checkpoint solution.h5
is replaced by a small view of the frames saved so far, and at the end by the full file itself.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Array
from ..basis.field import Families, Field
from ..basis.grid import Grid
from ..parallel.ring import Ring
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..problem.members import labels
from ..problem.problem import Initial
from ..schemes.protocol import Setup
from ..tables.profiles import Tabulated
from .problem_file import stored_problem
from .slabs import atomic_slabs, attach_scales, set_attributes
from .storage import atomic_hdf5, disk_errors, open_hdf5, publish, sync

VALUES_AT_A_TIME = 2**18  # small frames are read and written together, since opening a file costs more
COEFFICIENTS = ("alpha_plus", "alpha_minus")


def stored_setups(setups: Sequence[Setup]) -> tuple[dict[str, Any], dict[str, Array]]:
    """Plain values and tables from which the members can be made again."""

    def storable(setup: Setup) -> Initial:
        problem = setup.problem
        if problem.initial_formula.tree or isinstance(problem.initial, Tabulated):
            return problem.initial
        x = problem.profile.scan()
        return Tabulated(x, problem.profile(x), "a sampled function")

    data, first = [storable(setup) for setup in setups], setups[0]
    places = {initial: place for place, initial in enumerate(dict.fromkeys(data))}
    values, arrays = stored_problem(first.problem, list(places), first.method, first.law, first.u_range)
    members = [[places[d], dict(s.problem.parameters), s.speed] for d, s in zip(data, setups, strict=True)]
    return values | {"members": members}, arrays


class SolutionWriter:
    """Made, and finished, by all ranks of `comm`; between those, groups write their own members.

    `settings` adds to the method's. A job keeps each run's `account` in its summary instead.
    On a restart, rank 0's `kept` says how many frames of each member to carry over.
    """

    def __init__(
        self,
        path: Path,
        setups: Sequence[Setup],
        times: Array,
        settings: Mapping[str, Any],
        comm: Comm,
        kept: Sequence[int] = (),
        account: Mapping[str, Any] | None = None,
    ) -> None:
        self.path, self._part, self._comm, self._times = path, path.with_suffix(".part.h5"), comm, times
        self._members, self._grid = len(setups), setups[0].grid
        problems, tables = stored_setups(setups)
        settings = {**problems["method"], "domain": self._grid.domain, "t_end": problems["t_end"], **settings}
        self._attributes = {
            "problems": problems,
            **({"account": account} if account else {}),
            **{name: value for name, value in settings.items() if isinstance(value, int | float | str)},
            "settings": settings,
            "labels": labels([setup.problem for setup in setups]),
            "families": [[setup.families.speeds, setup.families.shares] for setup in setups],
        }
        self._shape = (*([self._members] if self._members > 1 else []), len(times), self._grid.cells)
        shapes = dict.fromkeys(("u", *COEFFICIENTS), self._shape)
        self._small = {"member": np.arange(float(self._members))} | {
            f"tables/{k}": v for k, v in tables.items()
        }
        shapes |= {"t": (len(times),), "x": (self._grid.cells,), "saved": (self._members,)}
        shapes |= {name: values.shape for name, values in self._small.items()}
        with atomic_slabs(self._part, "solution", self._attributes, shapes, comm) as self._slabs:
            ring = Ring(comm, self._grid.cells)
            self._slabs.write(ring, (), {"x": self._grid.nodes(ring.owned)})
            with shared_errors(comm):
                if comm.rank == 0:
                    for name, values in {"t": times, **self._small}.items():
                        self._slabs.put(name, (), 0, values)
                    if any(kept):
                        self._carry_over(self._part if self._part.exists() else path, kept)
        self._slabs.path = self._part

    def _index(self, member: int, frame: Any) -> tuple[Any, ...]:
        return (member, frame) if self._members > 1 else (frame,)

    def _carry_over(self, origin: Path, kept: Sequence[int]) -> None:
        with open_hdf5(origin, "solution") as old:
            if (old["saved"][:] < kept).any():
                raise ValueError("it lacks frames that the checkpoint counts on")
            for name in ("u", *COEFFICIENTS):
                data = old[name]
                for member, count in enumerate(kept):
                    for index in (self._index(member, frame) for frame in range(count)):
                        for start in range(0, self._grid.cells, 2**18):
                            values = data[(*index, slice(start, start + 2**18))]
                            if not np.isfinite(values).all():
                                raise ValueError("it is a view of frames that are gone")
                            self._slabs.put(name, index, start, values)
        self._slabs.put("saved", (), 0, np.array(kept, dtype=float))

    def write(self, member: int, frame: int, *fields: Field) -> None:
        """That frame, and any that follow it."""
        families = zip(*(field.coefficients for field in fields), strict=True)
        rows = {"u": [field.nodal() for field in fields], **dict(zip(COEFFICIENTS, families, strict=False))}
        arrays = {name: np.array(each) if len(each) > 1 else each[0] for name, each in rows.items()}
        self._slabs.write(fields[0].ring, self._index(member, frame), arrays)

    def commit(self, member: int, count: int, comm: Comm, show: bool) -> None:
        """Makes a member's first frames last; with `show`, solution.h5 then lists them."""
        with shared_errors(comm), disk_errors(self._part):
            if comm.rank == 0:
                sync(self._part)
                self._slabs.put("saved", (), member, np.array([float(count)]))
                sync(self._part)
                if show:
                    self.show()

    def show(self) -> None:
        """From one rank. Frames that a member of a sweep has not reached read as NaN."""
        with open_hdf5(self._part, "solution") as part:
            saved = part["saved"][:].astype(int)
        most = int(saved.max())
        with atomic_hdf5(self.path, "solution") as view:
            set_attributes(view, self._attributes)
            view["t"], view["saved"] = self._times[:most], saved.astype(float)
            view.update(self._small)
            nodes = h5py.VirtualLayout((self._grid.cells,), "f8")
            nodes[:] = h5py.VirtualSource(self._part.name, "x", (self._grid.cells,))
            view.create_virtual_dataset("x", nodes, fillvalue=np.nan)
            for name in ("u", *COEFFICIENTS):
                layout = h5py.VirtualLayout((*self._shape[:-2], most, self._grid.cells), "f8")
                origin = h5py.VirtualSource(self._part.name, name, self._shape)
                for member in np.flatnonzero(saved):
                    index = self._index(int(member), slice(0, saved[member]))
                    layout[index] = origin[index]
                view.create_virtual_dataset(name, layout, fillvalue=np.nan)
            attach_scales(view)

    def finish(self) -> None:
        with shared_errors(self._comm), disk_errors(self.path):
            if self._comm.rank == 0:
                self._slabs.put("saved", (), 0, np.full(self._members, float(len(self._times))))
                publish(self._part, self.path)


def last_frames(path: Path, members: Sequence[int], comm: Comm) -> Iterator[Field]:
    """Each of these members' last frame, spread over the ranks of `comm`. They are read many at a time."""
    if not members:
        return
    with shared_errors(comm), open_hdf5(path, "solution") as file:
        settings, families = (json.loads(file.attrs[name]) for name in ("settings", "families"))
        grid, time, swept = (
            Grid(tuple(settings["domain"]), settings["cells"]),
            float(file["t"][-1]),
            file["u"].ndim == 3,
        )
    ring, at_a_time = Ring(comm, grid.cells), max(1, VALUES_AT_A_TIME // grid.cells)
    for first in range(0, len(members), at_a_time):
        some = members[first : first + at_a_time]
        with shared_errors(comm), open_hdf5(path, "solution") as file:
            sets = [file[name] for name in COEFFICIENTS[: len(families[0][0])]]
            states = [
                np.array([each[(*[member] * swept, -1, ring.owned)] for each in sets]) for member in some
            ]
        for member, state in zip(some, states, strict=True):
            yield Field(grid, ring, Families(*map(tuple, families[member])), time, state)


@dataclass(frozen=True)
class Sketch:
    """A solution thinned for drawing: `u` is by member, frame and node, and closed at the right end."""

    t: Array
    x: Array
    u: Array
    labels: list[str]
    members: int


def read_sketch(path: Path, most_members: int = 6, most_frames: int = 400, most_nodes: int = 4000) -> Sketch:
    with open_hdf5(path, "solution") as file:
        labels, end = json.loads(file.attrs["labels"]), json.loads(file.attrs["settings"])["domain"][1]
        times, stride = file["t"][:], -(-len(file["x"]) // most_nodes)
        begun = np.flatnonzero(file["saved"][:] == len(times))
        members = begun[_spread(len(begun), most_members)]
        frames = _spread(len(times), most_frames)
        leads = [(member,) for member in members] if file["u"].ndim == 3 else [()]
        u = np.array(
            [[file["u"][(*lead, frame, slice(None, None, stride))] for frame in frames] for lead in leads]
        )
        if not np.isfinite(u).all():
            raise ValueError("its frames are missing")
        x = np.r_[file["x"][::stride], end]
        return Sketch(
            times[frames],
            x,
            np.concatenate([u, u[..., :1]], axis=-1),
            [labels[m] for m in members],
            len(labels),
        )


def _spread(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
