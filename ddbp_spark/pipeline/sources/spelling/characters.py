"""Gives typeset and full-width characters their plain forms, so that one pattern reads both."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from ddbp_spark.pipeline.sources.spelling.shapes import Shape

_PLAIN = {
    **{chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)},  # full-width
    "\uffe5": "¥",
    "\uffe1": "£",
    "\uffe6": "₩",
    **dict.fromkeys("\u00a0\u2002\u2007\u2009\u200a\u202f\u3000", " "),
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
}
_INVISIBLE = "\u061c\u200b\u200e\u200f\u202a\u202c"  # mostly marks of writing direction


def plain(text: Column) -> Column:
    """The text in plain characters. Text that is all ASCII costs only the test for that."""
    # Characters with no replacement are dropped.
    replaced = F.translate(text, "".join(_PLAIN) + _INVISIBLE, "".join(_PLAIN.values()))
    return F.when(F.octet_length(text) == F.length(text), text).otherwise(F.trim(replaced))


def plain_if_needed(text: Column, shapes: list[Shape]) -> Column:
    return plain(text) if any(shape.typeset for shape in shapes) else text
