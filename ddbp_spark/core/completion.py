"""Completes the demand of every itinerary that a full leg, or its legs' bid prices, closed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ddbp_spark.core.arrays import Array, run_starts
from ddbp_spark.core.donors import Demand
from ddbp_spark.core.itinerary import Itinerary, Legs, SalesCalendar, booking_order
from ddbp_spark.core.refusals import Openness, never_open, refused
from ddbp_spark.core.resales import hidden_by_resales
from ddbp_spark.core.sellouts import complete, is_closed

_SELLOUTS, _RESALES, _REFUSALS = range(3)  # each has draws of its own


@dataclass(frozen=True)
class Restoring:
    """What to restore, besides the refusals of any logged prices."""

    seed: int
    sellouts: bool = True
    needs_proof: bool = False  # that the logged prices were applied, and not only worked out


@dataclass(frozen=True)
class Findings:
    """How one itinerary was completed."""

    resource: int  # of its first leg
    closed: int = 0  # (date, lead time) cells in which it was full
    thin: int = 0  # those of them with too few open departures to tell
    refused: int = 0  # bookings that were added for its bid prices
    ignored: int = 0  # dates on which the logged prices were not applied
    # Lead times at which no departure was open under some fare: their number, their range, and
    # the median of that fare.
    unseen: int = 0
    unseen_from: int = 0
    unseen_to: int = 0
    unseen_under: float = 0.0


@dataclass(frozen=True)
class Completed:
    legs: Legs  # numbered from 0 within each itinerary
    findings: list[Findings]


def complete_itineraries(
    legs: Legs, calendars: Mapping[int, SalesCalendar], restoring: Restoring
) -> Completed:
    """The bookings that were lost. An itinerary's do not depend on which others are passed with
    it, nor on the order of the legs."""
    return complete_in_order(legs.take(booking_order(legs)[0]), calendars, restoring)


def complete_in_order(
    legs: Legs, calendars: Mapping[int, SalesCalendar], restoring: Restoring
) -> Completed:
    """`complete_itineraries`, for legs that are in `booking_order`."""
    starts = run_starts(legs.itinerary)
    parts, findings = [legs.take(slice(0))], []
    for start, end in zip(starts, [*starts[1:], None], strict=False):
        itinerary = Itinerary(legs.take(slice(start, end)), calendars)
        if len(itinerary.sold):
            lost, found = _lost(itinerary, restoring)
            parts.append(itinerary.legs_of(lost))
            findings.append(found)
    return Completed(Legs.concatenate(parts), findings)


def _lost(itinerary: Itinerary, restoring: Restoring) -> tuple[Demand, Findings]:
    sold, days, closed = itinerary.sold, itinerary.days, itinerary.closed()
    keys, added = [restoring.seed, itinerary.number], []
    found = Findings(itinerary.first_resource)
    if openness := itinerary.openness(closed):
        refusals = refused(
            sold, itinerary.fare, openness, restoring.needs_proof, [*keys, _REFUSALS]
        )
        requests = refusals.requests
        if restoring.sellouts:  # those restore all that a full departure lost
            requests = requests.take(~is_closed(closed, requests.lead_time, requests.departure))
        added.append(requests)
        found = replace(found, refused=len(requests), ignored=refusals.ignored)
        found = _with_unseen(found, openness, never_open(openness, sold, itinerary.fare))
    if restoring.sellouts and (lost := itinerary.lost_to_resales()).any():
        added.append(hidden_by_resales(sold, lost, days, [*keys, _RESALES]))
    if restoring.sellouts and closed.any():
        # Last, since the closed cells copy open ones that are whole by now.
        made = complete(days, closed, Demand.concatenate([sold, *added]), [*keys, _SELLOUTS])
        added.append(made.requests)
        found = replace(found, closed=made.closed, thin=made.thin)
    return Demand.concatenate(added), found


def _with_unseen(found: Findings, openness: Openness, floor: Array) -> Findings:
    if not len(lead_times := openness.lead_times[floor > 0]):
        return found
    return replace(
        found,
        unseen=len(lead_times),
        unseen_from=int(lead_times[-1]),
        unseen_to=int(lead_times[0]),
        unseen_under=float(np.median(floor[floor > 0])),
    )
