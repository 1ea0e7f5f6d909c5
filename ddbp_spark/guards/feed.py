"""Which checks tonight's bookings must pass, resource by resource."""

from collections.abc import Iterator

import pandas as pd

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards import duplicates, freshness, new_dates, on_hand, settled, unseen_fares
from ddbp_spark.guards.findings import Finding
from ddbp_spark.guards.tallies import Feed, WholeExport, by_resource


def check_feed(
    now: pd.DataFrame,
    before: pd.DataFrame,
    as_of: int,
    limits: Guards,
    compare_fares: bool = True,
    exported: int | None = None,
    whole: WholeExport | None = None,
) -> list[Finding]:
    """What looks like an accident in tonight's feed: at most one finding per resource and check.

    Args:
        now: A row per resource and departure, past and future. The columns are `resource`, `day`
            (since 1970), `bookings` (standing legs), `sold` and `cancelled` (units), `revenue`,
            `doubled` (each distinct standing booking occurs an even number of times),
            `last_booked` (the day of its latest booking) and `lowest_price` (its lowest positive
            unit price). The last two are NaN where it has none.
        before: The same from the last accepted run, with each resource's `as_of` then. It is
            empty on a first run. `bookings` and `cancelled` are NaN if they were not stored,
            and `lowest_price` may always be.
        as_of: Tonight's first day that is not past.
        limits: The thresholds.
        compare_fares: False if the fares in `before` were prorated in another way.
        exported: The latest booking day in the whole export, at most `as_of - 1`. Without it,
            freshness is not checked.
        whole: Needed if the frames hold only some of the export's resources.
    """
    findings: dict[tuple[str, str], Finding] = {}
    for feed in by_resource(now, before, as_of, exported, whole):
        for finding in filter(None, _checks(feed, limits, compare_fares)):
            findings.setdefault((feed.resource, finding.check), finding)
    return list(findings.values())


def _checks(feed: Feed, limits: Guards, compare_fares: bool) -> Iterator[Finding | None]:
    """Each check's outcome. Of two with the same name, the earlier says more."""
    if gone := settled.vanished(feed):
        yield gone
        return

    yield freshness.stopped(feed, limits)
    if feed.before.booked.any():
        yield from _against_the_accepted_run(feed, limits, compare_fares)
        unseen = feed.now.booked & ~feed.before.booked & feed.was_past & ~feed.is_new
    else:
        yield unseen_fares.all_zero(feed)
        unseen = feed.now.booked
    if unseen.any():
        yield unseen_fares.step(feed, limits, unseen)
        yield duplicates.on_unseen_dates(feed, limits, unseen)


def _against_the_accepted_run(
    feed: Feed, limits: Guards, compare_fares: bool
) -> Iterator[Finding | None]:
    yield duplicates.since_accepted(feed, limits)
    yield duplicates.on_new_dates(feed, limits)

    yield settled.cancelled_share(feed, limits)
    yield on_hand.revived_bookings(feed, limits)
    yield new_dates.nothing_cancelled(feed, limits)

    yield settled.volume(feed, limits)
    yield settled.empty_dates(feed, limits)
    yield on_hand.lost_bookings(feed, limits)
    yield new_dates.nothing_sold(feed, limits)
    yield new_dates.little_sold(feed, limits)

    if compare_fares:
        yield settled.fare_level(feed, limits)
        yield on_hand.restated_fares(feed, limits)
        yield on_hand.added_fares(feed, limits)
    yield new_dates.high_fares(feed, limits, compare_fares)
    yield new_dates.low_fares(feed, limits, compare_fares)
