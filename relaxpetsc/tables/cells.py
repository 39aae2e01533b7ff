"""What one cell of text may hold: a number, a date or a mark of a gap."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Array

_NUMBER = re.compile(
    r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|[+-]?(?:\d*\.\d+[+-]\d{3}|nan|inf(?:inity)?)", re.A
)
CHAINAGE = re.compile(r"-?\d+\+\d{2,3}(?:[.,]\d+)?", re.A)  # 1+250 is 1250 m, and 12+50 is 1250 ft
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?", re.A)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '\xa0\u202f]\d{3})+(?:[.,]\d+)?", re.A)
# The last words are the USGS's reasons for having no value.
_GAP = re.compile(
    r"|#?n/?a|<na>|na[nt]|null|none|missing|mm?|[-–—*?.]+|eqp|ice|ssn|bkw|dis|mnt|rat|fld", re.I
)
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ./]*[A-Za-z]{3,9}[- ./]*(?:\d{4}|\d\d)"
    r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|\d{8}(?=[T ]\d)"
)
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AaPp][Mm])?|(?<=\d{8}T)\d{4}(?:\d\d)?"
_ZONE = r"(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,4}"
MOMENT = re.compile(
    rf"^(?=\w)(?:({_DAY})(?:(?:T|,? +|_)(?=\d)|(?=$| ?[A-Z]+$)))?({_CLOCK})? ?"
    rf"((?<=\S)(?:{_ZONE})|(?<=\S )(?:{_ZONE}))?$",
    re.A,
)
DAY_AND_CLOCK = re.compile(rf"({_DAY})\s+(?=\d+:\d\d)", re.A)


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell))


def is_moment(cell: str) -> bool:
    """Returns True if it is written as a date, a time of day, or both."""
    return bool((found := MOMENT.fullmatch(cell)) and (found[1] or found[2]))


def number_in(cell: str) -> float | None:
    """A lone comma is a decimal mark here."""
    if cell.endswith("%"):
        hundredths = None if cell.endswith("%%") else number_in(cell[:-1].rstrip())
        return hundredths and hundredths / 100
    plain = cell.lower().replace(",", ".").replace("−", "-")
    if _NUMBER.fullmatch(plain):
        try:
            return float(plain)
        except ValueError:
            # Fortran writes D for E, and drops the letter before a three-digit exponent.
            return float(re.sub(r"d|(?<=[\d.])(?=[+-])", "e", plain))
    if GROUPED.fullmatch(cell):
        return float(cell.replace(",", ""))
    return (
        float(re.sub(r"[^-\d.]", "", plain)) if CHAINAGE.fullmatch(cell) or _SPACED.fullmatch(cell) else None
    )


def numbers_in(cells: Sequence[str]) -> Array:
    """NaN for a cell that holds none."""
    if (joined := "".join(cells)).isascii() and "_" not in joined:
        with suppress(ValueError):
            return np.array(cells, float)
    known = {cell: number_in(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], float)
