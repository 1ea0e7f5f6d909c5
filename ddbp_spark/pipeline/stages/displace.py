"""Displacement proration in Spark.

Each task iterates a block of dates to its fixed point in memory. Only an itinerary that crosses
from one block into another needs a further round, in which the neighbours' bid prices are known.

Blocks are fixed in the calendar, and each round carries a change one block further. So a block's
values depend only on those within MAX_ROUNDS - 1 links of it, whichever others are worked out.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.displacement import displace
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.columns import as_new_columns, day_number, departure_key
from ddbp_spark.pipeline.runtime.parts import part_labels, partition_count
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.packs import period_of, slot_column, slot_of, unpack

LEGS_PER_BLOCK = 1_000_000
MAX_ROUNDS = 6
_LEGS_PER_TASK = 2_000_000
_ALL_TIME = 2**20  # days
_LEG = {"key": "long", "day": "int", "lead_time": "int", "quantity": "int", "completed": "boolean"}
# A row is a leg, a departure's bid price, or a block's status.
_RESULT = (
    f"{', '.join(map(' '.join, _LEG.items()))}, price double, "
    "of_part int, slot long, bid double, shared boolean, moved boolean, "
    "block long, iterations long, unsettled long, moving long"
)


class Progress(NamedTuple):
    """How one block's iteration ended."""

    iterations: int
    unsettled: int  # departures whose bid price was still moving


class Displaced(NamedTuple):
    # For the legs of the departures: key, day, lead_time, quantity, completed and price.
    legs: DataFrame
    progress: dict[int, Progress]  # by block


def block_days(work: Mapping[int, float]) -> int:
    """The length of a block, given about how many legs each date has.

    It comes from the data alone, so that the result is the same on any cluster. As a power of two,
    it seldom changes from one night to the next.
    """
    legs = sum(work.values())
    if legs <= LEGS_PER_BLOCK:
        return _ALL_TIME
    return int(2 ** max(np.floor(np.log2(LEGS_PER_BLOCK * len(work) / legs)), 0))


