"""Opens a network's file or a scenario's, whichever tool's it is. That is told by its content."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from .. import limits
from . import gaslib, morgen
from .edges import Edges
from .files import member_of_archive
from .scenario import Scenario, read_scenario
from .text import decode, read_bytes
from .units import Units


def _content(given: Any, ending: str) -> tuple[Path, bytes]:
    """Returns a file's bytes, or those of an archive's one file with this ending. A table may get none."""
    if not (isinstance(given, str | os.PathLike) and os.path.isfile(given)):
        return Path(), b""
    path, data = Path(given), read_bytes(Path(given), limits.TABLE_BYTES)
    return path, member_of_archive(path, data, ending) or data


def _text(path: Path, data: bytes) -> str:
    return "" if b"\0" in data[:4096] and data[:2] not in (b"\xff\xfe", b"\xfe\xff") else decode(data, path)


def gas_network(given: Any) -> Edges | None:
    """Returns the network in a file of morgen's or GasLib's, or None for anything else."""
    path, data = _content(given, ".net")
    if gaslib.is_xml(data):
        return gaslib.read_net(path, data)
    return morgen.read_net(path, decode(data, path)) if morgen.is_net(_text(path, data[:4096])) else None


def scenario_for(given: Any, edges: Edges, units: Units, replaced: Collection[str]) -> Scenario:
    """Reads a scenario. The nodes that are `replaced` get their conditions elsewhere."""
    path, data = _content(given, ".scn")
    if gaslib.is_xml(data):
        return gaslib.read_scn(path, data, edges, replaced)
    if morgen.is_ini(_text(path, data[:4096])):
        return morgen.read_ini(path, decode(data, path), edges)
    return read_scenario(given, units)
