"""model.h5: a reduced model of any kind, with all that it needs. It holds numbers and text only."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..errors import InputError
from ..parallel.options import result_options
from ..parallel.runtime import Comm
from ..parallel.team import shared_errors
from ..problem.method import Method
from ..problem.pieces import Piece
from ..problem.problem import Initial, Problem
from ..reduction import model_named
from ..reduction.protocol import ReducedModel
from ..reduction.subjects import CellSubject, FoldedSubject, PlainSubject, Subject
from ..tables.tabulated import Tabulated
from .problem_file import restored_axes, restored_problem, stored_problem, stored_setting
from .slabs import set_attributes
from .statement_file import restored_statement, sampler_for, stored_statement
from .storage import all_arrays, atomic_hdf5, open_hdf5

_FIGURES = ("held_out_error", "held_out_of_variation")  # format 1 lacks the second


def stored_model(model: ReducedModel) -> tuple[dict[str, Any], dict[str, Array]]:
    subject = model.subject
    if not isinstance(subject, PlainSubject):
        values, tables = _stored_system(model)
    else:
        values, tables = stored_problem(
            model.problem, model.initials, model.method, subject.law, subject.u_range
        )
    values |= {"rom": model.name, "ranges": dict(model.ranges), "petsc_options": dict(model.options)}
    own, arrays = model.stored()
    return values | {name: getattr(model, name) for name in _FIGURES} | own, tables | arrays


def _stored_system(model: ReducedModel) -> tuple[dict[str, Any], dict[str, Array]]:
    """A function that cannot be traced is sampled, which would freeze any parameter that it has."""
    lowest, arrays = {name: low for name, (low, _) in model.ranges.items()}, dict[str, Array]()
    varied = {name for name, (low, high) in model.ranges.items() if low < high}

    def sample(piece: Piece) -> Tabulated:
        if frozen := sorted(piece.tree.names & varied):
            raise InputError(
                f"a function of {frozen[0]} cannot be traced, so no file can keep this model. Write it with "
                "NumPy arithmetic and np.where, or as an expression, and train again."
            )
        return sampler_for(model.setup(replace(model.problem, parameters=lowest)))(piece)

    statements = [replace(model.problem, initial=each).statement for each in model.initials]
    values: dict[str, Any] = {"statements": [stored_statement(s, arrays, sample) for s in statements if s]}
    values |= {"folding": model.subject.folding} if isinstance(model.subject, FoldedSubject) else {}
    return stored_setting(model.problem, model.method, None) | values, arrays


def restored_model(
    values: Mapping[str, Any], arrays: Mapping[str, Array], kept: tuple[Initial, ...] | None = None
) -> ReducedModel:
    """`kept` are initial functions that came along beside them."""
    initials: list[Any]
    if "statements" in values:
        statements = [restored_statement(each, arrays) for each in values["statements"]]
        problem = Problem(**statements[0].keywords(), **restored_axes(values))
        initials, method = [each.initial for each in statements], Method(**values["method"])
        subject: Subject = FoldedSubject(values["folding"]) if "folding" in values else CellSubject()
    else:
        problem, initials, method, law = restored_problem(values, arrays)
        subject = PlainSubject(law, tuple(values["u_range"]))
    return model_named(values["rom"]).restored(
        values,
        arrays,
        problem=problem,
        initials=kept or (tuple(initials) if all(initials) else ()),
        method=method,
        subject=subject,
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
