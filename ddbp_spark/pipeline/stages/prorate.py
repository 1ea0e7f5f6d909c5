"""Splits each itinerary's fare over its legs and nights, in native Spark."""

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.limits import MAX_LEGS, MAX_NIGHTS
from ddbp_spark.pipeline.runtime.parts import partition_count
from ddbp_spark.pipeline.sources.bookings import BASIS
from ddbp_spark.pipeline.sources.columns import cargo_dimensions
from ddbp_spark.pipeline.sources.fields import KEPT, SET_ASIDE
from ddbp_spark.pipeline.sources.opened import PROBLEM
from ddbp_spark.pipeline.sources.overlaps import SAMPLE

_ROWS_PER_PARTITION = 2_500_000
ITINERARY_PROBLEM = "__itinerary_problem"
ROW_HASH = "row_hash"  # a column that rows may bring along, for the summary


def is_cancelled() -> Column:
    return F.col("cancel_lead").isNotNull()


def booking_hash() -> Column:
    """Stands for a row's itinerary, and is NULL without a booking_id. It sorts and stores far more
    cheaply than the id."""
    by_id = F.xxhash64("booking_id", F.when(is_cancelled(), "cancelled"))  # it skips a NULL
    return F.when(F.col("booking_id").isNotNull(), by_id)


def prorate(rows: DataFrame, config: Config, size: int) -> DataFrame:
    """Make `price` one unit's share for one night of the row; the shares add up to the fare.

    An itinerary is the standing rows of one booking_id. Its cancelled rows are another, which
    takes no share of that fare: a booking that was moved keeps all of it.

    Where an itinerary cannot be prorated, or one of its rows is unusable, each of its rows gets
    an ITINERARY_PROBLEM. first_day and last_day become its span. `size` is the number of rows.
    """
    per, nights = config.bookings.price_per or "unit", _nights(rows)
    by_leg, price = per.startswith("leg"), F.col("price")
    # A row with no id is an itinerary of its own. Its number depends on the rows' order. That
    # changes no price, but it is in the checksums, so reordered rows can be worked out again.
    own_number = F.xxhash64(F.monotonically_increasing_id(), F.lit("no id"))
    rows = rows.withColumn("first_day", F.when(F.col("last_day").isNotNull(), F.col("day")))
    if "booking_id" not in rows.columns:
        share = price if by_leg else price / nights
        own = {"price": share * _to_one_unit(rows, per), "booking": own_number}
        own |= _fee_share(rows, F.try_divide(F.lit(1), nights))
        own |= {ITINERARY_PROBLEM: F.lit(None).cast("string"), "cut_by_where": F.lit(False)}
        return rows.withColumns(own).drop(*set(BASIS.values()))

    # A second hash keeps apart the rare ids whose first is the same.
    hashes = {"booking": F.coalesce(booking_hash(), own_number), "id_check": F.hash("booking_id")}
    partitions = partition_count(rows.sparkSession, size, _ROWS_PER_PARTITION)
    rows = rows.withColumns(hashes).drop("booking_id").repartition(partitions, "booking")
    shares = {"price": _share(rows, config) * _to_one_unit(rows, per)}
    shares |= _fee_share(rows, _part_of_booking(rows, per))
    prorated = _with_itinerary_totals(rows, config).withColumns(
        shares | {ITINERARY_PROBLEM: _problem(config)}
    )
    kept = [name for name in rows.columns if name not in (*BASIS.values(), "id_check")]
    return prorated.select(*kept, "cut_by_where", ITINERARY_PROBLEM)


def _nights(rows: DataFrame) -> Column:
    return F.col("nights") if "nights" in rows.columns else F.lit(1)


def _fee_share(rows: DataFrame, share: Column) -> dict[str, Column]:
    """One night's `share` of the cancellation fee, for all its units. Like a whole fare, the fee
    stands on each of the rows that have a part of it. Only a cancelled row earns it."""
    if "cancellation_fee" not in rows.columns:
        return {}
    fee = F.when(is_cancelled(), F.col("cancellation_fee") * share).otherwise(0.0)
    return {"cancellation_fee": fee}


def _part_of_booking(rows: DataFrame, per: str) -> Column:
    """One night of the row, as a share of all that its price is for."""
    if per == "booking":
        return F.try_divide("size", "total_size")
    return F.try_divide(F.lit(1), _nights(rows) * (F.col("copies") if per == "unit" else 1))


def _to_one_unit(rows: DataFrame, per: str) -> Column:
    """The factor from a price `per` something to that of one unit, or of one whole shipment."""
    if per in ("booking", "leg"):
        return 1 / F.col("quantity")
    # For cargo the config's unit is one of weight.
    return next(map(F.col, cargo_dimensions(rows.columns)), F.lit(1))


def _size(rows: DataFrame, config: Config, itinerary: WindowSpec) -> Column:
    """What the row's price covers, beside the other rows': nine rooms cost nine times one."""
    if config.bookings.price_per not in ("booking", "leg"):
        return F.lit(1)
    # A shipment may have a volume and no weight, and must still pay.
    amounts = cargo_dimensions(rows.columns)
    least = {name: F.min(F.when(F.col(KEPT), F.col(name))).over(itinerary) for name in amounts}
    usable = (F.when(least[name] > 0, F.col(name)) for name in amounts)
    return F.coalesce(*usable, "quantity")


def _weight(config: Config) -> Column:
    """What a night of the row weighs in the split."""
    if config.proration == "local_fare":
        return F.col("local_fare")  # like `price`, it is for all the row's units
    if config.proration not in BASIS:
        return F.col("size")
    distance = F.col("distance")
    root = F.when(distance >= 0, F.sqrt(distance))
    return (root if config.proration == "sqrt_distance" else distance) * F.col("size")


