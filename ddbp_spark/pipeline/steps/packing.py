"""Packs the legs of the periods that changed. The others' packs are remembered."""

from collections.abc import Callable, Mapping

from ddbp_spark.pipeline.changes.memo import LEGS_MEMO
from ddbp_spark.pipeline.changes.network import periods_of
from ddbp_spark.pipeline.changes.periods import find_period_changes
from ddbp_spark.pipeline.runtime.columns import departure_in
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.stages.displace import block_days
from ddbp_spark.pipeline.stages.packs import LONGEST_PERIOD, Packs, pack
from ddbp_spark.pipeline.steps.bookings import Bookings


def pack_bookings(
    bookings: Bookings, work: Mapping[int, float], cache: Cache
) -> tuple[Packs, Callable[[], None]]:
    """All the legs, and what stores them for the next run. `work` has the past legs by date."""
    period = min(block_days(work), LONGEST_PERIOD)
    periods = periods_of(bookings.summary, period)
    changes = find_period_changes(periods.states, bookings.memo(LEGS_MEMO))
    fresh = None
    if changes.stale:
        days = set().union(*(periods.days[first] for first in changes.stale))
        legs = bookings.legs_on(days).where(departure_in(days))
        sizes = {first: periods.sizes[first] for first in changes.stale}
        fresh = cache.keep_flat(pack(legs, sizes, period))
    packs = Packs(changes.merge(fresh), period, sum(periods.sizes.values()))
    return packs, lambda: changes.store(fresh)
