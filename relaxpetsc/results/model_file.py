"""model.h5: a reduced model of any kind, with all that it needs. It holds numbers and text only."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..parallel.options import result_options
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..reduction import model_named
from ..reduction.protocol import ReducedModel
from .problem_file import restored_problem, stored_problem
from .slabs import set_attributes
from .storage import all_arrays, atomic_hdf5, open_hdf5

_FIGURES = ("held_out_error", "held_out_of_variation")  # format 1 lacks the second


def stored_model(model: ReducedModel) -> tuple[dict[str, Any], dict[str, Array]]:
    values, tables = stored_problem(model.problem, model.initials, model.method, model.law, model.u_range)
    values |= {"rom": model.name, "ranges": dict(model.ranges), "petsc_options": dict(model.options)}
    own, arrays = model.stored()
    return values | {name: getattr(model, name) for name in _FIGURES} | own, tables | arrays


def restored_model(values: Mapping[str, Any], arrays: Mapping[str, Array]) -> ReducedModel:
    problem, initials, method, law = restored_problem(values, arrays)
    return model_named(values["rom"]).restored(
        values,
        arrays,
        problem=problem,
        initials=tuple(initials) if all(initials) else (),
        method=method,
        law=law,
        u_range=tuple(values["u_range"]),
        options=result_options(values["petsc_options"]),
        ranges={name: (low, high) for name, (low, high) in values["ranges"].items()},
        **{name: values.get(name) for name in _FIGURES},
    )


def write_model(model: ReducedModel, path: Path, comm: Comm) -> None:
    """Collective. An existing file is replaced, atomically."""
    with shared_errors(comm):
        if comm.rank == 0:
            values, arrays = stored_model(model)
            with atomic_hdf5(path, "model") as file:
                set_attributes(file, {"description": values})
                for name, array in arrays.items():
                    file.create_dataset(name, data=array, fletcher32=bool(array.size))


def read_model(path: Path) -> ReducedModel:
    """From model.h5, or the folder that holds it. Any rank may call this alone."""
    with open_hdf5(path / "model.h5" if path.is_dir() else path, "model") as file:
        return restored_model(json.loads(file.attrs["description"]), all_arrays(file))
