"""Matches the words above a table's columns to the names that are wanted."""

import re
from collections.abc import Collection, Sequence

_UNIT = re.compile(r"\s*([\[(/]|\sin\s).*")


def bare(cell: str) -> str:
    """A heading without its unit."""
    return _UNIT.sub("", cell).strip()


def is_index(cell: str) -> bool:
    """Whether this is what pandas or R puts over its row numbers."""
    return bool(re.fullmatch(r"|index|idx|unnamed: ?0|#|no\.?|row", cell.strip().lower()))


def named(cell: str, names: Collection[str]) -> str | None:
    """The one name that a heading is, or else has among its words."""
    text = bare(cell)
    for words in ([text], re.findall(r"\w+", text), re.findall(r"[^\W_]+", text)):
        for found in (
            {n for n in names if n in words},
            {n for n in names if n.lower() in map(str.lower, words)},
        ):
            if len(found) == 1:
                return found.pop()
    return None


def fit(cells: Sequence[str], names: Collection[str]) -> int:
    """How well a row would do as the header. A row of units may hold a name by chance, but seldom alone."""
    matches = [(cell, named(cell, names)) for cell in cells]
    return sum(1 + (cell.lower() == name.lower()) for cell, name in matches if name)


def in_order_of_mention(lines: Sequence[str], names: Collection[str]) -> list[str] | None:
    """The names as they come in the last line that has each just once, such as '# columns: v a'."""
    for line in reversed(lines):
        words = [word for word in re.findall(r"\w+", re.sub(r"\[.*?\]", "", line)) if word in names]
        if sorted(words) == sorted(names):
            return words
    return None
