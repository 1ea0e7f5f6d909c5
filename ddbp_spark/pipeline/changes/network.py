"""What each period's packs, and each block's displaced fares, depend on.

A state is made of what the stage before gave, and not of the source's rows. So however far a change
reaches, as through the donors of restored demand, just the periods that it does reach differ.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.core import arrays, displacement, itinerary
from ddbp_spark.pipeline.changes import fingerprints, links
from ddbp_spark.pipeline.changes.fingerprints import checksums
from ddbp_spark.pipeline.changes.memo import signature
from ddbp_spark.pipeline.runtime.columns import day_number, departure_key
from ddbp_spark.pipeline.stages import displace, packs
from ddbp_spark.pipeline.stages.summarise import Summary


@dataclass(frozen=True)
class Periods:
    """The periods in which bookings may start, by their first days."""

    sizes: dict[int, int]  # about how many legs each has
    days: dict[int, set[int]]  # the dates that hold the whole of those bookings
    states: dict[int, str]


def periods_of(summary: Summary, period: int) -> Periods:
    totals = (F.sum("legs"), F.sum("hash_sum"), F.bit_xor("hash_xor"))
    by_day = {row.day: row[1:] for row in summary.curve.groupBy("day").agg(*totals).collect()}
    spans = links.spans_of(summary.fates)
    sizes: dict[int, int] = defaultdict(int)
    for day, (legs, *_) in by_day.items():
        sizes[day - day % period] += legs
    days = {
        first: links.days_to_read(range(first, first + period), spans) & by_day.keys()
        for first in sizes
    }
    code = signature(period, arrays, itinerary, packs)
    states = {
        first: signature((code, [(day, by_day[day]) for day in sorted(own)]))
        for first, own in days.items()
    }
    return Periods(dict(sizes), days, states)


class Blocks:
    """The blocks of displacement that have any of the `departures`, by their first days.

    `columns` are those of the demand whose checksums are remembered.
    """

    def __init__(
        self, packed: DataFrame, departures: DataFrame, days: int, columns: list[str]
    ) -> None:
        slot = F.xxhash64(departure_key(), "capacity")
        slots = departures.groupBy(packs.period_of(day_number(), days)).agg(*checksums(slot))
        self._inputs = {row[0]: [row[1:]] for row in slots.collect()}
        self._linked = {block: {block} for block in self._inputs}
        pack = F.xxhash64("itinerary", "completed", "legs")
        periods = packed.groupBy("day").agg(F.max("last_day").alias("last_day"), *checksums(pack))
        for row in sorted(periods.collect()):
            touched = self._inputs.keys() & range(row.day - row.day % days, row.last_day + 1, days)
            for block in touched:
                self._inputs[block].append(row[:])
                self._linked[block] |= touched
        self._code = signature((days, columns), arrays, displace, displacement, fingerprints, packs)

    def reaching(self, blocks: Collection[int]) -> set[int]:
        """Those blocks, and all that can move their values."""
        found = set(blocks)
        for _ in range(displace.MAX_ROUNDS - 1):
            found = found.union(*(self._linked[block] for block in found))
        return found

    @property
    def states(self) -> dict[int, str]:
        own = {block: signature((block, inputs)) for block, inputs in self._inputs.items()}
        return {
            block: signature((self._code, [own[each] for each in sorted(self.reaching([block]))]))
            for block in own
        }
