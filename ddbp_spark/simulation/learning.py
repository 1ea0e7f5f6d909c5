"""Learns bid prices from simulated sales in memory, with the production code of every step."""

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
class History:
    """Resources 0, 1, ... that each ran on days 0, 1, ..."""

    legs: Legs
    capacity: Array  # by resource
    days: int

    @property
    def departure(self) -> Array:
        return self.legs.resource * self.days + self.legs.day

    @property
    def departures(self) -> pd.DataFrame:
        return departure_frame(self.capacity, self.days)

    def completed(self, seed: int) -> "History":
        """With the sell-out correction."""
        legs = self.legs
        never = np.full(len(legs.day), NOT_CANCELLED)
        capacity = self.capacity.repeat(self.days)
        full, first, last = closed_stretches(
            self.departure, legs.lead_time, never, legs.quantity, capacity
        )
        calendars = {
            resource: Calendar(np.arange(self.days), full[own] % self.days, first[own], last[own])
            for resource in range(len(self.capacity))
            for own in [full // self.days == resource]
        }
        added = complete_itineraries(legs, calendars, seed).legs
        pair = added.booking * (legs.itinerary.max() + 1) + added.itinerary
        added = replace(added, booking=legs.booking.max() + 1 + pd.factorize(pair)[0])
        return replace(self, legs=Legs.concatenate([legs, added]))

    def displaced(self) -> "History":
        """With displacement proration."""
        legs, resource = self.legs, np.arange(len(self.capacity)).repeat(self.days)
        found = displace(
            legs.booking,
            self.departure,
            legs.price,
            legs.quantity,
            resource,
            self.capacity[resource],
        )
        return replace(self, legs=replace(legs, price=found.value))

    def observe(self, dcps: list[int] | None = None) -> tuple[Observations, list[int]]:
        legs = self.legs
        dcps = dcps or choose_dcps(*np.unique(legs.lead_time, return_counts=True))
        capacity = self.capacity.repeat(self.days)
        found = build_observations(
            self.departure, legs.lead_time, legs.price, legs.quantity, capacity, dcps
        )
        return found, dcps

    def learn(self, settings: ModelSettings, dcps: list[int] | None = None) -> Estimator:
        return fit(*pooled(self.departures, *self.observe(dcps), settings), settings).estimator

    def matrices(self, model: Estimator) -> list[BidPriceMatrix]:
        """Each resource's matrix for the day after the history."""
        return matrices_of(model, departure_frame(self.capacity, 1).assign(day=self.days))


def departure_frame(capacity: Array, days: int, dimension: str = UNITS) -> pd.DataFrame:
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
    days, by_calendar = departures["day"].to_numpy(), settings.kind == "monotone"
    pooling = Pooling.plan(days, len(days), settings.validation_share, by_calendar)
    return pool(departures, observations, dcps, pooling), pooling


def matrices_of(model: Estimator, departures: pd.DataFrame) -> list[BidPriceMatrix]:
    return [matrix for _, matrix in sorted(model.each_matrix(departures), key=lambda pair: pair[0])]
