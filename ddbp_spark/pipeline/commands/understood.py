"""What `ddbp check` made of the bookings, for their owner to compare with the books."""

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.config.sources import BookingColumns
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources import expressions
from ddbp_spark.pipeline.sources.columns import in_scope, is_past
from ddbp_spark.pipeline.sources.fields import KEPT
from ddbp_spark.pipeline.sources.formats.files import open_source
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.opened import PROBLEM
from ddbp_spark.pipeline.steps.bookings import Bookings
from ddbp_spark.pipeline.survey.sampling import take_sample
from ddbp_spark.pipeline.survey.unused import unused_notes
from ddbp_spark.results import Sales, Understood

_ROWS_SHOWN = 3
# No id is shown, since it may be a guest's name.
_SHOWN = ("resource", "departure", "lead_time", "nights", "quantity", "weight", "volume", "price")


def understood(bookings: Bookings, config: Config) -> Understood:
    """From the summary that the checks have made already, and a few rows."""
    past = is_past(config)
    last_booked = F.date_sub("departure", _days("last_booking_lead_time", config))
    totals = (
        in_scope(bookings.summary.booked, config)
        .groupBy(past.alias("past"))
        .agg(
            F.min("departure").alias("first"),
            F.max("departure").alias("last"),
            F.max(last_booked).alias("last_booked"),
            *(F.sum(name).alias(name) for name in ("sold", "cancelled", "revenue")),
        )
        .collect()
    )
    legs = in_scope(bookings.all_legs(), config)
    first_booked = legs.agg(F.min(F.date_sub("departure", _days("lead_time", config)))).collect()
    sales = {row.past: _sales(row) for row in totals}
    return Understood(
        dimension=bookings.dimensions[0],
        past=sales[True],
        on_sale=sales.get(False),
        first_booked=first_booked[0][0],
        last_booked=max(row.last_booked for row in totals),
        examples=_examples(bookings.changes.selected.rows, config, bookings.dimensions),
    )


def _days(lead_time: str, config: Config) -> Column:
    return F.floor(F.col(lead_time) / config.units_per_day).cast("int")


def _sales(row: Row) -> Sales:
    return Sales(row.first, row.last, row.sold or 0.0, row.cancelled or 0.0, row.revenue or 0.0)


def _examples(rows: DataFrame, config: Config, dimensions: list[str]) -> list[dict[str, object]]:
    usable = in_scope(rows.where(F.col(KEPT) & F.col(PROBLEM).isNull()), config)
    unused = () if dimensions == ["units"] else ("quantity",)
    shown = [name for name in (*_SHOWN, "currency") if name in rows.columns and name not in unused]
    cancelled = F.col("cancel_lead").isNotNull().alias("cancelled")
    return [row.asDict() for row in usable.select(*shown, cancelled).limit(_ROWS_SHOWN).collect()]


def notes_on_unused_columns(spark: SparkSession, config: Config, cache: Cache) -> list[str]:
    source, covariates = config.bookings, config.covariates
    columns = source.columns
    # A column with a field's name needs no entry.
    entries = [
        getattr(columns, name) if name in columns.model_fields_set else name
        for name in BookingColumns.model_fields
    ]
    entries += [source.where, covariates.time_of_day, *covariates.numeric, *covariates.categorical]
    written = [entry for entry in entries if entry]
    keys = {key for entry in written for key in (column_key(entry), *expressions.keys_in(entry))}
    opened = open_source(spark, source, keys, cache)
    used = set(opened.names) & {
        key
        for entry in written
        for key in (
            [column_key(entry)]
            if expressions.is_column(opened, entry)
            else expressions.keys_in(entry)
        )
    }
    if used >= set(opened.names):
        return []
    return unused_notes(take_sample(opened, source, cache), source, used)