def _with_itinerary_totals(rows: DataFrame, config: Config) -> DataFrame:
    per = config.bookings.price_per or "unit"
    price, nights, weight, kept = F.col("price"), _nights(rows), _weight(config), F.col(KEPT)
    # The order makes the sums repeatable, and puts equal legs side by side.
    order = (KEPT, "resource", "departure")
    ordered = Window.partitionBy("booking", "id_check").orderBy(*order)
    itinerary = ordered.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    # Two travellers of one booking may have a row each on the same leg. Each pays the unit fare.
    repeated = F.lit(True)
    for name in order:
        repeated &= F.lag(name).over(ordered).eqNullSafe(F.col(name))
    # A stay may come as a row a night, and is then one stretch of many rows.
    same_resource = F.lag("resource").over(ordered).eqNullSafe(F.col("resource"))
    next_night = (F.lag("last_day").over(ordered) + 1).eqNullSafe(F.col("day"))
    rows = rows.withColumns(
        {
            "first_copy": kept & ~repeated,
            "goes_on": same_resource & next_night,
            "size": _size(rows, config, itinerary),
        }
    )
    counted = F.col("first_copy") if per in ("unit", "leg_unit") else kept

    def over(aggregate: Column) -> Column:
        return aggregate.over(itinerary)

    return rows.withColumns(
        {
            "first_day": over(F.min("first_day")),
            "last_day": over(F.max("last_day")),
            "legs": over(F.count_if("first_copy")),
            "stretches": over(F.count_if(F.col("first_copy") & ~F.col("goes_on"))),
            "spoilt": over(F.max(kept & F.col(PROBLEM).isNotNull())),
            "cut_by_where": over(F.max(~kept)) if config.bookings.where else F.lit(False),
            "total_weight": over(F.sum(F.when(counted, weight * nights))),
            "total_size": over(F.sum(F.when(counted, F.col("size") * nights))),
            "copies": over(F.count_if(counted)),
            "lowest": over(F.min(F.when(kept, price))),
            "highest": over(F.max(F.when(kept, price))),
            "fare": over(F.sum(F.when(counted, price * nights)))
            if per.startswith("leg")
            else price,
            "unweighted": over(F.max(kept & (weight.isNull() | (weight < 0)))),
        }
    )


def _share(rows: DataFrame, config: Config) -> Column:
    """One night's share of the fare, from the itinerary's totals."""
    per, price = config.bookings.price_per or "unit", F.col("price")
    by_leg = per.startswith("leg")
    if by_leg and config.proration not in BASIS:
        return price  # the legs' own prices are a proration already
    alone = price if by_leg else price * _part_of_booking(rows, per)
    by_weight = F.try_divide(F.col("fare") * _weight(config), F.col("total_weight"))
    return F.when(F.col("legs") > 1, by_weight).otherwise(alone)


def _problem(config: Config) -> Column:
    """Why the itinerary cannot be prorated, from its totals. NULL if it can."""
    per, several = config.bookings.price_per or "unit", F.col("legs") > 1
    problem = F.when(F.col("spoilt"), "another leg of its itinerary was rejected")
    problem = problem.when(
        (F.col("stretches") > MAX_LEGS) | (F.col("legs") > MAX_NIGHTS),
        f"its itinerary has over {MAX_LEGS} legs or {MAX_NIGHTS:,} nights; "
        "bookings.columns.booking_id should name one trip or stay, not a customer",
    )
    if basis := BASIS.get(config.proration):
        problem = problem.when(
            several & (F.col("unweighted") | (F.col("total_weight") <= 0)),
            f"{basis} is missing or negative on a leg of its itinerary, or zero on all",
        )
    if not per.startswith("leg"):
        # A booking that was moved twice has cancelled rows at two fares, and neither earns.
        must_agree = ~is_cancelled() & (several if per == "unit" else F.lit(True))
        problem = problem.when(
            must_agree & (F.col("lowest") != F.col("highest")),
            "the legs of its itinerary differ in price; if each has its own, "
            "set bookings.price_per to leg or leg_unit",
        )
    return problem


def to_legs(rows: DataFrame, config: Config) -> DataFrame:
    """A row for each night of the usable rows: booking, resource, departure, lead_time, quantity,
    price (per unit; for cargo, per shipment), cancel_lead, later, and any capacity, size,
    covariate, segment and cancellation_fee.

    Each night has its own lead time, which is `later` time units longer than the first night's.
    """
    rows = rows.where(F.col(KEPT) & F.coalesce(PROBLEM, ITINERARY_PROBLEM).isNull())
    night = F.col("night")
    later = night * config.units_per_day
    each_night = F.explode(F.sequence(F.lit(0), F.col("nights") - 1))
    nightly = rows.withColumn("night", each_night if "nights" in rows.columns else F.lit(0))
    cancel_lead = F.col("cancel_lead") + later
    # A row's covariates describe its first date only.
    covariates = [name for name in rows.columns if name.startswith("covariate_")]
    legs = nightly.withColumns(
        {
            "departure": F.date_add("departure", night),
            "lead_time": F.col("lead_time") + later,
            "later": later,
            "cancel_lead": F.when(cancel_lead < 0, 0).otherwise(cancel_lead),
            **{name: F.when(night == 0, F.col(name)) for name in covariates},
        }
    )
    spent = ("night", "nights", "day", "first_day", "last_day", ROW_HASH, "currency")
    return legs.drop(*spent, "cut_by_where", KEPT, SET_ASIDE, SAMPLE, PROBLEM, ITINERARY_PROBLEM)
