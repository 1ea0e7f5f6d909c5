"""Maps a source's columns and expressions to typed fields, noting what is wrong with each row.

1. `formats` opens the source, as columns that are named by their keys.
2. `expressions` turns the config's columns and SQL expressions into Spark columns.
3. `parsing` gives each field its type, and has `spelling` read those that are text.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.runtime.columns import with_columns
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import expressions
from ddbp_spark.pipeline.sources.formats.files import open_source
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW, Opened
from ddbp_spark.pipeline.sources.parsing import Field, is_spelled, parse_fields

__all__ = [
    "KEPT",
    "SET_ASIDE",
    "Field",
    "Fields",
    "Reading",
    "fields_with_a_column",
    "read_fields",
    "set_aside",
]

KEPT = "__kept"
SET_ASIDE = "__set_aside"  # why a row that passed `where` is not KEPT after all
# From the keys of a source's unused columns and the fields found: those to pass over.
Misleading = Callable[[Collection[str], Collection[str]], Collection[str]]


class Reading(NamedTuple):
    """Where a row is stored, and how it is read. While both stay the same, so do its fields."""

    place: tuple[str, ...]  # as in `Opened`
    settings: str


@dataclass(frozen=True)
class Fields:
    frame: DataFrame  # the fields found, KEPT by `where`, and ROW, FILE, LINE and PROBLEM
    found: frozenset[str]
    version: str
    files: list[str]  # none for a table
    passed_over: frozenset[str]  # fields that have a column, but were misleading
    # None if files may change, or if a value may depend on other rows or on the clock.
    reading: Reading | None
    notes: list[str]  # on the columns that some files lack. They have been logged


def read_fields(
    spark: SparkSession,
    source: Source,
    key: str,
    wanted: Mapping[str, Field],
    cache: Cache,
    misleading: Misleading = lambda unused, found: (),
) -> Fields:
    """The `wanted` fields of each row. One that is not required is left out if it has no column,
    or if it is `misleading`.

    `key` is the config section of the source, such as bookings.
    """
    expected = _expected_keys(source, wanted)
    opened = open_source(spark, source, expected, cache)
    present = [name for name, each in wanted.items() if expressions.is_column(opened, each.entry)]
    trusted = set(present) - set(misleading(opened.names.keys() - expected, present))
    fields = {name: each for name, each in wanted.items() if each.required or name in trusted}
    entries = {field.key: field.entry for field in fields.values()}
    if source.where:
        entries[f"{key}.where"] = source.where
    expressions.check_entries(opened, source, entries)
    notes = expressions.notes_on_absent(opened, source, entries)
    for note in notes:  # at once, since it may be why the run goes on to fail
        progress.log.warning("%s", note)

    mapped = _map_fields(opened, fields, source, key)
    parsed = parse_fields(mapped, fields, F.col(KEPT), source, key)
    found = frozenset(fields)
    dtypes = dict(mapped.dtypes)
    # An expression may look at anything, and how text is read depends on the whole column.
    is_plain = all(n in present and not is_spelled(fields[n], dtypes[n]) for n in fields)
    reading = None
    if opened.place and is_plain and not source.where:
        session = (spark.version, spark.conf.get("spark.sql.session.timeZone"))
        reading = Reading(opened.place, repr((source, fields, dtypes, session)))
    passed_over = frozenset(present) - found
    return Fields(parsed, found, opened.version, opened.files, passed_over, reading, notes)


def fields_with_a_column(
    spark: SparkSession, source: Source, wanted: Mapping[str, Field], cache: Cache
) -> set[str]:
    """Those of the `wanted` fields whose entry names a column. It looks at the header only."""
    opened = open_source(spark, source, _expected_keys(source, wanted), cache)
    return {name for name, each in wanted.items() if expressions.is_column(opened, each.entry)}


def set_aside(rows: DataFrame, chosen: Column, why: str) -> DataFrame:
    """Filter the `chosen` rows out. `why` completes a note that starts with "12 rows"."""
    chosen = F.coalesce(F.col(KEPT) & chosen, F.lit(False))
    earlier = F.col(SET_ASIDE) if SET_ASIDE in rows.columns else None
    changed = {KEPT: F.col(KEPT) & ~chosen, SET_ASIDE: F.when(chosen, why).otherwise(earlier)}
    if "booking_id" in rows.columns:  # so that the rest of its itinerary does not count as cut
        changed["booking_id"] = F.when(~chosen, F.col("booking_id"))
    return rows.withColumns(changed)


def _expected_keys(source: Source, wanted: Mapping[str, Field]) -> set[str]:
    """The column keys that the config may mean. Until the source is open, any entry could be a
    column's name or an expression."""
    entries = [field.entry for field in wanted.values()] + [source.where or ""]
    in_expressions = {key for entry in entries for key in expressions.keys_in(entry)}
    return {column_key(entry) for entry in entries} | in_expressions


def _map_fields(opened: Opened, fields: Mapping[str, Field], source: Source, key: str) -> DataFrame:
    """A column for each field, not yet parsed, with KEPT, ROW, FILE, LINE and PROBLEM."""
    # Names, ids and plain columns are taken as written. Other expressions see numbers and dates.
    as_written, computed = {}, {}
    for name, field in fields.items():
        if field.is_label or expressions.is_column(opened, field.entry):
            as_written[name] = field.entry
        else:
            computed[name] = field.entry

    def with_fields(frame: DataFrame, entries: dict[str, str]) -> DataFrame:
        # Prefixed, since a field may have the name of a column that an expression still needs.
        columns = {f"__{name}": expressions.as_column(opened, entries[name]) for name in entries}
        return with_columns(frame, columns)

    ids = {column_key(field.entry) for field in fields.values() if field.is_label}
    needing_types = [*computed.values(), source.where or ""]
    frame = with_fields(opened.frame, as_written)
    frame = expressions.with_typed_operands(frame, needing_types, ids, source, key)
    return with_fields(frame, computed).select(
        *(F.col(f"__{name}").alias(name) for name in fields),
        _is_kept(opened, source.where).alias(KEPT),
        *(ROW, FILE, LINE, PROBLEM),
    )


def _is_kept(opened: Opened, where: str | None) -> Column:
    passes = expressions.as_column(opened, where).try_cast("boolean") if where else F.lit(True)
    # A row that cannot be read is kept to be rejected: `where` cannot tell whether it is wanted.
    return F.coalesce(passes, F.lit(False)) | F.col(PROBLEM).isNotNull()
