"""Tables from arrays, in a file or in Python."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, note, quoted, warn
from . import headings
from .table import Table

Arrays = dict[str, Any]
_AXES = (*headings.TIMES, *headings.POSITIONS)


def as_table(data: Any, what: str, forms: str, least_columns: int, names: Collection[str]) -> Table:
    """Makes a table of a DataFrame, a dictionary of columns, or what NumPy takes for an array."""
    arrays = Arrays()
    with suppress(ValueError, TypeError):
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            arrays = {str(name): _array(data[name]) for name in getattr(data, "columns", data)}
        else:
            arrays = {"": _array(data)}
    if list(arrays) == list(map(str, range(len(arrays)))) and arrays:  # a DataFrame that was given no names
        table = from_arrays(what, arrays, least_columns, names)
        return Table(what, None, table.columns, table.lines)
    with suppress(InputError):
        table = from_arrays(what, arrays, 1, names)
        if any(map(table.has_numbers, range(table.width))):
            return from_arrays(what, arrays, least_columns, names)
    if any(each.size and each.dtype.kind in "fiub" for each in arrays.values()):
        return from_arrays(what, arrays, least_columns, names)
    raise InputError(f"{what} must be {forms}, not {type(data).__name__} {quoted(data, 40)}.")


def _array(given: Any) -> Any:
    """Dates with a zone stay pandas' own, since NumPy has none."""
    return given if hasattr(getattr(given, "dtype", None), "tz") else np.asarray(given)


def has_own_axis(data: Any, beside: Collection[Any]) -> bool:
    """Returns True if it is a Series or a DataFrame over times or places, and no name `beside` it is such."""
    if not hasattr(data, "dtypes") or any(headings.named(str(name), _AXES) for name in beside):
        return False
    is_counted = data.index.dtype.kind in "iu" and data.index.name is None
    return not is_counted or (hasattr(data, "columns") and len(data.columns) > 1)


def as_columns(data: Any, what: str, axes: Sequence[str], names: Sequence[str]) -> Any:
    """A pair of arrays, a Series, or a DataFrame with an index of its own, as a dictionary of columns."""
    data = data.to_pandas() if hasattr(data, "to_pandas") else data
    axis = axes[0] if len(axes) == 1 else "index"

    def heading(own: Any) -> str:
        if len(names) > 1 and not headings.named(str(own), names):
            warn(f"{what}: took its values for {names[0]}. Name them to be sure, as {{'{names[0]}': ...}}.")
        return f"{headings.named(str(own), names) or names[0]} [{headings.parted(str(own))[1]}]"

    if hasattr(data, "index") and hasattr(data, "dtypes"):
        index, is_frame = data.index, hasattr(data, "columns")
        # Rows that were picked out of a frame keep their old numbers.
        is_counted = index.dtype.kind in "iu" and (
            is_frame and data.shape[1] > 1 or np.array_equal(index, range(len(index)))
        )
        is_named = index.nlevels > 1 or (is_frame and index.name or headings.named(str(index.name), _AXES))
        if not is_named and (is_counted or (is_frame and axis in data.columns)):
            return data if is_frame else np.asarray(data)
        levels = {name: index.get_level_values(i) for i, name in enumerate(index.names)}
        own = levels if is_named else {"t" if index.dtype.kind in "mM" else axis: index}
        return own | (dict(data.items()) if is_frame else {heading(data.name): data})
    if isinstance(data, tuple | list) and len(data) == 2 and all(np.ndim(each) == 1 for each in data):
        is_square = len(data[0]) == 2 and isinstance(data[0], tuple | list)
        if is_square and type(data[0]) is type(data):
            note(f"{what}: took {quoted(data, 60)} for two rows. For a pair of columns, give NumPy's arrays.")
        elif not (is_square and isinstance(data, list)):
            return {axis: data[0], heading(getattr(data[1], "name", "")): data[1]}
    return data


def _column(cells: Any) -> Any:
    """As a Table holds it. Durations become seconds."""
    if cells.dtype.kind == "M":
        import pandas

        return pandas.DatetimeIndex(cells)
    if cells.dtype.kind == "m":
        return cells / np.timedelta64(1, "s")
    if cells.dtype.kind in "fiub":
        return cells.astype(float)
    own = (each.decode(errors="replace") if isinstance(each, bytes) else each for each in cells.tolist())
    return [str(each.total_seconds() if hasattr(each, "total_seconds") else each).strip() for each in own]


def from_arrays(path: Path | str, arrays: Arrays, least_columns: int, names: Collection[str]) -> Table:
    """Vectors of one length as named columns, or a lone matrix."""
    if len(arrays) == 1 and (fields := getattr((record := next(iter(arrays.values()))).dtype, "names", None)):
        arrays = {name: record[name] for name in fields}
    usable = {name: each for name, each in arrays.items() if each.dtype.kind in "fiubmMOUS"}
    usable = {
        name: np.squeeze(each) if each.ndim > 1 and each.size > 1 else each for name, each in usable.items()
    }
    sized = [each for each in usable.values() if each.dtype.kind not in "OUS"] or usable.values()
    longest = max((each.size for each in sized if each.ndim <= 1 or each.size == 1), default=0)
    vectors = {
        name: each
        for name, each in usable.items()
        if each.size == longest and (each.ndim <= 1 or longest == 1)
    }
    matrices = [each for each in sized if each.ndim > 1 and each.size > 1]
    passed_over = [name for name, each in usable.items() if name not in vectors and each.size > 1]
    header: list[str] | None = None
    if list(arrays) == [""] and arrays[""].ndim == 2 and arrays[""].shape[1] >= least_columns and usable:
        columns = list(arrays[""].T)
    elif longest and len(vectors) >= least_columns and not any(headings.named(n, names) for n in passed_over):
        header = None if list(vectors) == [""] else list(vectors)
        columns = [each if each.ndim == 1 else np.ravel(each) for each in vectors.values()]
    elif len(matrices) == 1 and matrices[0].ndim == 2 and longest <= 1:
        columns = list(matrices[0].T)
    else:
        columns = []
    if not (columns and len(columns[0])):
        held = ", ".join(f"{name} {each.dtype}{list(each.shape)}".strip() for name, each in arrays.items())
        raise InputError(
            f"{path} holds {quoted(held, 120)}, which is not one table of real numbers. Save one matrix, "
            "or a vector of the same length for each column."
        )
    units = {index: "s" for index, each in enumerate(columns) if each.dtype.kind == "m"}
    return Table(path, header, [*map(_column, columns)], range(1, len(columns[0]) + 1), units=units)
