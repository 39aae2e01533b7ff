"""Opens a table's file: plain text, or an archive, a workbook, arrays or a frame of Clawpack's."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import limits
from ..errors import InputError, note, quoted
from .arrays import Arrays, from_arrays
from .delimited import read_text
from .table import Table
from .text import decode, read_bytes

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_CLAWPACK_ENTRY = re.compile(r"\s*(\S+)\s+(grid_number|patch_number|AMR_level|m[xyz]|[xyz]low|d[xyz])\s*")


def read_table(path: Path, least_columns: int, names: Collection[str], gaps: bool = False) -> Table:
    """`names` are those that the caller looks for, by which the header is told from titles and units.

    With `gaps`, cells may be missing.
    """
    found = _contents(path, read_bytes(path, limits.TABLE_BYTES), unpacked=False)
    if isinstance(found, dict):
        return from_arrays(path, found, least_columns, names)
    return read_text(path, found, least_columns, names, gaps)


def _contents(path: Path, data: bytes, unpacked: bool) -> list[str] | Arrays:
    """The lines of a table, or named arrays. The kind of file is told by its content, not its name."""
    for mark, module in _COMPRESSIONS.items():
        if data.startswith(mark) and not unpacked:
            with _reading(path, "compressed file"):
                return _contents(path, _bounded(path, module.open(io.BytesIO(data))), True)
    if data.startswith(b"PK\x03\x04"):
        return _from_zip(path, data, unpacked)
    if data.startswith(b"\x93NUMPY"):
        with _reading(path, ".npy table of real numbers"):
            return {"": np.load(io.BytesIO(data), allow_pickle=False)}
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _from_hdf5(path, data)
    if data.startswith(b"MATLAB") and b"\0" in data[:256]:
        from scipy.io import loadmat

        with _reading(path, ".mat file"):
            return {name: value for name, value in loadmat(io.BytesIO(data)).items() if name[:2] != "__"}
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Office file. Save it as .xlsx or CSV.")
    lines = decode(data, path).split("\n")
    return _from_clawpack(path, lines) if _CLAWPACK_ENTRY.fullmatch(lines[0]) else lines


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise many kinds of error on a damaged file, and warn of styles that we do not use."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl|scipy")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a whole {kind} ({quoted(error, 90)}). Save it again.") from None


def _check_size(path: Path, size: int) -> None:
    if size > limits.TABLE_BYTES:
        raise InputError(
            f"{path} unpacks to over the limit of {limits.TABLE_BYTES // 2**20} MiB. Give a smaller one."
        )


def _bounded(path: Path, file: IO[bytes]) -> bytes:
    data = file.read(limits.TABLE_BYTES + 1)
    _check_size(path, len(data))
    return data


def _from_zip(path: Path, data: bytes, unpacked: bool) -> list[str] | Arrays:
    with _reading(path, "workbook or archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(path, sum(entry.file_size for entry in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "xl/workbook.xml" in names:
            return _from_workbook(path, data)
        if all(name.endswith(".npy") for name in names):
            return dict(np.load(io.BytesIO(data), allow_pickle=False))
        if len(names) > 1 or unpacked:
            raise InputError(
                f"{path} holds several files, or is no .xlsx workbook. Save the table as .xlsx or CSV."
            )
        return _contents(path, _bounded(path, archive.open(names[0])), True)


def _from_workbook(path: Path, data: bytes) -> list[str]:
    """The first sheet with numbers, a line for each of its rows, so that messages name the right row."""
    from openpyxl import load_workbook

    sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = [
            ["" if cell is None else re.sub(r"[;\s]+", " ", str(cell)) for cell in row]
            for row in sheet.values
        ]
        if (
            sum(bool(re.fullmatch(r"[-+\d.,eE% ]*\d[% ]*", cell)) for row in rows for cell in row)
            > len(sheets) - 1
        ):
            if len(sheets) > 1:
                note(f"{path}: read the sheet {quoted(sheet.title)}, the first with numbers.")
            margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if any(row))
            return [";".join(row[margin:]) for row in rows]
    raise InputError(f"{path} has no sheet with numbers. If they are formulas, open it and save it again.")


def _from_hdf5(path: Path, data: bytes) -> Arrays:
    import h5py

    with _reading(path, "HDF5 or .mat file"), h5py.File(io.BytesIO(data), "r") as file:
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        sets = {name: file[name] for name in own if isinstance(file[name], h5py.Dataset)}
        sets = {name: each for name, each in sets.items() if not (each.is_virtual or each.external)}
        _check_size(path, sum(each.nbytes for each in sets.values()))
        # MATLAB stores its matrices by columns.
        return {
            name: np.asarray(each).T if data[:1] == b"M" else np.asarray(each) for name, each in sets.items()
        }


def _from_clawpack(path: Path, lines: list[str]) -> Arrays:
    """A frame such as fort.q0000. Its cell averages become values at the cells' centres."""
    entries = [_CLAWPACK_ENTRY.fullmatch(line) for line in lines]
    with _reading(path, "Clawpack frame"):
        grid = {entry[2]: float(entry[1].replace("D", "E")) for entry in entries if entry}
        rows = [
            line.replace("D", "E").split() for line, entry in zip(lines, entries, strict=True) if not entry
        ]
        values = np.array([row for row in rows if row], dtype=float)
        if "my" in grid or sum(map(bool, entries)) > len(grid) or values.shape[1] > 1:
            raise InputError(
                f"{path} holds several dimensions, patches or components. Give a frame with one of each, "
                "or a table of x and u."
            )
        if len(values) != grid["mx"]:
            raise ValueError(f"it has {len(values)} of its {grid['mx']:g} cells")
        return {"x": grid["xlow"] + grid["dx"] * (np.arange(len(values)) + 0.5), "u": values[:, 0]}
