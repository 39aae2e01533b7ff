"""Reads users' files, whatever editor or spreadsheet encoded them."""

import codecs
import re
from pathlib import Path

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


files_read: set[Path] = set()  # since the last job ended; --force must not cost the user one of them


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder, pipe or device. Name an ordinary file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB. Give a smaller file.")
        files_read.add(path.resolve())
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its name and permissions.") from None


def decode(data: bytes, path: Path) -> str:
    """Returns the text, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:4096]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, so a wrong guess can only garble a title.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is cut short. Save it as CSV or plain text.")
    text = re.sub("\r\r+\n", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    for end in ("\r\n", "\r", "\x85", "\u2028"):  # one pattern for all takes a second a million lines
        text = text.replace(end, "\n")
    return text
