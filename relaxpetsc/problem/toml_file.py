"""Reads the TOML files that users write: cases and equations."""

import tomllib
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, quoted
from ..tables.text import decode, read_bytes


def read_toml(path: Path, newest: int) -> dict[str, Any]:
    """Reads a TOML file, and returns its keys in lower case, without `format`,
    which may be up to `newest`.
    """
    try:
        content = tomllib.loads(decode(read_bytes(path, limits.CASE_BYTES), path).replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} is not valid TOML: {quoted(error, 100)}. Put expressions in straight quotes, as "
            'flux = "u^2/2", and write decimals with a point.'
        ) from None
    if not content:
        raise InputError(f"{path}: it holds no settings. Add some, or leave the file out for the defaults.")
    content = {key.lower(): value for key, value in content.items()}
    if (found := content.pop("format", newest)) not in range(1, newest + 1):
        raise InputError(
            f"{path}: its format is {quoted(found)}, and this relaxpetsc reads up to {newest}. "
            "Use a newer relaxpetsc."
        )
    return content
