"""Users' files as bytes and as text, however their editor saved them."""

import codecs
import os
import re
from pathlib import Path

from labqst.errors import InputError

# The UTF-32 marks come first, because the little-endian one starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Text pasted from a chat or a notebook brings its code fences along.
FENCE = re.compile(r"^```\w*$", re.MULTILINE)


def read_bytes(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    """The file's content. Reads no further than the limit, so a huge file is refused at once."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot read {os.fspath(path)}: {reason}; check the path") from None
    check_size(data, os.fspath(path), most_bytes)
    return data


def check_size(data: bytes, name: str, most_bytes: int) -> None:
    if len(data) > most_bytes:
        raise InputError(f"{name} is larger than the limit of {most_bytes / 1e6:g} MB; is it the right file?")


def decode(data: bytes, name: str) -> str:
    """Text with \\n line ends, from UTF-8, UTF-16 or UTF-32 (with or without a mark) or Windows-1252."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name} is damaged {encoding.upper()} text; save it again as UTF-8") from None
        # Other Windows code pages agree with this one on digits, separators and Latin letters.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file; save it as plain text in UTF-8")
    # DOS programs end a file with Ctrl-Z, and joining files leaves marks in the middle.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero that goes with each ASCII character.
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:39] + "…")
