"""What `ddbp init` needs Spark for: a sample of a source, and the extent of all its bookings."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.config.sources import Source
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.formats.files import open_source
from ddbp_spark.pipeline.stages.prorate import is_cancelled
from ddbp_spark.pipeline.steps.bookings import read_bookings
from ddbp_spark.pipeline.survey.sample import Sample
from ddbp_spark.pipeline.survey.sampling import take_sample
from ddbp_spark.results import RowCounts

MOST_RESOURCES = 20_000  # whose capacities a config has room for


@dataclass(frozen=True)
class Extent:
    rows: RowCounts
    peaks: dict[str, dict[str, float]]  # by dimension and resource: the most sold on one date
    first_departure: dt.date
    last_departure: dt.date
    last_booked: dt.date
    usual_last_lead: int  # days from a departure's last booking to it, the median


def sample_source(
    spark: SparkSession, source: Source, cache: Cache, by: Sequence[str] = ()
) -> Sample:
    """As `take_sample`, of a source whose columns are not known yet."""
    return take_sample(open_source(spark, source, (), cache), source, cache, by)


def measure(spark: SparkSession, config: Config, cache: Cache) -> Extent | RowCounts:
    """Read all the bookings as a run would. If none is usable, there are only the counts."""
    bookings = read_bookings(spark, ChangePlan(config), cache)
    booked, dimensions = bookings.summary.booked, bookings.dimensions
    last_lead = F.floor(F.col("last_booking_lead_time") / config.units_per_day).cast("int")
    dates = booked.agg(
        F.min("departure"),
        F.max("departure"),
        F.max(F.date_sub("departure", last_lead)),
        F.percentile_approx(last_lead, 0.5),
    ).collect()[0]
    if dates[0] is None:
        return bookings.counts
    sold = {dimensions[0]: booked}
    for name in dimensions[1:]:  # the summary has only the first
        standing = bookings.all_legs().where(~is_cancelled())
        sold[name] = standing.groupBy("resource", "departure").agg(F.sum(name).alias("sold"))
    peaks = {}
    for name, frame in sold.items():
        found = frame.groupBy("resource").agg(F.max("sold")).limit(MOST_RESOURCES + 1).collect()
        peaks[name] = {resource: peak or 0.0 for resource, peak in sorted(found)}
    return Extent(bookings.counts, peaks, *dates)
