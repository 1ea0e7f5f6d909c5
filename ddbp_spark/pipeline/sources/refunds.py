"""`bookings.refunds: net`: sets each refund row against the sale that it reverses."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.sources.fields import KEPT, set_aside
from ddbp_spark.pipeline.sources.opened import FILE, LINE, PROBLEM, ROW

# What a row gives back: NULL for a sale. Its other columns hold the amounts without their sign.
REFUND = "__refund"
MONEY, UNITS = "money", "units"
NETTED = "are refunds that were set against their sales"
UNMATCHED = "the refund fits no earlier sale"
_ROUNDING = 1e-9  # of a share: in doubles, 0.1 + 0.2 is more than 0.3


def with_refunds_marked(rows: DataFrame, amounts: list[str]) -> DataFrame:
    """Add REFUND, and take the signs off. `amounts` are the columns that count units."""
    returns_units = F.least(F.lit(0), *amounts) < 0
    refund = F.when(returns_units, UNITS).when(F.col("price") < 0, MONEY)
    unsigned = {
        name: F.when(refund.isNotNull(), F.abs(name)).otherwise(F.col(name))
        for name in ("price", "nights", *amounts)
    }
    return rows.withColumns(unsigned | {REFUND: refund})


def net_refunds(rows: DataFrame, config: Config, amounts: list[str]) -> DataFrame:
    """Cancel the sales that were refunded whole, and lower the price of those refunded in part.

    A refund that did either is set aside. Any other is rejected, and its sale stays.
    """
    has_ids = "booking_id" in rows.columns
    leg = ["resource", "departure", *(["booking_id"] if has_ids else [])]
    rows = rows.withColumn("usable", F.col(KEPT) & F.col(PROBLEM).isNull()).repartition(*leg)
    rows = _cancel_whole(rows, ["usable", *leg, "price", "nights", *amounts])
    if has_ids:
        rows = _lower_prices(rows, ["usable", *leg], config, amounts[0])

    is_refund = F.col("usable") & F.col(REFUND).isNotNull()
    is_lost = is_refund & ~F.col("matched")
    rejected = {PROBLEM: F.when(is_lost, UNMATCHED).otherwise(F.col(PROBLEM))}
    if has_ids:  # with its id, a rejected refund would take the sale's itinerary with it
        rejected["booking_id"] = F.when(~is_lost, F.col("booking_id"))
    rows = set_aside(rows.withColumns(rejected), is_refund & F.col("matched"), NETTED)
    return rows.drop("usable", "matched", REFUND)


def _cancel_whole(rows: DataFrame, alike: list[str]) -> DataFrame:
    """Among rows that are `alike`, a refund takes the latest sale that still stands before it.

    They pair off like brackets: in the order of time, a sale opens and a refund closes. Rows of
    one depth then alternate, so each finds its partner next to it. Adds `matched`.
    """
    is_refund = F.col(REFUND).isNotNull()
    # Of equally late sales, one that is cancelled already goes first. The hash settles the rest.
    content = F.xxhash64(*(name for name in rows.columns if name not in (ROW, FILE, LINE)))
    order = (F.desc("lead_time"), is_refund, F.col("cancel_lead").isNotNull(), content)
    so_far = Window.partitionBy(*alike).orderBy(*order).rowsBetween(Window.unboundedPreceding, 0)
    depth = F.sum(F.when(is_refund, -1).otherwise(1)).over(so_far) + is_refund.cast("int")
    rows = rows.withColumn("depth", depth)

    same_depth = Window.partitionBy(*alike, "depth").orderBy(*order)
    refund_time = F.when(is_refund, F.least("lead_time", "cancel_lead"))
    refunded_at = F.when(~is_refund, F.lead(refund_time).over(same_depth))
    follows_sale = F.coalesce(F.lag(~is_refund).over(same_depth), F.lit(False))
    paired = {"cancel_lead": F.coalesce("cancel_lead", refunded_at), "matched": follows_sale}
    return rows.withColumns(paired).drop("depth")


def _lower_prices(rows: DataFrame, leg: list[str], config: Config, amount: str) -> DataFrame:
    """Take the refunds that are left off the standing sales of their booking, resource and date.

    If together they give back all the money, those sales are cancelled at the last one's time.
    """
    per = config.bookings.price_per or "unit"
    money = F.col("price") * (F.col(amount) if per.endswith("unit") else 1)
    money *= F.col("nights") if per.startswith("leg") else 1
    stands = F.col(REFUND).isNull() & F.col("cancel_lead").isNull()
    of_leg = Window.partitionBy(*leg)
    rows = rows.withColumn("first_sale", F.max(F.when(stands, F.col("lead_time"))).over(of_leg))
    follows_sale = F.coalesce(F.col("lead_time") <= F.col("first_sale"), F.lit(False))
    is_left = F.col(REFUND).eqNullSafe(MONEY) & ~F.col("matched") & follows_sale

    def total(of: Column) -> Column:
        return F.sum(F.when(of, money)).over(of_leg)

    # Without an id, nothing ties a refund to a sale but their equal amounts.
    share = F.when(F.col("booking_id").isNotNull(), F.try_divide(total(is_left), total(stands)))
    is_part, is_all = share < 1 - _ROUNDING, F.abs(share - 1) <= _ROUNDING
    last_refund = F.min(F.when(is_left, F.least("lead_time", "cancel_lead"))).over(of_leg)
    refunded_at = F.when(is_all & stands, F.least(last_refund, F.col("lead_time")))
    netted = {
        "price": F.col("price") * F.when(is_part & stands, 1 - share).otherwise(1),
        "cancel_lead": F.coalesce("cancel_lead", refunded_at),
        "matched": F.when((is_part | is_all) & is_left, True).otherwise(F.col("matched")),
    }
    return rows.withColumns(netted).drop("first_sale")
