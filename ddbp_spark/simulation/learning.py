"""Learns bid prices from simulated sales in memory, with the production code of every step.

A study trains hundreds of times inside Spark tasks, where it cannot run the Spark job. So the
steps are wired again here, and `tests/integration/test_in_memory_twin.py` holds the two equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.completion import Restoring, complete_itineraries
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.core.displacement import displace
from ddbp_spark.core.itinerary import Legs, SalesCalendar
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.core.observations import Observations, build_observations
from ddbp_spark.core.refusals import NO_LOG, PriceLog
from ddbp_spark.core.resales import find_resales
from ddbp_spark.core.sellouts import NOT_CANCELLED, closed_stretches
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.cancellations.bands import Bands, tally
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS, Examples, Pooling, pool
from ddbp_spark.model.features import NO_COVARIATES
from ddbp_spark.model.fitting import fit


@dataclass(frozen=True)
class Cancelled:
    """Legs that were sold and never used. They held capacity for a while, but are no demand."""

    legs: Legs
    lead_time: Array  # of each one's cancellation: 0 for a no-show


@dataclass(frozen=True)
class SalesRecord:
    """The simulated sales of resources 0, 1, ..., each of which ran on days 0, 1, ..."""

    legs: Legs  # those that stand
    capacity: Array  # by resource
    days: int
    cancelled: Cancelled | None = None
    logs: Sequence[PriceLog] = ()  # by resource, the bid prices under which it sold

    @property
    def departure(self) -> Array:
        """Each leg's departure, as its row in `departures`."""
        return self.legs.resource * self.days + self.legs.day

    @property
    def departures(self) -> pd.DataFrame:
        """A row per resource and day."""
        return departure_frame(self.capacity, self.days)

    @property
    def _departure_capacity(self) -> Array:
        return self.capacity.repeat(self.days)

    def ever_sold(self) -> tuple[Legs, Array]:
        """All legs, and the lead time at which each was cancelled, or else NOT_CANCELLED."""
        stands = np.full(len(self.legs.day), NOT_CANCELLED)
        if self.cancelled is None:
            return self.legs, stands
        legs = Legs.concatenate([self.legs, self.cancelled.legs])
        return legs, np.append(stands, self.cancelled.lead_time)

    def completed(self, seed: int) -> "SalesRecord":
        """This record with the bookings that sell-outs hid, and that its logged prices refused."""
        legs = self.legs
        added = complete_itineraries(legs, self._calendars(), Restoring(seed)).legs
        # Added bookings are numbered within their itinerary. Number them on from the real ones.
        identity = added.booking * (legs.itinerary.max() + 1) + added.itinerary
        added = replace(added, booking=legs.booking.max() + 1 + pd.factorize(identity)[0])
        return replace(self, legs=Legs.concatenate([legs, added]))

    def _calendars(self) -> dict[int, SalesCalendar]:
        """Each resource's days, and the stretches in which it was full."""
        legs, cancel_lead = self.ever_sold()
        departure = legs.resource * self.days + legs.day
        full, first_lead, last_lead = closed_stretches(
            departure, legs.lead_time, cancel_lead, legs.quantity, self._departure_capacity
        )
        full_resource, full_day = np.divmod(full, self.days)
        calendars = {}
        for resource in range(len(self.capacity)):
            own = full_resource == resource
            sold = legs.resource == resource
            events = (legs.day, legs.lead_time, cancel_lead, legs.quantity)
            capacity = np.full(sold.sum(), self.capacity[resource])
            day, lead_time, cancelled, quantity = (each[sold] for each in events)
            resales = find_resales(day, lead_time, cancelled, quantity, capacity)
            log = self.logs[resource] if self.logs else NO_LOG
            calendars[resource] = SalesCalendar(
                np.arange(self.days), full_day[own], first_lead[own], last_lead[own], resales, log
            )
        return calendars

    def displaced(self) -> "SalesRecord":
        """This record with each leg priced at its fare less the other legs' bid prices."""
        legs, resource = self.legs, np.arange(len(self.capacity)).repeat(self.days)
        found = displace(
            legs.booking,
            self.departure,
            legs.price,
            legs.quantity,
            resource,
            self._departure_capacity,
        )
        return replace(self, legs=replace(legs, price=found.value))

    def default_dcps(self) -> list[int]:
        """The DCPs that suit this record's booking curve."""
        return choose_dcps(*np.unique(self.legs.lead_time, return_counts=True))

    def observe(self, dcps: list[int] | None = None) -> tuple[Observations, list[int]]:
        """Algorithm 1's observations, and their DCPs: by default, from the booking curve."""
        legs = self.legs
        dcps = dcps or self.default_dcps()
        capacity = self._departure_capacity
        found = build_observations(
            self.departure, legs.lead_time, legs.price, legs.quantity, capacity, dcps
        )
        return found, dcps

    def learn(self, settings: ModelSettings, dcps: list[int] | None = None) -> Estimator:
        """A model fitted on this record's observations."""
        observations, dcps = self.observe(dcps)
        examples, pooling = pooled(self.departures, observations, dcps, settings)
        return fit(examples, pooling, settings).estimator

    def allowance(self, settings: ModelSettings, overbooking: Overbooking | None) -> Allowance:
        """What this record, before its completion, says of cancellations. Nothing is on hand."""
        legs, cancel_lead = self.ever_sold()
        past = pd.DataFrame({"resource": legs.resource.astype(str).astype(object)}).assign(
            segment="",
            lead_time=legs.lead_time,
            cancel_lead=np.where(cancel_lead == NOT_CANCELLED, np.nan, cancel_lead),
            later=0,
            units=legs.quantity,
            revenue=legs.price * legs.quantity,
            fees=0.0,
            weight=1.0,
            is_recent=legs.day >= self.days - int(self.days * settings.validation_share),
        )
        return Allowance.learn(tally(past, Bands.for_unit("day")), "day", overbooking, self.days)

    def matrices(self, model: Estimator, ahead: int = 0) -> list[BidPriceMatrix]:
        """Each resource's matrix for the day after the history, or for `ahead` days after that."""
        return matrices_of(model, departure_frame(self.capacity, 1).assign(day=self.days + ahead))


def departure_frame(capacity: Array, days: int, dimension: str = UNITS) -> pd.DataFrame:
    """The departures of resources 0, 1, ... on days 0, 1, ..., as the model takes them."""
    resource = np.arange(len(capacity)).repeat(days)
    columns = {
        "resource": resource.astype(str).astype(object),
        "day": np.tile(np.arange(days), len(capacity)),
    }
    return pd.DataFrame(columns).assign(
        dimension=dimension, capacity=capacity[resource].astype(float), covariates=NO_COVARIATES
    )


def pooled(
    departures: pd.DataFrame, observations: Observations, dcps: list[int], settings: ModelSettings
) -> tuple[Examples, Pooling]:
    """The observations as training examples, and the plan by which they were pooled."""
    pooling = Pooling.for_model(departures["day"].to_numpy(), len(departures), settings)
    return pool(departures, observations, dcps, pooling), pooling


def matrices_of(model: Estimator, departures: pd.DataFrame) -> list[BidPriceMatrix]:
    """The model's bid-price matrix for each departure, in the order of the rows."""
    return [matrix for _, matrix in sorted(model.each_matrix(departures), key=lambda pair: pair[0])]
