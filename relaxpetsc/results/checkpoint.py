"""Checkpoints of full runs, and of a training's runs. Both load on any number of ranks."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..accuracy.estimate import Estimate
from ..arrays import Array
from ..parallel.ring import Ring
from ..parallel.team import shared_errors
from ..reduction.pod import Compressed
from ..reduction.snapshots import TrainingRun
from ..stepping.run import Tally
from ..stepping.stepper import State
from .slabs import atomic_slabs
from .storage import all_arrays, disk_errors, open_hdf5


def checkpoint_path(folder: Path, member: int, members: int) -> Path:
    return folder / "checkpoint.h5" if members == 1 else folder / "checkpoints" / f"member-{member}.h5"


def _write(
    path: Path,
    kind: str,
    attributes: dict[str, Any],
    arrays: dict[str, Array],
    ring: Ring,
    extras: Mapping[str, Array] | None = None,
) -> None:
    """`arrays` are spread over the ranks, and `extras` are the same on all."""
    small = {f"extras/{name}": values for name, values in (extras or {}).items()}
    with shared_errors(ring.comm), disk_errors(path):
        path.parent.mkdir(exist_ok=True)
    shapes = {name: (*values.shape[:-1], ring.cells) for name, values in arrays.items()}
    shapes |= {name: values.shape for name, values in small.items()}
    with atomic_slabs(path, kind, attributes, shapes, ring.comm) as slabs:
        slabs.write(ring, (), arrays)
        with shared_errors(ring.comm):
            for name, values in small.items() if ring.rank == 0 else ():
                slabs.put(name, (), 0, values)


def _attributes(state: State | None, tally: Tally) -> dict[str, Any]:
    return {
        "tally": {name: value for name, value in vars(tally).items() if value is not None},
        **({"time": state.time, "steps": state.steps, "step": state.step} if state else {}),
    }


def _state(file: h5py.File, ring: Ring) -> State:
    values = file["state"][:, ring.owned]
    if file["state"].shape[1] != ring.cells or not np.isfinite(values).all():
        raise ValueError("it is of another run")
    extras = all_arrays(file["extras"]) if "extras" in file else {}
    return State(
        float(file.attrs["time"]), int(file.attrs["steps"]), float(file.attrs["step"]), values, extras
    )


def _tally(file: h5py.File) -> Tally:
    return Tally(**json.loads(file.attrs["tally"]))


def save_checkpoint(path: Path, state: State, tally: Tally, ring: Ring) -> None:
    _write(path, "checkpoint", _attributes(state, tally), {"state": state.values}, ring, state.extras)


def saved_frames(path: Path) -> int:
    """How many frames lie before a checkpoint. This finds damage before a restart touches anything."""
    if not path.exists():
        return 0
    with open_hdf5(path, "checkpoint") as file:
        return _tally(file).frames


def load_checkpoint(path: Path, ring: Ring) -> tuple[State, Tally] | None:
    if not ring.comm.bcast(path.exists()):
        return None
    with shared_errors(ring.comm), open_hdf5(path, "checkpoint") as file:
        return _state(file, ring), _tally(file)


class TrainingCheckpoints:
    """One file for each run of a training that has begun, holding its compressed snapshots."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "checkpoints"

    def _path(self, index: int) -> Path:
        return self._folder / f"run-{index}.h5"

    def save(self, index: int, run: TrainingRun, ring: Ring) -> None:
        arrays = {f"rows_{window}_{family}": part.rows for (window, family), part in run.parts.items()}
        arrays |= {f"waiting_{window}": np.array(snapshots) for window, snapshots in run.waiting.items()}
        arrays |= {"state": run.state.values} if run.state else {}
        parts = [[*key, part.energy, part.scale, part.discarded] for key, part in run.parts.items()]
        more = {"parts": parts, "waiting": list(run.waiting), "final": run.final, "estimate": run.estimate}
        extras = run.state.extras if run.state else None
        _write(
            self._path(index), "training run", _attributes(run.state, run.tally) | more, arrays, ring, extras
        )

    def load(self, index: int, ring: Ring) -> TrainingRun | None:
        if not ring.comm.bcast(self._path(index).exists()):
            return None
        with shared_errors(ring.comm), open_hdf5(self._path(index), "training run") as file:
            parts = {
                (window, family): Compressed(file[f"rows_{window}_{family}"][:, ring.owned], *energies)
                for window, family, *energies in json.loads(file.attrs["parts"])
            }
            waiting = {
                w: list(file[f"waiting_{w}"][..., ring.owned]) for w in json.loads(file.attrs["waiting"])
            }
            if "state" in file:
                return TrainingRun(parts, waiting, _tally(file), state=_state(file, ring))
            final, found = (json.loads(file.attrs.get(name, "null")) for name in ("final", "estimate"))
            estimate = Estimate(*found) if found else None
            return TrainingRun(parts, waiting, _tally(file), final=np.array(final, float), estimate=estimate)
