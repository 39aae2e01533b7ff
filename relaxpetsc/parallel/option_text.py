"""PETSc's options as users write them in Python and in case files. PETSc itself is not needed here."""

import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError

# These take a viewer, so PETSc would read "true" or "false" after them as a viewer's type.
_TAKES_A_VIEWER = re.compile(r"(^|_)(monitor|view|reason|info)(_|$)")


def plain_options(options: Mapping[str, Any] | None) -> dict[str, str]:
    """Names without their dash, and values as text. A bare flag, given as None or True, has none."""
    if not isinstance(options, Mapping | None):
        raise InputError(
            f"options must be a dictionary, as {{'ts_type': 'bdf'}}, not {type(options).__name__}."
        )
    found = {}
    for key, value in (options or {}).items():
        name = str(key).lstrip("-").lower()
        if value is not False or not _TAKES_A_VIEWER.search(name):
            found[name] = "" if value is None or value is True else "false" if value is False else str(value)
    return found
