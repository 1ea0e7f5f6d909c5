"""Turns a text file's bytes into lines, and a line into fields.

An encoding of None means UTF-8, in which bytes that are not UTF-8 are read as cp1252.
"""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator

from ddbp_spark.errors import DataError

BYTE_ORDER_MARK = "\ufeff"
_GZIP_START = b"\x1f\x8b"
_WITH_GZIP_HEADER = 16 + zlib.MAX_WBITS
_OR_CP1252 = "ddbp_cp1252"  # the name of our handler of decoding errors
# Three letters in a row with accents, or a florin sign, are signs of another code page.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x83\x8d\x8f\x90\x9d]")
# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    if _NOT_WESTERN.match(error.object, error.start):
        raise error
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_OR_CP1252, _as_cp1252)


def first_bytes(name: str, head: bytes, most: int) -> bytes:
    """A file's `head` as it is, or if it is gzipped, unpacked to at `most` so many bytes."""
    if not head.startswith(_GZIP_START):
        return head
    try:
        return zlib.decompressobj(_WITH_GZIP_HEADER).decompress(head, most)
    except zlib.error:
        raise DataError(f"{name} is a damaged gzip file. Export it again.") from None


def evident_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show it."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 with no mark: most of a header is ASCII, so every other byte is zero.
    sample = head[:200]
    even_zeros, odd_zeros = sample[0::2].count(0), sample[1::2].count(0)
    many = len(sample) / 3
    if odd_zeros > many > even_zeros:
        return "utf-16-le"
    if even_zeros > many > odd_zeros:
        return "utf-16-be"
    return None


def first_lines(name: str, head: bytes, encoding: str | None) -> list[str]:
    """The lines in a file's first, unpacked bytes. The last one may be cut short."""
    # Incremental, since the head may end in the middle of a character.
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")
    try:
        text = decoder("replace" if encoding else _OR_CP1252).decode(head)
    except UnicodeError:
        raise _wrong_encoding(name, None) from None
    if "\0" in text:
        raise DataError(f"{name} holds NUL bytes. Remove them, or set its format or its encoding.")
    return re.split(r"\r\n|\r|\n", text.lstrip(BYTE_ORDER_MARK))


def all_lines(name: str, content: bytes, encoding: str | None) -> Iterator[str]:
    """The lines of a whole file, which may be gzipped. Each line break becomes a newline."""
    raw = io.BytesIO(content)
    stream = gzip.GzipFile(fileobj=raw) if content.startswith(_GZIP_START) else raw
    errors = "strict" if encoding else _OR_CP1252
    try:
        yield from io.TextIOWrapper(stream, encoding or "utf-8", errors)
    except UnicodeError:
        raise _wrong_encoding(name, encoding) from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise DataError(f"{name} is a truncated or damaged gzip file. Export it again.") from None


def split(line: str, delimiter: str, strict: bool = False) -> list[str] | None:
    """A record's fields, or None if a quote is left open."""
    line = unicodedata.normalize("NFC", line.removesuffix("\n"))  # macOS stores ü as u and a mark
    if '"' not in line:
        return line.split(delimiter)
    # Only an open quote makes the reader go on to the second, empty line.
    reader = csv.reader((line, ""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        fields = next(reader)
    except csv.Error:
        return None
    return fields if reader.line_num == 1 else None


def _wrong_encoding(name: str, encoding: str | None) -> DataError:
    return DataError(
        f"{name} does not look like {encoding or 'UTF-8 or cp1252'} text. Set its `encoding` key, "
        "such as bookings.encoding: cp1251."
    )
