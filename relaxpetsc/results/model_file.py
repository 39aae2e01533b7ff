"""model.h5: a reduced model of either kind, with all that it needs. It holds numbers and text only."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..expressions.callables import spline
from ..parallel.options import result_options
from ..parallel.runtime import Comm, communicator
from ..parallel.team import shared_errors
from ..problem.formula import Formula
from ..problem.law import law_of
from ..problem.method import Method
from ..problem.problem import Problem
from ..problem.settings import checked
from ..reduction.bases import Window
from ..reduction.model import Model
from ..schemes.preparation import scheme_named
from ..tables.profiles import Tabulated
from .slabs import set_attributes
from .storage import atomic_hdf5, open_hdf5

_FAMILIES = ("plus", "minus")


def save_model(model: Model, path: str | os.PathLike[str], comm: Comm | None = None) -> None:
    """Collective. An existing file is replaced, atomically."""
    comm = communicator(comm)
    with shared_errors(comm):
        if comm.rank == 0:
            with atomic_hdf5(Path(path), "model") as file:
                _write(file, model)


def _write(file: h5py.File, model: Model) -> None:
    problem, texts = model._problem, {}
    for key, formula in (("flux", problem.flux_formula), ("source", problem.source_formula)):
        texts[key] = formula.text if formula and getattr(problem, key) is not None else None
        if model._law.trees[key].op == "spline":
            curve, texts[key] = model._law.trees[key].value, None
            file[f"{key}_table"] = [curve.x, curve(curve.x)]
    initials = []
    for index, given in enumerate(model._initials):
        initials.append(Formula.of(given, "x", "initial data").text)
        if isinstance(given, Tabulated):
            file[f"initial_table_{index}"] = [given.x, given.u]
    description = {
        **texts,
        **{name: getattr(model, name) for name in ("rom", "ranges", "held_out_error", "points", "t_end")},
        "held_out_of_variation": model.held_out_of_variation,
        "indicator_scale": model._indicator_scale,
        "initial": initials,
        "domain": problem.domain,
        "method": asdict(model._method),
        "u_range": model._u_range,
        "petsc_options": model._options,
    }
    set_attributes(file, {"description": description})
    file["edges"] = [0.0, *(window.end for window in model.windows)]
    for index, window in enumerate(model.windows):
        for family, basis, values in zip(_FAMILIES, window.bases, window.singular_values, strict=False):
            file.create_dataset(f"windows/{index}/basis_{family}", data=basis, fletcher32=bool(basis.size))
            file[f"windows/{index}/singular_values_{family}"] = values


def load_model(path: str | os.PathLike[str]) -> Model:
    """From model.h5, or the folder that holds it. Any rank may call this alone."""
    path = Path(path, "model.h5") if os.path.isdir(path) else Path(path)
    with open_hdf5(path, "model") as file:
        stored = json.loads(file.attrs["description"])
        method, edges = Method(**stored["method"]), file["edges"][:].tolist()
        families = _FAMILIES[: len(scheme_named(method.scheme).families(1.0).speeds)]
        windows = tuple(
            Window(
                edges[index],
                edges[index + 1],
                tuple(file[f"windows/{index}/basis_{family}"][:] for family in families),
                tuple(file[f"windows/{index}/singular_values_{family}"][:] for family in families),
            )
            for index in range(len(edges) - 1)
        )
        bases = [basis for window in windows for basis in window.bases]
        if not bases or any(
            basis.shape[1] != method.cells or not np.isfinite(basis).all() for basis in bases
        ):
            raise InputError(
                f"{path} is damaged: its bases do not fit its grid. Copy it again, or train anew."
            )
        problem = Problem(
            flux=_stored_formula(file, stored, "flux"),
            source=_stored_formula(file, stored, "source"),
            domain=stored["domain"],
            t_end=stored["t_end"],
        )
        initials = [_stored_initial(file, index, text) for index, text in enumerate(stored["initial"])]
        law = law_of(problem, tuple(stored["u_range"]))
        return Model(
            rom=checked("rom", stored["rom"]),
            windows=windows,
            ranges={name: (low, high) for name, (low, high) in stored["ranges"].items()},
            held_out_error=stored["held_out_error"],
            held_out_of_variation=stored.get("held_out_of_variation"),  # format 1 lacks these two
            _indicator_scale=float(stored.get("indicator_scale", 1.0)),
            points=stored["points"] and checked("cells", stored["points"]),
            _problem=problem,
            _initials=tuple(initials) if all(initials) else (),
            _method=method,
            _law=scheme_named(method.scheme).adapt_law(law, method),
            _u_range=tuple(stored["u_range"]),
            _options=result_options(stored["petsc_options"]),
        )


def _stored_formula(file: h5py.File, stored: dict[str, Any], key: str) -> Any:
    if f"{key}_table" in file:
        return Formula("a tabulated function", "u", key, spline(*file[f"{key}_table"][:]))
    return stored[key]


def _stored_initial(file: h5py.File, index: int, text: str | None) -> Any:
    """A Formula rather than text, which might be taken for the name of a file."""
    if f"initial_table_{index}" in file:
        x, u = file[f"initial_table_{index}"][:]
        return Tabulated(x, u, "a stored table")
    return text and Formula.of(text, "x", "initial data")
