"""Reads TOML as editors really save it, and KEY=VALUE as people type it."""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from irs_link.errors import ConfigError

MAX_FILE_BYTES = 1 << 20

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise ConfigError(f"{path} is over 1 MiB, the limit for a configuration")
    try:
        text = decode_text(raw).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is in an unknown encoding; save it as UTF-8") from None
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {_cause(text, raw, str(error))}") from None


def _cause(text: str, raw: bytes, complaint: str) -> str:
    """The parser names only the place, where a pasted character looks like the right one."""
    if "\0" in text:
        return "it is no text, or in an unknown encoding; save it as UTF-8"
    place = re.search(r"line (\d+), column (\d+)", complaint)
    if not place:
        return complaint
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if character.isascii():
        return complaint
    cause = f"{place[0]} has {_described(character)}; type it again in plain ASCII"
    if not raw.startswith(tuple(mark for mark, _ in _MARKS)) and character.encode() not in raw:
        cause += ", or if the file is in an unknown encoding, save it as UTF-8"
    return cause


def _described(character: str) -> str:
    name = unicodedata.name(character, "control character").lower()
    return f"a {name.replace('no-break', 'non-breaking')} (U+{ord(character):04X})"


def decode_text(raw: bytes) -> str:
    """By its byte-order mark, or else as UTF-8, or else as Windows-1252."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")


def user_path(text: str) -> Path:
    """Expands `~`. Unlike `Path.expanduser`, it leaves an unknown `~name` as it is."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def parse_value(text: str) -> Any:
    """Read a TOML value. Bare words are strings, and `none` unsets a key."""
    text = text.strip()
    if text.lower() == "none":
        return None
    try:
        # The brackets keep a `#` in a file name from starting a comment.
        (value,) = tomllib.loads(f"value = [{text}]")["value"]
    except (ValueError, RecursionError):
        return text
    return value


def split_assignment(text: str) -> tuple[str, str]:
    """Split KEY=VALUE."""
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise ConfigError(f"{text!r} must look like KEY=VALUE, such as channel.snr_db=10")
    return name.strip(), value
