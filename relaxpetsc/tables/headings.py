"""Matches the words above a table's columns to the names that are wanted, and finds their units."""

import re
from collections.abc import Collection, Sequence

POSITIONS = ("x", "position", "pos", "distance", "location", "coordinate", "chainage", "km", "station")
DATES = ("date", "datetime", "timestamp", "datum", "zeitstempel", "fecha", "datenum", "unix", "epoch")
SPANS = ("seconds", "sec", "minutes", "hours", "hour", "days")  # headings that are their own unit
TIMES = ("t", "time", "zeit", "temps", "tiempo", "elapsed", *SPANS, *DATES)
STATIONS = ("site", "station", "gauge", "gage", "sensor", "logger", "pegel", "messstelle")
_FLAGS = (
    "flag",
    "flags",
    "code",
    "cd",
    "qual",
    "quality",
    "qc",
    "status",
    "remark",
    "remarks",
    "comment",
    "id",
)
_DERIVED = ("slope", "gradient", "rate", "change", "diff", "anomaly", "trend", "cumulative")
_RATE = r"(?:[kcm]?m|ft|mi|[lL]|kg|veh|Kfz)\^?[23²³]?/\w+"
_WORD = r"mm|cm|ft|feet|met(?:er|re)s|cms|cfs|bar[ag]?|[hkM]?Pa|psi[ag]?"
_UNIT = re.compile(
    rf"(?:[,\s_]+({_RATE}|{_WORD})(?=$|\s*\()|\s*(?:\[(.*?)\]|\((.*?)\)|[\[(/](.*)|\sin\s(.*))).*", re.S
)
_SUFFIX = re.compile(rf"(.+)_(km|m|m2s|m3s|{_WORD})", re.I)
_TIME_SUFFIX = re.compile(rf"({'|'.join(TIMES)})[_ ](ms|s|sec|min|h|hr|hrs|d|{'|'.join(SPANS)})", re.I)


def parted(cell: str) -> tuple[str, str]:
    """A heading's name and its unit, from such as 'p [bar]', 'p / bar', 'p in bar' and 'p, bar'."""
    if found := _UNIT.search(cell):
        return cell[: found.start()].strip(), next(filter(None, found.groups()), "").strip()
    if found := _TIME_SUFFIX.fullmatch(cell := cell.strip()) or _SUFFIX.fullmatch(cell):
        return found[1], found[2]
    return cell, cell.lower() * (cell.lower() in (*SPANS, "km"))


def is_just(cell: str, names: Collection[str]) -> bool:
    """Returns True if a heading is one of these names, but for its unit."""
    return parted(cell)[0] in names or _UNIT.sub("", cell).strip() in names


def _has_any(cell: str, words: Collection[str]) -> bool:
    return any(word in words for word in re.findall(r"[^\W_]+", parted(cell)[0].lower()))


def is_flag(cell: str) -> bool:
    """Returns True if it heads codes, remarks or ids, which are never data."""
    return _has_any(cell, _FLAGS)


def is_station(cell: str) -> bool:
    """Returns True if it heads the names or numbers of stations. A gauge's height is a quantity."""
    words = re.findall(r"[^\W_]+", cell.lower())
    return bool(words) and all(w in (*STATIONS, "id", "no", "nr", "number", "name", "code") for w in words)


def is_derived(cell: str) -> bool:
    """Returns True if it heads something other than the quantity that it mentions, as 'bed slope' does."""
    return _has_any(cell, _DERIVED)


def is_index(cell: str) -> bool:
    """Returns True if this is what pandas, R or a logger puts over its row numbers."""
    return bool(re.fullmatch(r"|index|idx|unnamed: ?0|#|no\.?|row|record", cell.strip().lower()))


def named(cell: str, names: Collection[str]) -> str | None:
    """Returns the one name that a heading is, or else has among its words."""
    if (whole := _UNIT.sub("", cell).strip()) in names:
        return whole
    text = parted(cell)[0]
    for words in ([text], re.findall(r"\w+", text), re.findall(r"[^\W_]+", text)):
        for found in (
            {n for n in names if n in words},
            {n for n in names if n.lower() in map(str.lower, words)},
        ):
            if len(found) == 1:
                return found.pop()
    return None


def fit(cells: Sequence[str], names: Collection[str]) -> int:
    """Returns how well a row would do as the header.

    A row of units may hold a name by chance, but seldom alone.
    """
    matches = [(cell, named(cell, names)) for cell in cells if cell.lower() not in (*SPANS, "km")]
    return sum(1 + (cell.lower() == name.lower()) for cell, name in matches if name)


def in_order_of_mention(lines: Sequence[str], names: Collection[str]) -> list[str] | None:
    """Returns the names as they come in the last line that has each just once, such as '# columns: v a'."""
    for line in reversed(lines):
        words = [word for word in re.findall(r"\w+", re.sub(r"\[.*?\]", "", line)) if word in names]
        if sorted(words) == sorted(names):
            return words
    return None


def unit_in(lines: Sequence[str], cell: str) -> str:
    """Returns a column's unit from a line that explains the heading, as the USGS's '06 00060 Discharge, cubic
    feet per second'.
    """
    code = r"[\s_]+".join(map(re.escape, cell.split("_")))
    found = (
        re.fullmatch(rf"[#\s]+{code}\s+\w[^,]*,([^(,]+).*", line) for line in lines if cell[:1].isdigit()
    )
    return next((each[1].strip() for each in found if each), "")
