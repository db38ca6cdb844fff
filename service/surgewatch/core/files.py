"""The one place where users' text files are decoded, and where files are replaced safely."""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from surgewatch.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

# Text pasted from a web page or a mail has no-break spaces. Those in strings and comments are kept.
_TOML_PIECE = re.compile(
    r"""(\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#.*)|[\u00a0\u2007\u202f\u3000]"""
)
_TOML_HINTS = (
    (r"^\s*```", "remove the lines with ```"),
    (r"=\s*[\u2018\u201c\u201d\u201e]", 'write straight quotation marks, "like these"'),
    (r'=\s*"[^"]*\\', "write a path with / instead of \\"),
    (r"=\s*[-+]?[\d.]+ +[^\W\d]", 'put a quantity in quotation marks, as in "16 bar"'),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "write a decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"^\s*\[[^\"']*[^A-Za-z0-9_\s.\[\]\"'-][^\"']*\]", 'quote the name, as in [pipes."*"]'),
)


def detect_encoding(start: bytes, code_page: str | None = None) -> str:
    """The codec for a file that begins with these bytes. `code_page` serves when it is not Unicode.

    >>> detect_encoding("Plzeň".encode("utf-16-le")), detect_encoding("Orléans".encode("cp1252"))
    ('utf-16-le', 'cp1252')
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return code_page or "cp1252"
    return "utf-8"


def read_text(path: Path, code_page: str | None = None) -> str:
    """A file's text with plain line ends and composed accents, however it was saved."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    except ValueError as error:
        raise InputError(f"cannot be read: {error}", path) from None
    # The line end keeps a last byte that is not UTF-8 from passing as an unfinished character.
    encoding = detect_encoding(raw + b"\n", code_page)
    if encoding == "cp1252" and not code_page and _mostly_utf8(raw):
        raw, encoding = _as_utf8(raw), "utf-8"
    try:
        # A guessed code page has five unassigned bytes, which may well stand in a comment.
        text = raw.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"is not valid {encoding} text", path, f"line {line}") from None
    except (LookupError, ValueError):
        raise InputError(f'"{encoding}" is not a known encoding', path) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a\x00"))


def _mostly_utf8(raw: bytes) -> bool:
    """Whether this is UTF-8 into which a little of a code page was pasted."""
    text = raw.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _as_utf8(raw: bytes) -> bytes:
    text = raw.decode("utf-8", "surrogateescape")
    text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    return text.encode()


def read_toml(path: Path) -> dict[str, Any]:
    text = _TOML_PIECE.sub(lambda piece: piece[1] or " ", read_text(path))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_toml_hint(text, str(error))}", path) from None
    except RecursionError:
        raise InputError("is nested too deeply", path) from None


def _toml_hint(text: str, error: str) -> str:
    if re.match("Cannot declare .* twice", error):
        return "; move these lines into the earlier table of that name"
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    return next((f"; {hint}" for pattern, hint in _TOML_HINTS if re.search(pattern, line[:500])), "")


def is_code_page_guessed(path: Path) -> bool:
    """Whether `read_text`, without being given a code page, has to assume one for this file."""
    raw = path.read_bytes()
    return detect_encoding(raw + b"\n") == "cp1252" and not _mostly_utf8(raw)


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file so that a crash leaves either the old one or the new one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
