"""Learns bid prices from simulated sales in memory, with the production code of every step.

A study trains hundreds of times inside Spark tasks, where it cannot run the Spark job. So the
steps are wired again here, and `tests/integration/test_in_memory_twin.py` holds the two equal.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.completion import Calendar, Legs, complete_itineraries
from ddbp_spark.core.dcps import choose_dcps
from ddbp_spark.core.displacement import displace
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.core.observations import Observations, build_observations
from ddbp_spark.core.sellouts import NOT_CANCELLED, closed_stretches
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS, Examples, Pooling, pool
from ddbp_spark.model.features import NO_COVARIATES
from ddbp_spark.model.fitting import fit


@dataclass(frozen=True)
class SalesRecord:
    """The simulated sales of resources 0, 1, ..., each of which ran on days 0, 1, ..."""

    legs: Legs
    capacity: Array  # by resource
    days: int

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

    def completed(self, seed: int) -> "SalesRecord":
        """This record with the bookings that sell-outs hid: the sell-out correction."""
        legs = self.legs
        added = complete_itineraries(legs, self._calendars(), seed).legs
        # Added bookings are numbered within their itinerary. Number them on from the real ones.
        identity = added.booking * (legs.itinerary.max() + 1) + added.itinerary
        added = replace(added, booking=legs.booking.max() + 1 + pd.factorize(identity)[0])
        return replace(self, legs=Legs.concatenate([legs, added]))

    def _calendars(self) -> dict[int, Calendar]:
        """Each resource's days, and the stretches in which it was full."""
        legs = self.legs
        cancel_lead = np.full(len(legs.day), NOT_CANCELLED)
        full, first_lead, last_lead = closed_stretches(
            self.departure, legs.lead_time, cancel_lead, legs.quantity, self._departure_capacity
        )
        full_resource, full_day = np.divmod(full, self.days)
        calendars = {}
        for resource in range(len(self.capacity)):
            own = full_resource == resource
            calendars[resource] = Calendar(
                np.arange(self.days), full_day[own], first_lead[own], last_lead[own]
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

    def observe(self, dcps: list[int] | None = None) -> tuple[Observations, list[int]]:
        """Algorithm 1's observations, and their DCPs: by default, from the booking curve."""
        legs = self.legs
        dcps = dcps or choose_dcps(*np.unique(legs.lead_time, return_counts=True))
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

    def matrices(self, model: Estimator) -> list[BidPriceMatrix]:
        """Each resource's matrix for the day after the history."""
        return matrices_of(model, departure_frame(self.capacity, 1).assign(day=self.days))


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
