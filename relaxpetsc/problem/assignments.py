"""Text that names several expressions, as "h = 2; q = 0"."""

import re
from pathlib import Path

from ..errors import InputError, quoted
from ..tables.choices import names_a_file

_NAME = r"\s*([^\W\d]\w*)\s*=(?!=)"


def is_named(text: str) -> bool:
    return bool(re.match(_NAME, text))


def parts(text: str) -> list[str]:
    """Cut at each ';', and at a comma or a new line that another name follows."""
    cut = re.split(r";|[,\n](?=\s*\w+\s*=(?!=))", text)
    return [part.strip() for part in (cut[:-1] if len(cut) > 1 and not cut[-1].strip() else cut)]


def assignments(texts: list[str], what: str) -> dict[str, str]:
    found = dict[str, str]()
    for part in (part for text in texts for part in parts(text)):
        if not (match := re.match(_NAME, part)):
            raise InputError(
                f"{what} has {quoted(part)}, which is not NAME=VALUE. Name each part, and part them by ';'."
            )
        if match[1] in found:
            raise InputError(f"{what} gives {match[1]} twice. Remove one.")
        found[match[1]] = part[match.end() :].strip()
    return found


def beside(folder: Path, text: str) -> str:
    """Returns the text of a file in `folder`, with the tables that it names looked for there."""
    if is_named(text):
        return "; ".join(
            f"{name}={beside(folder, value)}" for name, value in assignments([text], quoted(text)).items()
        )
    path = str(folder / text.replace("\\", "/"))
    return path if names_a_file(path) else text
