"""From a file's bytes to text, however it was saved."""

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {rb"([\t-~]\0){4}": "utf-16-le", rb"(\0[\t-~]){4}": "utf-16-be"}


def marked_encoding(data: bytes) -> str | None:
    """The one that a byte-order mark names, if there is a mark."""
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def narrowed(data: bytes) -> bytes:
    """The bytes without a byte-order mark, and in UTF-8 if they were in UTF-16 or UTF-32."""
    unmarked = (name for start, name in _UNMARKED.items() if re.match(start, data))
    encoding = marked_encoding(data) or next(unmarked, None)
    return data.decode(encoding, errors="replace").encode() if encoding else data


def decoded(data: bytes) -> str:
    """Text in Unicode, or else in Windows's western code page, with plain line ends."""
    return utf8_or_western(narrowed(data).replace(b"\r\n", b"\n").replace(b"\r", b"\n"))


def utf8_or_western(data: bytes) -> str:
    """Code pages agree on digits, so taking the wrong one garbles only names and units."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
