"""Spark expressions that take parts out of a text. None of them fails under ANSI mode."""

from collections.abc import Mapping

from pyspark.sql import Column
from pyspark.sql import functions as F


def whole(digits: Column) -> Column:
    """A try_cast that fails costs a JVM exception, so no match must be NULL before it."""
    return F.nullif(digits, F.lit("")).cast("int")


def groups(text: Column, pattern: str, count: int) -> list[Column]:
    """What the pattern's first `count` groups match. Each is empty where it does not."""
    return [F.regexp_extract(text, pattern, group) for group in range(1, count + 1)]


def looked_up(word: Column, table: Mapping[str, int]) -> Column:
    """The table's number for the word, or NULL."""
    entries = [F.lit(each) for entry in sorted(table.items()) for each in entry]
    return F.try_element_at(F.create_map(*entries), word)
