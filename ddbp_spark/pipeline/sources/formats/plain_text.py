"""Turns a text file's bytes into lines.

An encoding of None means UTF-8, in which bytes that are not UTF-8 are read as cp1252.
"""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import IO

from ddbp_spark.errors import DataError

BYTE_ORDER_MARK = "\ufeff"
_LONGEST_LINE = 1 << 22
# Normalising takes quadratic time on a run of accents, and no real text has such a run.
_RUN_OF_MARKS = re.compile(r"[^\w\x00-\x7f]{256}")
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
    return [_tidy(line) for line in io.StringIO(text, newline=None)] or [""]


def all_lines(name: str, content: bytes, encoding: str | None) -> Iterator[str]:
    """The lines of a whole file, which may be gzipped. Each line break becomes a newline."""
    lines = _lines(name, io.BytesIO(content), encoding)
    return (line if line.isascii() else _tidy(line) for line in lines)


def first_raw_lines(name: str, file: IO[bytes], count: int) -> list[bytes]:
    """A file's first `count` lines as Spark gives them: with no line end, and not decoded."""
    lines = islice(_lines(name, file, "latin-1"), count)  # in which each byte is a character
    return [
        line.removesuffix("\n").encode("latin-1").removeprefix(codecs.BOM_UTF8) for line in lines
    ]


def decoded(raw: bytes) -> str:
    """A line as Spark's splitter reads it: as UTF-8, or else as cp1252."""
    try:
        return _tidy(raw.decode())
    except UnicodeError:
        return raw.decode("cp1252", "replace")


def _lines(name: str, file: IO[bytes], encoding: str | None) -> Iterator[str]:
    is_gzip = file.read(len(_GZIP_START)) == _GZIP_START
    file.seek(0)
    errors = "strict" if encoding else _OR_CP1252
    stream = gzip.GzipFile(fileobj=file) if is_gzip else file
    text = io.TextIOWrapper(stream, encoding or "utf-8", errors)
    try:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise DataError(
                    f"{name} has a line of over {_LONGEST_LINE:,} characters. Check its line ends."
                )
            yield line
    except UnicodeError:
        raise _wrong_encoding(name, encoding) from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise DataError(f"{name} is a truncated or damaged gzip file. Export it again.") from None


def _tidy(line: str) -> str:
    """Without a byte-order mark, and with ü as one character: macOS stores u and an accent."""
    line = line.lstrip(BYTE_ORDER_MARK)
    return line if _RUN_OF_MARKS.search(line) else unicodedata.normalize("NFC", line)


def _wrong_encoding(name: str, encoding: str | None) -> DataError:
    return DataError(
        f"{name} does not look like {encoding or 'UTF-8 or cp1252'} text. Set its `encoding` key, "
        "such as bookings.encoding: cp1251."
    )
