"""The network and scenario files of morgen, by Himpe, Grundel and Benner."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from .cells import number_in
from .edges import SHORT, Edges
from .scenario import Scenario
from .tabulated import Tabulated

_KINDS = {"P": "", "S": SHORT, "V": SHORT, "C": "compressor"}  # its valves are always open
_BAR, _ZERO_CELSIUS = 1e5, 273.15
_FOR_EVER = 1e12  # seconds, for which a last value holds


def is_net(text: str) -> bool:
    """Returns True if the first row is one of morgen's edges."""
    return bool(re.match(r"(\s*(#.*)?\n)*\s*[PSCV]\s*,\s*\d+\s*,\s*\d+\s*(,|\n|$)", text[:4096]))


def is_ini(text: str) -> bool:
    return bool(re.search(r"^\s*(T0|Rs|tH|up|uq)\s*=", text[:4096], re.M))


def read_net(path: Path, text: str) -> Edges:
    """A row is named by its type and its number among that type, as P3 or C1."""
    names, starts, stops, kinds, numbers = list[str](), list[str](), list[str](), list[str](), []
    counts = Counter[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if not (row := line.partition("#")[0].strip()):
            continue
        kind, *cells = (cell.strip() for cell in row.split(","))
        values = [number_in(cell) for cell in cells[2:6]] if kind == "P" else [np.nan] * 4
        is_whole = len(cells) >= 2 and all(map(str.isdecimal, cells[:2])) and len(values) == 4
        if (
            kind not in _KINDS
            or not is_whole
            or (kind == "P" and not np.isfinite(np.array(values, float)).all())
        ):
            raise InputError(
                f"{path}, line {number}: {quoted(line)} is no row of morgen's. Give P, S, C or V and two "
                "nodes' numbers, and for P the length, diameter, height and roughness."
            )
        counts[kind] += 1
        names.append(f"{kind}{counts[kind]}")
        starts.append(str(int(cells[0])))
        stops.append(str(int(cells[1])))
        kinds.append(_KINDS[kind])
        numbers.append(values)
    length, diameter, rise, roughness = np.array(numbers, float).T
    columns = {"length": length, "diameter": diameter, "roughness": roughness}
    if np.nan_to_num(rise).any():
        columns |= {"height_from": 0 * rise, "height_to": rise}
    return Edges(str(path), names, starts, stops, kinds, columns, is_gas=True)


def read_ini(path: Path, text: str, edges: Edges) -> Scenario:
    """A leaf whose edge points away is a supply, and any other a demand. Each kind is in the nodes' order."""
    entries = dict(re.findall(r"^\s*(\w+)\s*=([^#\n]*)", text, re.M))

    def values(key: str) -> Array:
        try:
            found = np.array([each.strip(" ;\t").split(";") for each in entries[key].split("|")], float)
        except KeyError:
            raise InputError(f"{path} lacks {key}. Add it, as morgen's scenarios have it.") from None
        except ValueError:
            found = np.array([[np.nan]])
        if not np.isfinite(found).all():
            raise InputError(
                f"{path}: {key} must be numbers, with | between the times and as many for each. Correct it."
            )
        return found

    degrees = Counter(edges.starts + edges.stops)
    if not all(map(str.isdecimal, degrees)):
        raise InputError(f"{path} is morgen's, and needs numbered nodes. Give its .net as the network.")
    supplies, demands = (
        sorted((node for node in nodes if degrees[node] == 1), key=int)
        for nodes in (edges.starts, edges.stops)
    )
    compressors = [name for name, kind in zip(edges.names, edges.kinds, strict=True) if kind == _KINDS["C"]]
    times, data = values("ut")[:, 0], dict[str, float | Tabulated]()
    if times[0] or (np.diff(times) <= 0).any():
        raise InputError(f"{path}: the times ut must rise from 0. Correct them.")
    knots = np.r_[np.repeat(times, 2)[1:], _FOR_EVER]
    for key, quantity, places, what, unit in (
        ("up", "p", supplies, "supply", _BAR),
        ("uq", "demand", demands, "demand", 1.0),
        ("cp", "outlet", compressors, "compressor", _BAR),
    ):
        if not places:
            continue
        found = values(key) * unit
        found = np.repeat(found, len(places), axis=1) if key == "cp" and found.shape[1] == 1 else found
        if found.shape[1] != len(places):
            first = f", so {quoted(places[found.shape[1]])} has none" if found.shape[1] < len(places) else ""
            raise InputError(
                f"{path}: {key} lists {found.shape[1]} value(s) for the {len(places)} {what} node(s) of "
                f"{edges.origin}{first}. Give one for each, parted by ';'."
            )
        if len(found) not in (1, len(times)):
            raise InputError(f"{path}: {key} has {len(found)} times, and ut {len(times)}. Give as many.")
        for place, own in zip(places, found.T, strict=True):
            series = Tabulated(knots, np.repeat(own, 2), str(path), "t")
            data[f"{quantity}@{place}"] = series if np.ptp(own) else float(own[0])
    square = float(values("Rs")[0, 0] * (values("T0")[0, 0] + _ZERO_CELSIUS))
    if square <= 0:
        raise InputError(f"{path}: Rs must be positive, and T0 above absolute zero. Correct them.")
    return Scenario(data, {"c": square**0.5}, float(values("tH")[0, 0]))
