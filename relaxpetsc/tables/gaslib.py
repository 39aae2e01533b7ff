"""The network and nomination files of GasLib, by Schmidt and others, which are XML."""

from __future__ import annotations

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, note, quoted, warn
from .edges import SHORT, Edges
from .scenario import Scenario

_KINDS = {
    "pipe": "",
    "shortPipe": SHORT,
    "compressorStation": "compressor",
    "valve": "valve",
    "controlValve": "valve",
    "resistor": "valve",
}
# To SI, as a factor and an offset. Flows become normal cubic metres a second.
_UNITS = {
    "": (1, 0), "m": (1, 0), "meter": (1, 0), "km": (1e3, 0), "cm": (1e-2, 0), "mm": (1e-3, 0),
    "Pa": (1, 0), "bar": (1e5, 0), "barg": (1e5, 101325), "K": (1, 0), "Celsius": (1, 273.15),
    "m_cube_per_s": (1, 0), "m_cube_per_hour": (1 / 3600, 0), "1000m_cube_per_hour": (1000 / 3600, 0),
    "kg_per_m_cube": (1, 0), "kg_per_kmol": (1e-3, 0),
}  # fmt: skip
_GAS_CONSTANT = 8.314462618  # J/(mol K)


def is_xml(data: bytes) -> bool:
    return data[:64].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def _root(path: Path, data: bytes, tag: str) -> Any:
    """No entity is expanded and nothing is fetched, so the tree is no larger than its file."""
    from defusedxml import DefusedXmlException, ElementTree

    if len(data) > limits.XML_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.XML_BYTES // 2**20} MiB. Give a table of edges."
        )
    try:
        root = ElementTree.fromstring(data, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            f"{path} has a DOCTYPE, whose entities could expand without bound. Remove it; GasLib's have none."
        ) from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not whole XML ({quoted(error, 90)}). Save it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != tag:
        raise InputError(
            f"{path} holds a {quoted(root.tag)}, not GasLib's '{tag}'. Check which file is which."
        )
    return root


def _value(path: Path, owner: Any, element: Any) -> float:
    """Returns an element's value in SI, or NaN if there is no element."""
    if element is None:
        return math.nan
    try:
        factor, offset = _UNITS[element.get("unit", "")]
        if math.isfinite(value := float(element.get("value", ""))):
            return value * factor + offset
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"{path}: the {element.tag} of {quoted(owner.get('id'))} needs a number and a known unit, not "
        f"{quoted(element.get('value'))} {quoted(element.get('unit'))}. Correct it."
    )


def read_net(path: Path, data: bytes) -> Edges:
    """The gas is ideal, with the mean of its sources' temperature, molar mass and normal density."""
    root = _root(path, data, "network")
    nodes, rows = (
        {each.get("id", ""): each for each in root.findall("nodes/*")},
        root.findall("connections/*"),
    )

    def column(elements: Any, tag: str) -> Any:
        return np.array([_value(path, each, each.find(tag)) for each in elements])

    for row in rows:
        if row.tag not in _KINDS or not {row.get("from"), row.get("to")} <= nodes.keys():
            raise InputError(
                f"{path}: the {row.tag} {quoted(row.get('id'))} is of an unknown kind, or joins a node that "
                "the file lacks. Correct it."
            )
        if row.tag == "resistor" and row.find("dragFactor") is None:
            warn(f"{path}: the resistor {quoted(row.get('id'))} has a fixed loss, which is left out.")
    starts, stops = ([row.get(end) for row in rows] for end in ("from", "to"))
    columns = {key: column(rows, key) for key in ("length", "diameter", "roughness")}
    if np.isfinite(losses := column(rows, "dragFactor")).any():
        columns["loss"] = losses
    heights = dict(zip(nodes, np.nan_to_num(column(nodes.values(), "height")), strict=True))
    if len(set(heights.values())) > 1:
        columns["height_from"], columns["height_to"] = (
            np.array([heights[n] for n in e]) for e in (starts, stops)
        )
    sources, facts = [each for each in nodes.values() if each.tag == "source"], dict[str, float]()
    gas = [column(sources, tag) for tag in ("gasTemperature", "molarMass", "normDensity")]
    if sources and (np.array(gas) > 0).all():
        facts = {"c": math.sqrt(_GAS_CONSTANT * gas[0].mean() / gas[1].mean()), "density": gas[2].mean()}
    if count := sum(row.tag == "controlValve" for row in rows):
        note(f"{path}: its {count} control valve(s) are open, unless a scenario gives opening@NAME.")
    names, kinds = [row.get("id", "") for row in rows], [_KINDS[row.tag] for row in rows]
    return Edges(str(path), names, starts, stops, kinds, columns, {}, _positions(nodes), True, facts)


def _positions(nodes: dict[str, Any]) -> dict[str, tuple[float, float]]:
    try:
        return {name: (float(each.get("x")), float(each.get("y"))) for name, each in nodes.items()}
    except (TypeError, ValueError):
        return {}


def read_scn(path: Path, data: bytes, edges: Edges, replaced: Collection[str]) -> Scenario:
    """A pressure or a flow counts only where its bounds meet. The nodes that are `replaced` need neither."""
    scenarios, found = _root(path, data, "boundaryValue").findall("scenario"), dict[str, Any]()
    if "density" not in edges.facts:
        raise InputError(
            f"{path} has flows in normal cubic metres. Give GasLib's .net, with its normDensity."
        )
    if len(scenarios) != 1:
        raise InputError(f"{path} holds {len(scenarios)} scenarios. Give a file with one.")
    for node in (node for node in scenarios[0].findall("node") if node.get("id") not in replaced):
        name, pressure, flow = node.get("id"), _fixed(path, node, "pressure"), _fixed(path, node, "flow")
        if pressure is not None and (flow is None or node.get("type") == "entry"):
            found[f"p@{name}"] = pressure
        elif flow is not None:
            found[f"demand@{name}"] = (
                flow * edges.facts["density"] * (-1 if node.get("type") == "entry" else 1)
            )
        else:
            raise InputError(
                f"{path} gives only bounds at the node {quoted(name)}. Give it a value, as --node "
                f'"{name}: demand=10".'
            )
    return Scenario(found)


def _fixed(path: Path, node: Any, tag: str) -> float | None:
    bounds = {each.get("bound"): _value(path, node, each) for each in node.findall(tag)}
    return bounds.get("both", bounds.get("lower") if bounds.get("lower") == bounds.get("upper") else None)
