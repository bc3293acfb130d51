"""Bytes to text, and text to JSON: the one place that decodes input."""

import codecs
import gzip
import io
import json
import zlib
from itertools import accumulate
from pathlib import Path
from typing import Any

from adapters.limits import JSON_DEPTH, MIB
from optimizer.errors import DataError, FormatError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def read_text(path: Path | str, *, limit_bytes: int) -> str:
    """A file's text, as `decode` gives it."""
    try:
        with Path(path).open("rb") as file:
            data = _read_past(file, limit_bytes)
    except OSError as error:
        raise DataError(f"cannot be read: {error.strerror or error}", file=str(path)) from None
    except ValueError as error:
        raise DataError(f"cannot be read: {error}", file=repr(str(path))) from None
    return decode(data, str(path), limit_bytes=limit_bytes)


def decode(data: bytes, source: str, *, limit_bytes: int) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, gzipped or not, as text with no mark and \\n line ends."""
    if len(data) > limit_bytes:
        raise FormatError(f"is larger than the limit of {_size(limit_bytes)}", file=source)
    if data.startswith(b"\x1f\x8b"):
        data = _expand(data, source, limit_bytes)
    if data.startswith(b"PK\x03\x04"):
        raise FormatError("is a zip archive or a workbook; unpack it, or save it as plain text", file=source)
    # DOS programs end a file with Ctrl-Z.
    text = _characters(data, source).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise FormatError("is binary data, not text", file=source)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def parse_json(text: str, source: str, **options: Any) -> Any:
    """`options` are those of `json.loads`."""
    if not text or text.isspace():
        raise FormatError("is empty, where JSON was expected", file=source)
    if _too_deep(text):
        raise FormatError(f"the JSON is nested more than {JSON_DEPTH} levels deep", file=source)
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError as error:
        cause = "more text follows the JSON document" if error.msg == "Extra data" else error.msg
        raise FormatError(
            f"not valid JSON: {cause}", file=source, line=error.lineno, column=error.colno
        ) from None
    except ValueError:
        raise FormatError("not valid JSON: a number has thousands of digits", file=source) from None


def folded_keys(value: object) -> dict[str, Any]:
    """A JSON object's members by their names in lower case. Anything else has none."""
    return {key.strip().lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def _read_past(file: io.BufferedIOBase, limit_bytes: int) -> bytes:
    """Reads until the end or just past the limit, without setting the whole limit aside in memory."""
    chunks, size = [], 0
    while size <= limit_bytes and (chunk := file.read(MIB)):
        chunks.append(chunk)
        size += len(chunk)
    return b"".join(chunks)


def _expand(data: bytes, source: str, limit_bytes: int) -> bytes:
    try:
        expanded = _read_past(gzip.GzipFile(fileobj=io.BytesIO(data)), limit_bytes)
    except (OSError, EOFError, zlib.error):
        raise FormatError("the gzip data is damaged or cut short", file=source) from None
    if len(expanded) > limit_bytes:
        raise FormatError(f"expands past the limit of {_size(limit_bytes)}", file=source)
    return expanded


def _characters(data: bytes, source: str) -> str:
    if data.isascii() and b"\0" not in data:  # nearly every message, of which thousands come each second
        return data.decode()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(head := data[:256]) >= 2:
        # Every format here starts in ASCII, so unmarked UTF-16 shows as a zero in every other byte.
        even, odd = (part.count(0) / len(part) for part in (head[0::2], head[1::2]))
        if abs(even - odd) > 0.6:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FormatError(f"byte {error.start} is not valid {encoding.upper()}", file=source) from None
    return data.decode("cp1252", errors="replace")


def _too_deep(text: str) -> bool:
    if text.count("[") + text.count("{") <= JSON_DEPTH:
        return False
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    brackets = outside_strings.encode("ascii", "ignore").translate(None, _NOT_BRACKETS)
    return JSON_DEPTH + 1 in accumulate(map(_DEPTH_STEP.__getitem__, brackets))


def _size(size_bytes: int) -> str:
    return f"{size_bytes // MIB} MiB" if size_bytes % MIB == 0 else f"{size_bytes:,} bytes"
