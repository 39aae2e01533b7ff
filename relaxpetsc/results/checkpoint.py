"""Checkpoints of full runs, and the finished runs of a training. Both load on any number of ranks."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..basis.ring import Ring
from ..basis.team import agreed
from ..reduction.pod import Compressed
from ..reduction.snapshots import TrainingRun
from ..stepping.march import State
from .slabs import atomic_slabs
from .storage import disk_errors, open_hdf5


@dataclass(frozen=True)
class Tally:
    """A run's account so far: frames saved, the mean of u at the start, and its largest change."""

    frames: int = 0
    steps: int = 0
    seconds: float = 0.0
    mass: float = 0.0
    mass_change: float = 0.0


def checkpoint_path(folder: Path, member: int, members: int) -> Path:
    return folder / "checkpoint.h5" if members == 1 else folder / "checkpoints" / f"member-{member}.h5"


def _make_parent(path: Path, ring: Ring) -> None:
    with agreed(ring.comm), disk_errors(path):
        path.parent.mkdir(exist_ok=True)


def save_checkpoint(path: Path, state: State, tally: Tally, ring: Ring) -> None:
    _make_parent(path, ring)
    attributes = {"time": state.time, "steps": state.steps, "step": state.step, "tally": vars(tally)}
    with atomic_slabs(
        path, "checkpoint", attributes, {"state": (len(state.values), ring.cells)}, ring.comm
    ) as slabs:
        slabs.write(ring, (), {"state": state.values})


def saved_frames(path: Path) -> int:
    """How many frames lie before a checkpoint. This finds damage before a restart touches anything."""
    if not path.exists():
        return 0
    with open_hdf5(path, "checkpoint") as file:
        return Tally(**json.loads(file.attrs["tally"])).frames


def load_checkpoint(path: Path, ring: Ring) -> tuple[State, Tally] | None:
    if not ring.comm.bcast(path.exists()):
        return None
    with agreed(ring.comm), open_hdf5(path, "checkpoint") as file:
        values = file["state"][:, ring.owned]
        if file["state"].shape[1] != ring.cells or not np.isfinite(values).all():
            raise ValueError("it is of another run")
        state = State(float(file.attrs["time"]), int(file.attrs["steps"]), float(file.attrs["step"]), values)
        return state, Tally(**json.loads(file.attrs["tally"]))


class RunShelf:
    """One file for each finished run of a training, holding its compressed snapshots."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "checkpoints"

    def _path(self, index: int) -> Path:
        return self._folder / f"run-{index}.h5"

    def save(self, index: int, run: TrainingRun, ring: Ring) -> None:
        _make_parent(self._path(index), ring)
        rows = {f"rows_{window}_{family}": part.rows for (window, family), part in run.parts.items()}
        shapes = {name: (len(values), ring.cells) for name, values in rows.items()}
        parts = [[*key, part.energy, part.scale, part.discarded] for key, part in run.parts.items()]
        attributes = {
            "parts": parts,
            "steps": run.steps,
            "seconds": run.seconds,
            "mass_drift": run.mass_drift,
        }
        with atomic_slabs(
            self._path(index), "training run", attributes, shapes | {"final": run.final.shape}, ring.comm
        ) as slabs:
            slabs.write(ring, (), rows)
            with agreed(ring.comm):
                if ring.rank == 0:
                    slabs.put("final", (), 0, run.final)

    def load(self, index: int, ring: Ring) -> TrainingRun | None:
        if not ring.comm.bcast(self._path(index).exists()):
            return None
        with agreed(ring.comm), open_hdf5(self._path(index), "training run") as file:
            parts = {
                (window, family): Compressed(file[f"rows_{window}_{family}"][:, ring.owned], *energies)
                for window, family, *energies in json.loads(file.attrs["parts"])
            }
            steps, seconds, drift = (file.attrs[name] for name in ("steps", "seconds", "mass_drift"))
            return TrainingRun(parts, file["final"][:], int(steps), float(seconds), float(drift))
