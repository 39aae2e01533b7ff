"""What can go wrong. Every message names a cause and a remedy."""

import difflib
import logging
import math
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used; nothing has been computed."""


class RunError(RuntimeError):
    """A computation, or the saving of its results, failed."""


class Stopped(Exception):
    """A signal or the wall time ended the job early."""


class RelaxWarning(UserWarning):
    """The result exists but deserves doubt."""


def warn(message: str) -> None:
    warnings.warn(message, RelaxWarning, stacklevel=2)


NOTES = logging.getLogger("relaxpetsc")


def note(message: str) -> None:
    """Says what was guessed about the input, where the guess is seldom wrong. Python shows it by default."""
    NOTES.warning("note: %s", message)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {', '.join(names.values())}."


def digits_for(low: float, high: float) -> int:
    """Enough to show an interval's width to four, on any level."""
    ratio = max(abs(low), abs(high)) / (high - low) if high > low else 1.0
    return 4 + (int(math.log10(ratio)) if 1 < ratio < 1e13 else 0)


def span(low: float, high: float) -> str:
    digits = digits_for(low, high)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def quoted(text: object, width: int = 60) -> str:
    """Users' text, short and printable enough for a one-line message."""
    line = "".join(c if c.isprintable() else " " for c in str(text)[: width + 1])
    return f"'{line}'" if len(line) <= width else f"'{line[:width]}...'"
