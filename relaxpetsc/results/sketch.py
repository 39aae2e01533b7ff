"""A saved solution, thinned for drawing."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..problem.problem import ground_under
from .frames_file import restored_setups, stored_in
from .storage import open_hdf5


@dataclass(frozen=True)
class Sketch:
    """`u` is by member, quantity, frame and node. `grounds` has the ground for each quantity that lies on it.

    `probes` has their times, their places, and values by member, quantity, place and time.
    """

    domain: tuple[float, float]
    t: Array
    x: Array
    u: Array
    labels: list[str]
    members: int
    quantities: tuple[str, ...]
    variables: int  # the first so many quantities
    grounds: list[Array | None]
    probes: tuple[Array, Array, Array] | None
    maps: dict[str, Array]  # by member and x


def read_sketch(path: Path, most_members: int = 6, most_frames: int = 400, most_nodes: int = 4000) -> Sketch:
    with open_hdf5(path, "solution") as file:
        labels, (start, end) = json.loads(file.attrs["labels"]), json.loads(file.attrs["settings"])["domain"]
        times, stride = file["t"][:], -(-len(file["x"]) // most_nodes)
        begun = np.flatnonzero(file["saved"][:] == len(times))
        members, frames = begun[spread(len(begun), most_members)], spread(len(times), most_frames)
        leads = [(member,) for member in members] if len(labels) > 1 else [()]
        names = json.loads(file.attrs.get("quantities", '["u"]'))
        u = np.array(
            [
                [
                    [file[name][(*lead, frame, slice(None, None, stride))] for frame in frames]
                    for name in names
                ]
                for lead in leads
            ]
        )
        if not np.isfinite(u[:, 0]).all():
            raise ValueError("its frames are missing")
        x, stored = file["x"][::stride], stored_in(file)
        if "families" in file.attrs:  # a periodic domain's right end is its left
            x, u = np.r_[x, end], np.concatenate([u, u[..., :1]], axis=-1)
        grounds: list[Array | None] = [None] * len(names)
        variables = 1
        if stored and "statements" in stored[0]:
            problem = restored_setups(*stored, [int(members[0])])[0].problem
            variables = len(problem.variable_names)
            names = problem.quantities
            grounds = [ground_under(problem, quantity, x) for quantity in problem.quantities]
        probes = (
            (file["probes/t"][:], file["probes/x"][:], file["probes/values"][members])
            if "probes" in file
            else None
        )
        return Sketch(
            (start, end),
            times[frames],
            x,
            u,
            [labels[m] for m in members],
            len(labels),
            tuple(names),
            variables,
            grounds,
            probes,
            {
                name: np.array([each[m, ::stride] for m in members])
                for name, each in file.get("maps", {}).items()
            },
        )


def spread(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
