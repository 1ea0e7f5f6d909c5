"""Accounts for every input row as used, filtered or rejected."""

from collections import Counter
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.results import RowCounts


class Share(NamedTuple):
    """Some of the rows that `where` keeps, and how many of them are rejected."""

    rejected: int
    rows: int

    def is_too_large(self, config: Config) -> bool:
        return self.rejected > config.bookings.max_reject_share * self.rows


class Shares(NamedTuple):
    own: Share  # of the run's `resources`, and of rows whose resource is not known
    whole: Share


def count_rows(fates: DataFrame, config: Config) -> tuple[RowCounts, Shares, list[str]]:
    """The counts, the shares of rejects, and notes on them, from a summary's `fates`."""
    fate = (
        F.when(F.col("reason").isNotNull(), "rejected")
        .when(~F.col("wanted"), "filtered")
        .when(F.col("day") >= F.unix_date(F.lit(config.as_of)), "on_sale")
        .otherwise("used")
    )
    own = F.when(F.coalesce("wanted", F.lit(True)), F.col("rows")).otherwise(0)
    groups = fates.withColumn("own", own).groupBy(
        fate.alias("fate"), "kept", "reason", "currency", "set_aside"
    )
    sums = (F.sum(name).alias(name) for name in ("rows", "own", "cut"))
    found = groups.agg(*sums).limit(1000).collect()
    if len(currencies := sorted({row.currency for row in found if row.currency})) > 1:
        raise DataError(
            f"{config.bookings.source} mixes the currencies {a_few(currencies)}. Convert them "
            "in bookings.columns.price, and set bookings.columns.currency to null; or pick one "
            "with bookings.where."
        )

    def total(*fates: str) -> int:
        return sum(row.rows for row in found if row.fate in fates)

    ordered = sorted(found, key=lambda row: (-row.rows, row.reason or ""))
    reasons = {row.reason: row.rows for row in ordered if row.reason}
    counts = RowCounts(total("used"), total("filtered", "on_sale"), total("on_sale"), reasons)
    shares = Shares(
        Share(sum(row.own for row in found if row.reason), sum(row.own for row in found)),
        Share(counts.rejected, sum(row.rows for row in found if row.kept)),
    )
    set_aside = Counter[str]()
    for row in found:
        set_aside[row.set_aside] += row.rows
    notes = [f"{n:,} rows {why}. They count as filtered." for why, n in set_aside.items() if why]
    notes.sort()
    if others := counts.rejected - shares.own.rejected:
        notes.append(f"{others:,} of the rejected rows are of resources outside `resources`.")
    whole_fares = config.bookings.price_per in (None, "unit", "booking")
    if whole_fares and (cut := sum(row.cut for row in found)):
        notes.append(
            f"bookings.where drops other legs of {cut:,} rows' itineraries, so the whole fare goes "
            "to the legs that are left. To price some resources only, use `resources`."
        )
    return counts, shares, notes