def displace_fares(
    packs: DataFrame, departures: DataFrame, blocks: Collection[int], days: int, cache: Cache
) -> Displaced:
    """Replace each leg's price by the fare less the other legs' bid prices.

    `blocks` are the first days of those to work out, each `days` long, which the packs' period
    must divide. A leg on none of their `departures`, such as one still on sale, displaces nobody.
    """
    partitions = partition_count(packs.sparkSession, len(blocks) * LEGS_PER_BLOCK, _LEGS_PER_TASK)
    labels = (
        part_labels(partitions, len(blocks) // partitions + 1).T.ravel()[: len(blocks)].tolist()
    )
    pairs = (f"{block}, {label}" for block, label in zip(sorted(blocks), labels, strict=True))
    part = F.try_element_at(F.expr(f"map({', '.join(pairs)})"), "block")

    touched = F.sequence(period_of(F.col("day"), days), F.col("last_day"), F.lit(days))
    sent = packs.withColumn("block", F.explode(touched))
    sent = sent.select(part.alias("part"), "day", "itinerary", "completed", "legs")
    sent = sent.dropna(subset="part").repartition(partitions, "part")
    slots = departures.withColumn("block", period_of(day_number(), days)).select(
        part.alias("of_part"),
        departure_key().alias("key"),
        slot_column().alias("slot"),
        *("block", "capacity"),
    )
    slots = slots.dropna(subset="of_part")

    known = slots.withColumns({"bid": F.lit(0.0), "moved": F.lit(False)})
    iterations, unsettled = dict.fromkeys(blocks, 0), dict.fromkeys(blocks, 0)
    for number in range(1, MAX_ROUNDS + 1):
        grouped = as_new_columns(known).repartition(partitions, "of_part").groupBy("of_part")
        one_round = _round(sorted(blocks), days, is_first=number == 1)
        result = cache.keep(sent.groupBy("part").cogroup(grouped).applyInArrow(one_round, _RESULT))
        statuses = result.select("block", "iterations", "unsettled", "moving").dropna().collect()
        for row in statuses:
            if row.iterations:
                iterations[row.block] += row.iterations
                unsettled[row.block] = row.unsettled
        moving = {row.block: row.moving for row in statuses if row.moving}
        if not moving or number == MAX_ROUNDS:
            break
        known = slots.unionByName(_bids(result, labels), allowMissingColumns=True)
    progress = {b: Progress(iterations[b], unsettled[b] + moving.get(b, 0)) for b in blocks}
    return Displaced(result.where(F.col("day").isNotNull()).select(*_LEG, "price"), progress)


def _bids(result: DataFrame, labels: list[int]) -> DataFrame:
    """Each block's own bid prices for the next round, and the `shared` ones of all the others.

    They go through the driver, so that the plan does not nest a round deeper each time. There is a
    row per full departure, and none per booking.
    """
    found = result.select("of_part", "slot", "bid", "shared", "moved").dropna()
    bids = result.sparkSession.createDataFrame(collect_arrow(found, "slot"))
    receivers = F.when(F.col("shared"), F.lit(labels)).otherwise(F.array("of_part"))
    return bids.select(F.explode(receivers).alias("of_part"), "slot", "bid", "moved")


def _round(
    blocks: list[int], days: int, is_first: bool
) -> Callable[[pa.Table, pa.Table], pa.Table]:
    return lambda packs, slots: _displace_block(packs, slots, blocks, days, is_first)


def _displace_block(
    packs: pa.Table, slots: pa.Table, blocks: list[int], days: int, is_first: bool
) -> pa.Table:
    """The block's own legs with their values, then a row per bid price, then one of status."""
    if not len(packs) or not (block := slots["block"].drop_null()):
        return pa.table({})
    first_day = block[0].as_py()
    legs, _, completed = unpack(packs)
    departure, slot = pd.factorize(slot_of(legs.resource, legs.day))
    known = _known_of(slot, slots)
    # With no news a block rests, so that it is of no account how many rounds the others take.
    has_news = is_first or known.moved[~known.is_own].any()

    resource = np.zeros(len(slot), np.int64)
    resource[departure] = pd.factorize(legs.resource)[0]
    booked = (legs.booking, departure, legs.price, legs.quantity)
    found = displace(*booked, resource, known.capacity, known.bid, fixed=~(known.is_own & has_news))

    values = (known.key[departure], legs.day, legs.lead_time, legs.quantity, completed, found.value)
    valued = pa.table(list(values), [*_LEG, "price"]).filter(known.is_own[departure])

    bid, shared = found.bid_price, _is_shared(legs, departure, first_day, blocks, days)
    moved = known.is_own & shared & (bid != known.bid)
    of_part = np.full(len(slot), packs["part"][0].as_py(), np.int32)
    bids = pa.table(
        {"of_part": of_part, "slot": slot, "bid": bid, "shared": shared, "moved": moved}
    ).filter(known.is_own & ((bid > 0) | (known.bid > 0)))

    status = {
        "block": [first_day],
        "iterations": [found.iterations],
        "unsettled": [found.unsettled],
        "moving": [int(moved.sum())],
    }
    return pa.concat_tables([valued, bids, pa.table(status)], promote_options="default")


class _Known(NamedTuple):
    """What a round is told of each departure that the block's legs use."""

    is_own: Array  # whether it is the block's. Only then has it a key and a capacity.
    key: Array
    capacity: Array
    bid: Array  # from the last round
    moved: Array  # whether the last round changed that


def _known_of(slot: Array, slots: pa.Table) -> _Known:
    """`slots` has a row for each of the block's departures, and one for each bid price."""
    given = slots.select(["slot", "capacity", "bid", "moved"]).to_pandas()
    about = given.astype({"moved": float}).groupby("slot").max().reindex(slot)
    listed = slots.select(["slot", "key"]).drop_null()  # pandas would round a key beside a NULL
    return _Known(
        is_own=about["capacity"].notna().to_numpy(),
        key=listed["key"].to_numpy()[pd.Index(listed["slot"].to_numpy()).get_indexer(slot)],
        capacity=about["capacity"].fillna(0).to_numpy(np.int64),
        bid=about["bid"].fillna(0).to_numpy(),
        moved=about["moved"].fillna(0).to_numpy(bool),
    )


def _is_shared(legs: Legs, departure: Array, first_day: int, blocks: list[int], days: int) -> Array:
    """By departure: whether one of its bookings has a leg in another of the `blocks`."""
    its_block = legs.day - legs.day % days
    crosses = np.bincount(legs.booking, (its_block != first_day) & np.isin(its_block, blocks)) > 0
    return np.bincount(departure, crosses[legs.booking]) > 0
