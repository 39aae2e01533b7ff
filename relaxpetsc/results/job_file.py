"""job.json: what a job was asked to do, kept so that `--restart DIR` needs nothing else."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, quoted
from ..problem.settings import SETTINGS
from ..problem.statement import Statement
from ..schemes.preparation import scheme_named
from ..tables.profiles import Tabulated
from .statement_file import restored_statement, stored_statement
from .storage import atomic, plain, read_json, reading, write_json


@dataclass(frozen=True)
class Record:
    """`settings` holds those given or pinned. `tables` and `rows` are copies of input files, by path.

    `statements` hold a system with all the files that it names, by the text of its initial data.
    """

    command: str
    target: str | None
    settings: dict[str, Any]
    training: list[dict[str, Any]] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Tabulated] = field(default_factory=dict)
    rows: dict[str, list[dict[str, float]]] = field(default_factory=dict)
    pinned: dict[str, Any] = field(default_factory=dict)
    statements: dict[str, Statement] = field(default_factory=dict)


def save_record(folder: Path, record: Record) -> None:
    for index, table in enumerate(record.tables.values()):
        image = io.BytesIO()
        np.save(image, np.array([table.x, table.u]))
        with atomic(folder / f"initial-table-{index}.npy") as file:
            file.write(image.getbuffer())
    kept = {name: value for name, value in record.settings.items() if SETTINGS[name].on_restart != "dropped"}
    arrays = dict[str, Any]()
    statements = {text: stored_statement(each, arrays) for text, each in record.statements.items()}
    if arrays:
        with atomic(folder / "job-tables.npz") as file:
            np.savez(file, **arrays)
    stored = {"settings": kept, "tables": list(record.tables), "statements": statements}
    write_json(folder / "job.json", "job", vars(record) | stored)


def load_record(folder: Path) -> Record:
    if not (folder / "job.json").exists():
        raise InputError(f"{folder} holds no job to restart: it has no job.json. Name a job's --out folder.")
    stored = read_json(folder / "job.json", "job")
    tables = {}
    for index, origin in enumerate(stored.get("tables", ())):
        with reading(path := folder / f"initial-table-{index}.npy", "table"):
            x, u = np.load(path, allow_pickle=False)
            tables[origin] = Tabulated(x, u, origin)
    arrays = {}
    if (path := folder / "job-tables.npz").exists():
        with reading(path, "table"), np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
    with reading(folder / "job.json", "job"):
        statements = {
            text: restored_statement(each, arrays) for text, each in stored.get("statements", {}).items()
        }
        settings, *training = (
            {name: SETTINGS[name].read(value, name) for name, value in table.items()}
            for table in (stored["settings"], *stored["training"])
        )
        options, rows, pinned = (dict(stored[name]) for name in ("options", "rows", "pinned"))
        record = Record(
            stored["command"], stored["target"], settings, training, options, tables, rows, pinned, statements
        )
    if stored["format"] < 3 and record.command in SETTINGS["scheme"].commands.split():
        record.settings.setdefault("scheme", scheme_named(None).name)
    return _from_format_1(record, folder) if stored["format"] == 1 else record


def _from_format_1(record: Record, folder: Path) -> Record:
    """Its trainings pinned nothing, but their checkpoints need the choices that their summary shows."""
    path = folder / "summary.json"
    if record.command not in ("run", "train") or "step" in record.pinned or not path.exists():
        return record
    summary = read_json(path, "summary")
    with reading(path, "summary"):
        chosen = {name: SETTINGS[name].read(summary[name], name) for name in ("epsilon", "speed")}
        pinned = record.pinned | {"step": float(summary["dt"])}
    return replace(record, settings=record.settings | chosen, pinned=pinned)


def continued(record: Record, folder: Path, given: Mapping[str, Any], options: Mapping[str, str]) -> Record:
    """The stored job with the settings that may change, or an error if others differ."""

    def conflict(what: str, new: Any, old: Any) -> InputError:
        return InputError(
            f"{what} {quoted(new)} conflicts with the job in {folder}, which has "
            f"{'none' if old is None else quoted(old)}. Drop it, or start a new job with another --out."
        )

    for name, value in given.items():
        old = record.settings.get(name, SETTINGS[name].default)
        if name == "out" and Path(value).resolve() != folder.resolve():
            raise conflict("--out", value, folder)
        if SETTINGS[name].on_restart == "fixed" and plain(value) != plain(old):
            raise conflict(SETTINGS[name].flag, value, old)
        if name == "t_end" and (value < old or (value > old and not record.pinned.get("extends"))):
            raise conflict("--t-end can only extend a solve, so", value, old)
    for name, value in options.items():
        if name in ("ts_dt", "ts_time_step") and _same(value, record.pinned.get("step")):
            continue
        if not _same(value, record.options.get(name)):
            raise conflict(f"-{name}", value, record.options.get(name))
    return replace(record, settings=record.settings | dict(given))


def _same(new: str, old: Any) -> bool:
    try:
        return float(new) == float(old)
    except (TypeError, ValueError):
        return new == old
