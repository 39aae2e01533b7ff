"""Tables from arrays, in a file or in Python."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from . import headings
from .table import Table

Arrays = dict[str, Array]


def as_table(data: Any, what: str, forms: str, least_columns: int, names: Collection[str]) -> Table:
    """From a DataFrame, a dictionary of columns, or what NumPy takes for an array of real numbers."""
    arrays = {}
    with suppress(ValueError, TypeError):
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            arrays = {str(name): np.asarray(data[name]) for name in getattr(data, "columns", data)}
        else:
            arrays = {"": np.asarray(data)}
    if list(arrays) == list(map(str, range(len(arrays)))) and arrays:
        arrays = {"": np.column_stack(list(arrays.values()))}  # a DataFrame that was given no names
    if not any(each.size and (each.dtype.kind in "fiub" or each.dtype.names) for each in arrays.values()):
        raise InputError(f"{what} must be {forms}, not {type(data).__name__} {quoted(data, 40)}.")
    return from_arrays(what, arrays, least_columns, names)


def from_arrays(path: Path | str, arrays: Arrays, least_columns: int, names: Collection[str]) -> Table:
    """Vectors of one length as named columns, or a lone matrix."""
    if len(arrays) == 1 and (fields := (record := next(iter(arrays.values()))).dtype.names):
        arrays = {name: record[name] for name in fields}
    real = {
        name: np.squeeze(each)
        for name, each in arrays.items()
        if getattr(each, "dtype", np.dtype(object)).kind in "fiub"
    }
    longest = max((each.size for each in real.values() if each.ndim <= 1), default=0)
    vectors = {name: each.ravel() for name, each in real.items() if each.ndim <= 1 and each.size == longest}
    matrices = [each for each in real.values() if each.ndim > 1]
    passed_over = [name for name, each in real.items() if name not in vectors and each.size > 1]
    if (
        longest
        and len(vectors) >= least_columns
        and not any(headings.named(name, names) for name in passed_over)
    ):
        header, rows = list(vectors), np.column_stack(list(vectors.values()))
        if header == [""]:
            rows = np.asarray(arrays[""]).reshape(len(np.atleast_1d(arrays[""])), -1)
    elif len(matrices) == 1 and matrices[0].ndim == 2 and matrices[0].size and longest <= 1:
        header, rows = [""], matrices[0]
    else:
        held = ", ".join(
            f"{name} {getattr(each, 'dtype', '')}{list(np.shape(each))}".strip()
            for name, each in arrays.items()
        )
        raise InputError(
            f"{path} holds {quoted(held, 120)}, which is not one table of real numbers. Save one matrix, "
            "or a vector of the same length for each column."
        )
    return Table(path, None if header == [""] else header, rows.astype(float), range(1, len(rows) + 1))
