"""Links without length, as an equation's file declares them: compressors, valves, weirs and gates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import InputError, quoted, suggestion
from ..expressions.parser import parse
from ..expressions.tree import Node
from .definitions import Definitions
from .parameters import check_name, real

_PARTS = ("holds", "defaults", "define", "admissible")


class Condition(NamedTuple):
    """What is zero at a link of this `kind` that is given this `setting`, and what its settings must meet."""

    kind: str
    setting: str
    tree: Node
    admissible: Mapping[str, Node]


def checked_links(given: Any, has_junction: bool) -> dict[str, dict[str, dict[str, Any]]]:
    """Returns an equation's links as plain values."""
    if not isinstance(given, Mapping):
        raise InputError(f"links must be a table for each kind, not {quoted(given)}. Head one [links.valve].")
    if given and not has_junction:
        raise InputError('links need a junction. Add one, as junction = { equal = "p", conserved = "flow" }.')
    found = dict[str, dict[str, dict[str, Any]]]()
    for kind, link in given.items():
        if not (
            isinstance(link, Mapping)
            and link.get("holds")
            and all(isinstance(v, Mapping) for v in link.values())
        ):
            raise InputError(
                f"the link {quoted(kind)} needs tables, and one of what holds. Write it as "
                'holds = { ratio = "p_to - ratio*p_from" }.'
            )
        for part in link.keys() - _PARTS:
            raise InputError(f"the link {quoted(kind)} has no key {quoted(part)}. {suggestion(part, _PARTS)}")
        found[str(kind).lower()] = {
            part: {check_name(k): real(v, k) if part == "defaults" else str(v) for k, v in table.items()}
            for part, table in link.items()
        }
    for kind in found:
        conditions_of(found, kind)
    return found


def conditions_of(links: Mapping[str, Any], kind: str) -> list[Condition]:
    """Returns the conditions of one kind of link, with its definitions put in."""
    link, what = links[kind], f"condition of the link {kind}"
    resolve = Definitions({key: parse(text, what) for key, text in link.get("define", {}).items()}, ())
    admissible = {text: resolve(parse(text, what)) for text in link.get("admissible", {}).values()}
    return [
        Condition(kind, key, resolve(parse(text, what)), admissible) for key, text in link["holds"].items()
    ]
