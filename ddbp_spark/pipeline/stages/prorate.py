"""Splits each itinerary's fare over its legs and nights, in native Spark."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.limits import MAX_LEGS
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.sources.bookings import BASIS
from ddbp_spark.pipeline.sources.fields import KEPT
from ddbp_spark.pipeline.sources.opened import PROBLEM

_ROWS_PER_PARTITION = 2_500_000
ITINERARY_PROBLEM = "__itinerary_problem"


def prorate(rows: DataFrame, config: Config, size: int) -> DataFrame:
    """Make `price` one unit's share for one night of the row; the shares add up to the fare.

    Where an itinerary cannot be prorated, or one of its rows is unusable, each of its rows gets
    an ITINERARY_PROBLEM. first_day and last_day become its span. `size` is the number of rows.
    """
    per = config.bookings.price_per or "unit"
    price, quantity, nights = F.col("price"), F.col("quantity"), F.col("nights")
    bulk = next((name for name in ("weight", "volume") if name in rows.columns), None)
    # For cargo a unit is one of weight, and a row's price becomes that of the whole shipment.
    scale = {
        "unit": F.col(bulk) if bulk else F.lit(1),
        "leg_unit": F.col(bulk) if bulk else F.lit(1),
        "booking": 1 / quantity,
        "leg": 1 / quantity,
    }[per]
    by_leg, basis = per.startswith("leg"), BASIS.get(config.proration)
    # `booking` is a hash, which sorts and stores far more cheaply than the id. A row with no id
    # is an itinerary of its own; its number is only ever compared, so the order is of no account.
    booking = F.xxhash64(F.monotonically_increasing_id(), F.lit("no id"))
    first_day = F.when(F.col("last_day").isNotNull(), F.col("day"))
    if "booking_id" not in rows.columns:
        share = price if by_leg else price / nights
        own = {"price": share * scale, "booking": booking, "first_day": first_day}
        own |= dict.fromkeys((ITINERARY_PROBLEM, "booking_id"), F.lit(None).cast("string"))
        return rows.withColumns(own | {"cut_by_where": F.lit(False)}).drop(*set(BASIS.values()))

    booking = F.when(F.col("booking_id").isNull(), booking).otherwise(F.xxhash64("booking_id"))
    partitions = partition_count(rows.sparkSession, size, _ROWS_PER_PARTITION)
    rows = rows.withColumn("booking", booking).repartition(partitions, "booking")

    # The order makes the sums repeatable, and puts equal legs side by side.
    order = (KEPT, "resource", "departure")
    ordered = Window.partitionBy("booking", "booking_id").orderBy(*order)
    itinerary = ordered.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    kept = F.col(KEPT)
    weight = F.col(basis) if basis else F.lit(1.0)
    if config.proration == "sqrt_distance":
        weight = F.when(weight >= 0, F.sqrt(weight))
    # Two travellers of one booking may have a row each on the same leg. Each pays the unit fare.
    repeated = F.lit(True)
    for name in order:
        repeated &= F.lag(name).over(ordered).eqNullSafe(F.col(name))
    rows = rows.withColumn("first_copy", kept & ~repeated)
    counted = F.col("first_copy") if per in ("unit", "leg_unit") else kept

    def over(aggregate: Column) -> Column:
        return aggregate.over(itinerary)

    rows = rows.withColumns(
        {
            "first_day": over(F.min(first_day)),
            "last_day": over(F.max("last_day")),
            "legs": over(F.count_if("first_copy")),
            "spoilt": over(F.max(kept & F.col(PROBLEM).isNotNull())),
            "cut_by_where": over(F.max(~kept)) if config.bookings.where else F.lit(False),
            "total_weight": over(F.sum(F.when(counted, weight * nights))),
            "copies": over(F.count_if(counted)),
            "lowest": over(F.min(F.when(kept, price))),
            "highest": over(F.max(F.when(kept, price))),
            "fare": over(F.sum(F.when(counted, price * nights))) if by_leg else price,
            "unweighted": over(F.max(kept & (weight.isNull() | (weight < 0)))),
        }
    )
    several, total = F.col("legs") > 1, F.col("total_weight")
    problem = F.when(F.col("spoilt"), "another leg of its itinerary was rejected")
    problem = problem.when(F.col("legs") > MAX_LEGS, f"its itinerary has over {MAX_LEGS} legs")
    if basis:
        problem = problem.when(
            several & (F.col("unweighted") | (total <= 0)),
            f"{basis} is missing or negative on a leg of its itinerary, or zero on all",
        )
    if not by_leg:
        problem = problem.when(
            (several if per == "unit" else F.lit(True)) & (F.col("lowest") != F.col("highest")),
            "the legs of its itinerary differ in price; if each has its own, "
            "set bookings.price_per to leg or leg_unit",
        )
    alone = price if by_leg else F.try_divide(price, nights * F.col("copies"))
    share = F.when(several, F.try_divide(F.col("fare") * weight, total)).otherwise(alone)
    if by_leg and not basis:
        share = price  # the legs' own prices are a proration already
    helpers = ("first_copy", "legs", "spoilt", "total_weight", "copies", "lowest", "highest")
    prorated = rows.withColumns({"price": share * scale, ITINERARY_PROBLEM: problem})
    # Only the rejects need their ids from here on.
    spoilt_id = F.when(F.col(ITINERARY_PROBLEM).isNotNull(), F.col("booking_id"))
    return prorated.withColumn("booking_id", spoilt_id).drop(
        *helpers, "fare", "unweighted", *set(BASIS.values())
    )


def to_legs(rows: DataFrame, config: Config) -> DataFrame:
    """A row for each night of the usable rows: booking, resource, departure, lead_time, quantity,
    price (per unit; for cargo, per shipment), cancel_lead, and any capacity, size and covariate.

    Each night has its own lead time, as it lies further from the booking.
    """
    rows = rows.where(F.col(KEPT) & F.coalesce(PROBLEM, ITINERARY_PROBLEM).isNull())
    night = F.col("night")
    later = night * config.units_per_day
    nightly = rows.withColumn("night", F.explode(F.sequence(F.lit(0), F.col("nights") - 1)))
    cancel_lead = F.col("cancel_lead") + later
    # A row's covariates describe its first date only.
    covariates = [name for name in rows.columns if name.startswith("covariate_")]
    legs = nightly.withColumns(
        {
            "departure": F.date_add("departure", night),
            "lead_time": F.col("lead_time") + later,
            "cancel_lead": F.when(cancel_lead < 0, 0).otherwise(cancel_lead),
            **{name: F.when(night == 0, F.col(name)) for name in covariates},
        }
    )
    spent = ("night", "nights", "day", "first_day", "last_day", "booking_id", "currency")
    return legs.drop(*spent, "cut_by_where", KEPT, PROBLEM, ITINERARY_PROBLEM)
