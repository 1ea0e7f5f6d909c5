"""The rejected rows, and the error or the notes that they call for."""

import json
from collections.abc import Mapping
from contextlib import suppress

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.parts import broadcast_if_small
from ddbp_spark.pipeline.sources import refunds, row_checks
from ddbp_spark.pipeline.sources.expressions import keys_in
from ddbp_spark.pipeline.sources.fields import KEPT
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW
from ddbp_spark.pipeline.stages.prorate import ITINERARY_PROBLEM, booking_hash
from ddbp_spark.pipeline.steps.accounts import Shares
from ddbp_spark.results import RowCounts

_LONGEST_VALUE = 60
# What to do about a reason, where it has a usual cause that a setting mends.
_ADVICE = {
    row_checks.NEGATIVE: "Rows with a negative price look like refunds, and the sales that they "
    "reverse may still count. Set bookings.refunds: net to cancel those sales.",
    refunds.UNMATCHED: "Some refunds fit no sale, so the sales that they reverse still count. A "
    "refund needs its sale's resource and date, and its booking_id or else its amount.",
    row_checks.ROUNDED_ID: "A spreadsheet rounded the ids, so different bookings share one. Export "
    "booking_id as text. If no booking has several rows, set bookings.columns.booking_id to null.",
}
_WALK_INS = (
    "If rows booked after departure are a hotel's walk-ins, map bookings.columns.nights (a "
    "constant 1 will do), and give booked_at with its time of day."
)


def list_rejects(rows: DataFrame, spoilt: DataFrame, counts: RowCounts) -> DataFrame:
    """Rows as read are too wide to shuffle with the rest, so the few rejects are read again."""
    rows, reason = rows.where(KEPT), F.col(PROBLEM)
    if "booking_id" in rows.columns:
        spoilt = broadcast_if_small(spoilt.drop("day").distinct(), counts.rejected)
        rows = rows.withColumn("booking", booking_hash()).join(spoilt, "booking", "left")
        reason = F.coalesce(reason, ITINERARY_PROBLEM)
    named = {"row": F.col(ROW), "source": F.col(FILE), "line": F.col(LINE), "reason": reason}
    rejects = rows.select(*(column.alias(name) for name, column in named.items()))
    return rejects.where(F.col("reason").isNotNull()) if counts.rejected else rejects.limit(0)


def advice_on(counts: RowCounts) -> list[str]:
    return [_ADVICE[reason] for reason in counts.reasons if reason in _ADVICE]


def check_rejects(
    rejects: DataFrame,
    counts: RowCounts,
    shares: Shares,
    entries: Mapping[str, str],
    config: Config,
) -> None:
    """Raise DataError if too much is rejected. `entries` are the fields' columns or expressions."""
    source, allowed = config.bookings.source, config.bookings.max_reject_share
    if not counts.read:
        raise DataError(f"{source} has no rows. Check the export.")
    # Where departures are linked, the other resources' rows shape the prices too.
    judged = [shares.own, shares.whole] if config.links_departures else [shares.own]
    too_large = [each for each in judged if each.is_too_large(config)]
    if row_checks.ROUNDED_ID in counts.reasons:  # even one shows that the file was rewritten
        share, verdict, remedies = shares.whole, "and not all may show", advice_on(counts)
    elif too_large:
        share, verdict = too_large[0], f"more than {allowed:.0%}"
        remedies = [
            *advice_on(counts),
            *([_WALK_INS] if row_checks.LATE in counts.reasons else []),
            "Correct the rows or bookings.columns, or raise bookings.max_reject_share.",
        ]
    else:
        return
    first = F.min(F.struct("line", "source", "row"))
    samples = {row.reason: row[1] for row in rejects.groupBy("reason").agg(first).collect()}
    lines = [
        f"  {count:,} x {reason}, such as {_example(samples[reason], reason, entries, source)}"
        for reason, count in counts.reasons.items()
    ]
    if others := counts.rejected - share.rejected:  # one may be what spoilt an itinerary
        lines.insert(0, f"These reasons also count {others:,} of other resources:")
    head = f"{source}: {share.rejected:,} of {share.rows:,} rows are unusable, {verdict}."
    raise DataError("\n".join([f"{head} Nothing was replaced.", *lines, *remedies]))


def _example(reject: Row, reason: str, entries: Mapping[str, str], source: str) -> str:
    """Where a reject is, and its values at fault. Its other columns may hold a guest's name."""
    file = reject.source.rpartition("/")[2]
    place = f"line {reject.line}" if reject.line else "a row"
    place += "" if source.endswith(file) else f" of {file}"
    written = _as_written(reject.row)
    if written is None:  # a line that could not be split, which only its text can point to
        return place if reject.line else f"{place} that ends in {reject.row[-_LONGEST_VALUE:]!r}"
    subject = reason.partition(" is ")[0]  # a field, or a column that an expression computes with
    if subject in entries:
        keys = _columns_in(entries[subject])
    elif subject in map(column_key, written):
        keys = {subject}
    else:
        keys = set().union(*map(_columns_in, entries.values()))
    shown = [
        f"{name.strip()} = {str(value)[:_LONGEST_VALUE]!r}"
        for name, value in written.items()
        if column_key(name) in keys
    ]
    return f"{place}: {', '.join(shown)}" if shown else place


def _as_written(row: str) -> dict[str, object] | None:
    with suppress(ValueError):
        if isinstance(values := json.loads(row), dict):
            return values
    return None


def _columns_in(entry: str) -> set[str]:
    return {column_key(entry), *keys_in(entry)}
