"""Reads the bookings, and accounts for every row as used, filtered or rejected."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config import Config
from ddbp_spark.config_file import load_config
from ddbp_spark.core import limits
from ddbp_spark.errors import DataError, examples
from ddbp_spark.pipeline.columns import capacity_problems, departure_fields, field
from ddbp_spark.pipeline.parts import partition_count
from ddbp_spark.pipeline.prorate import BASIS, ITINERARY_PROBLEM, prorate, to_legs
from ddbp_spark.pipeline.reading import values
from ddbp_spark.pipeline.reading.fields import KEPT, Field, read_fields
from ddbp_spark.pipeline.reading.opened import FILE, LINE, PROBLEM, ROW
from ddbp_spark.pipeline.session import Cache
from ddbp_spark.results import RowCounts

_ROWS_PER_PARTITION = 2_500_000
_BROADCAST_ROWS = 1_000_000


@dataclass(frozen=True)
class Ingested:
    # A row per leg and night: booking, resource, departure, lead_time, quantity, price (prorated,
    # per unit; for cargo, per shipment), cancel_lead, and any capacity, size and covariate.
    legs: DataFrame
    rejects: DataFrame
    counts: RowCounts
    dimensions: list[str]  # units; or weight, volume or both
    version: str
    notes: list[str]


def ingest(spark: SparkSession, config: Config, cache: Cache, scheduled: set[str]) -> Ingested:
    """`scheduled` names the fields that the schedule gives, so the bookings need not."""
    fields = read_fields(spark, config.bookings, "bookings", _wanted(config, scheduled), cache)
    found = fields.found
    if not found & {"lead_time", "booked_at"}:
        raise DataError(
            f"{config.bookings.source} has no column lead_time or booked_at. "
            "Set bookings.columns.lead_time or bookings.columns.booked_at."
        )
    sizes: list[str] = [name for name in ("weight", "volume") if name in found]
    unmapped = [name for name in sizes if getattr(config.bookings.columns, name) is None]
    load_config(config, [f"bookings.columns.{name}={name}" for name in unmapped])

    rows = _checked(fields.frame, config, found, sizes)
    slim = rows.drop(ROW, FILE, LINE)
    if "booking_id" in found:
        count = partition_count(spark, fields.frame.count(), _ROWS_PER_PARTITION)
        slim = slim.repartition(count, "booking")
    prorated = cache.keep(prorate(slim, config, linked="booking_id" in found))

    counts, notes = _count(prorated, config)
    reason = F.coalesce(PROBLEM, ITINERARY_PROBLEM)
    legs = to_legs(prorated.where(F.col(KEPT) & reason.isNull()), config)
    rejects = _rejects(rows, prorated, counts, "booking_id" in found)
    return Ingested(legs, rejects, counts, sizes or ["units"], fields.version, notes)


def check_rejects(ingested: Ingested, config: Config) -> None:
    counts, allowed = ingested.counts, config.bookings.max_reject_share
    if not counts.read:
        raise DataError(f"{config.bookings.source} has no rows. Check the export.")
    considered = counts.read - counts.filtered + counts.on_sale
    if counts.rejected > allowed * considered:
        samples = ingested.rejects.groupBy("reason").agg(F.min(F.struct("line", "row"))).collect()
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


def _wanted(config: Config, scheduled: set[str]) -> dict[str, Field]:
    columns = config.bookings.columns
    kinds = {
        "price": "number",
        "booking_id": "id",
        "currency": "id",
        "cancelled_at": "time",
        **({} if columns.lead_time else {"booked_at": "time"}),
        **({} if columns.booked_at else {"lead_time": "number"}),
        **dict.fromkeys(("nights", "quantity", "weight", "volume"), "number"),
    }
    needed = {"price"}
    if basis := BASIS.get(config.proration):
        kinds[basis] = "number"
        needed.add(basis)
    own = {
        name: field(columns, "bookings", name, kind, name in needed) for name, kind in kinds.items()
    }
    shared = departure_fields(config, columns, "bookings", skip=scheduled)
    return {name: each for name, each in own.items() if each} | shared


def _checked(
    frame: DataFrame, config: Config, found: frozenset[str], sizes: list[str]
) -> DataFrame:
    """Standard columns, and in PROBLEM the first thing that is wrong with the row itself."""
    one, departure = F.lit(1), F.col("departure")
    timed = "lead_time" not in found
    frame = frame.withColumns(
        {
            "lead_time": _before_departure("booked_at", config) if timed else F.col("lead_time"),
            "cancel_lead": _before_departure("cancelled_at", config)
            if "cancelled_at" in found
            else F.lit(None).cast("long"),
            "nights": F.col("nights") if "nights" in found else one,
            "quantity": F.col("quantity") if "quantity" in found and not sizes else one,
        }
    )
    lead, price = F.col("lead_time"), F.col("price")
    needed = ["resource", "departure", "booked_at" if timed else "lead_time", "price"]
    problems: dict[str, Column] = {
        f"{name} is missing": F.col(name).isNull()
        for name in (*needed, "nights", "quantity", *sizes)
    }
    late = lead < 0
    if timed:
        has_clock = F.pmod(departure, values.DAY) != 0
        late |= has_clock & (_on_departure_clock("booked_at") > departure)
    problems |= {
        "booked after departure": late,
        "price is negative": price < 0,
        f"price is above {limits.MAX_PRICE:.0e}": price > limits.MAX_PRICE,
        "cancelled before it was booked": F.col("cancel_lead") > lead,
    }
    ranges = {
        "lead_time": (0, limits.MAX_LEAD_TIME),
        "nights": (1, limits.MAX_NIGHTS),
        "quantity": (1, limits.MAX_QUANTITY),
    }
    for name, (low, high) in ranges.items():
        outside = ~F.col(name).between(low, high) | (F.col(name) % 1 != 0)
        problems[f"{name} is not a whole number from {low} to {high:,}"] = outside
    if sizes:
        empty = reduce(Column.__and__, (F.col(name) == 0 for name in sizes))
        negative = reduce(Column.__or__, (F.col(name) < 0 for name in sizes))
        problems[f"{' or '.join(sizes)} is zero or negative"] = empty | negative
    problems |= capacity_problems(found, whole=not sizes)

    # `booking` is a hash, which sorts and stores far more cheaply than the id. A row with no id
    # is an itinerary of its own; its number is only ever compared, so the order is of no account.
    booking = F.xxhash64(F.monotonically_increasing_id(), F.lit("no id"))
    if "booking_id" in found:
        booking = F.when(F.col("booking_id").isNull(), booking).otherwise(F.xxhash64("booking_id"))
    passed = [name for name in found if name not in {*needed, *ranges}]
    valid = F.col(PROBLEM).isNull()
    return frame.withColumn(PROBLEM, _first(problems)).select(
        booking.alias("booking"),
        "resource",
        F.when(valid, F.date_from_unix_date(values.day_of(departure))).alias("departure"),
        *(F.when(valid, F.col(n)).cast("int").alias(n) for n in (*ranges, "cancel_lead")),
        "price",
        *sorted(set(passed) - {"cancelled_at", "booked_at", "quantity"}),
        *(KEPT, PROBLEM, ROW, FILE, LINE),
    )


def _first(problems: Mapping[str, Column]) -> Column:
    return F.coalesce(F.col(PROBLEM), *(F.when(test, text) for text, test in problems.items()))


def _on_departure_clock(name: str) -> Column:
    shift = F.coalesce(F.col("departure_offset") - F.col(f"{name}_offset"), F.lit(0))
    return F.col(name) + shift


def _before_departure(name: str, config: Config) -> Column:
    moment, departure = _on_departure_clock(name), F.col("departure")
    if config.time_unit == "hour":
        return F.floor((departure - moment) / 3600)
    return F.floor(departure / values.DAY) - F.floor(moment / values.DAY)


def _count(rows: DataFrame, config: Config) -> tuple[RowCounts, list[str]]:
    reason = F.when(F.col(KEPT), F.coalesce(PROBLEM, ITINERARY_PROBLEM))
    wanted = F.col("resource").isin(config.resources) if config.resources else F.lit(True)
    fate = (
        F.when(reason.isNotNull(), "rejected")
        .when(~F.col(KEPT) | ~wanted, "filtered")
        .when(F.col("departure") >= F.lit(config.as_of), "on_sale")
        .otherwise("used")
    )
    currency = F.upper("currency") if "currency" in rows.columns else F.lit(None).cast("string")
    usable = F.col(KEPT) & reason.isNull()
    groups = rows.groupBy(
        fate.alias("fate"), reason.alias("reason"), F.when(usable, currency).alias("currency")
    ).agg(F.count("*").alias("rows"), F.count_if(usable & F.col("cut_by_where")).alias("cut"))
    found = groups.limit(1000).collect()
    if len(currencies := sorted({row.currency for row in found if row.currency})) > 1:
        raise DataError(
            f"{config.bookings.source} mixes the currencies {examples(currencies)}. Convert them "
            "in bookings.columns.price, and set bookings.columns.currency to null; or pick one "
            "with bookings.where."
        )

    def total(*fates: str) -> int:
        return sum(row.rows for row in found if row.fate in fates)

    ordered = sorted(found, key=lambda row: (-row.rows, row.reason or ""))
    reasons = {row.reason: row.rows for row in ordered if row.reason}
    counts = RowCounts(total("used"), total("filtered", "on_sale"), total("on_sale"), reasons)
    notes = []
    if (cut := sum(row.cut for row in found)) and config.bookings.price_per in (
        None,
        "unit",
        "booking",
    ):
        notes.append(
            f"bookings.where drops other legs of {cut:,} rows' itineraries, so the whole fare goes "
            "to the legs that are left. To price some resources only, use `resources`."
        )
    return counts, notes


def _rejects(rows: DataFrame, prorated: DataFrame, counts: RowCounts, linked: bool) -> DataFrame:
    """Rows as read are too wide to shuffle with the rest, so the few rejects are read again."""
    rows, reason = rows.where(KEPT), F.col(PROBLEM)
    if linked:
        spoilt = prorated.select("booking_id", ITINERARY_PROBLEM).dropna().distinct()
        spoilt = F.broadcast(spoilt) if counts.rejected < _BROADCAST_ROWS else spoilt
        rows = rows.join(spoilt, "booking_id", "left")
        reason = F.coalesce(reason, ITINERARY_PROBLEM)
    named = {"row": F.col(ROW), "source": F.col(FILE), "line": F.col(LINE), "reason": reason}
    rejects = rows.select(*(column.alias(name) for name, column in named.items()))
    return rejects.where(F.col("reason").isNotNull()) if counts.rejected else rejects.limit(0)
