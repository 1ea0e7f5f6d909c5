"""Accounts for every input row as used, filtered or rejected."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.runtime.parts import broadcast_if_small
from ddbp_spark.pipeline.sources.fields import KEPT
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW
from ddbp_spark.pipeline.stages.prorate import ITINERARY_PROBLEM, is_cancelled
from ddbp_spark.results import RowCounts


def count_rows(fates: DataFrame, config: Config) -> tuple[RowCounts, list[str]]:
    """The counts, and notes on them, from a summary's `fates`."""
    fate = (
        F.when(F.col("reason").isNotNull(), "rejected")
        .when(~F.col("wanted"), "filtered")
        .when(F.col("day") >= F.unix_date(F.lit(config.as_of)), "on_sale")
        .otherwise("used")
    )
    groups = fates.groupBy(fate.alias("fate"), "reason", "currency")
    found = groups.agg(*(F.sum(name).alias(name) for name in ("rows", "cut"))).limit(1000).collect()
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
    notes = []
    whole_fares = config.bookings.price_per in (None, "unit", "booking")
    if whole_fares and (cut := sum(row.cut for row in found)):
        notes.append(
            f"bookings.where drops other legs of {cut:,} rows' itineraries, so the whole fare goes "
            "to the legs that are left. To price some resources only, use `resources`."
        )
    return counts, notes


def list_rejects(rows: DataFrame, spoilt: DataFrame, counts: RowCounts) -> DataFrame:
    """Rows as read are too wide to shuffle with the rest, so the few rejects are read again."""
    rows, reason = rows.where(KEPT), F.col(PROBLEM)
    if "booking_id" in rows.columns:
        spoilt = broadcast_if_small(spoilt.drop("day").distinct(), counts.rejected)
        rows = rows.withColumn("cancelled", is_cancelled())
        rows = rows.join(spoilt, ["booking_id", "cancelled"], "left")
        reason = F.coalesce(reason, ITINERARY_PROBLEM)
    named = {"row": F.col(ROW), "source": F.col(FILE), "line": F.col(LINE), "reason": reason}
    rejects = rows.select(*(column.alias(name) for name, column in named.items()))
    return rejects.where(F.col("reason").isNotNull()) if counts.rejected else rejects.limit(0)


def check_rejects(rejects: DataFrame, counts: RowCounts, config: Config) -> None:
    allowed = config.bookings.max_reject_share
    if not counts.read:
        raise DataError(f"{config.bookings.source} has no rows. Check the export.")
    considered = counts.read - counts.filtered + counts.on_sale
    if counts.rejected > allowed * considered:
        samples = rejects.groupBy("reason").agg(F.min(F.struct("line", "row"))).collect()
        sample = {row.reason: row[1] for row in samples}
        lines = [
            f"  {count:,} x {reason}, such as "
            f"{f'line {sample[reason].line}: ' if sample[reason].line else ''}"
            f"{sample[reason].row[:300]}"
            for reason, count in counts.reasons.items()
        ]
        raise DataError(
            f"{config.bookings.source}: {counts.rejected:,} of {considered:,} rows are unusable, "
            f"more than {allowed:.0%}. Nothing was replaced.\n" + "\n".join(lines) + "\n"
            "Correct the rows or bookings.columns, or raise bookings.max_reject_share."
        )
