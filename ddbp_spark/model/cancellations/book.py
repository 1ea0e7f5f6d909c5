"""The bookings on hand, as the few numbers for each departure that its prices depend on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations.survival import UNKNOWN, Survival

FIGURES = ["held", "expected_shows", "variance"]


def on_hand(legs: pd.DataFrame, survival: Survival, today: int, per_day: int) -> pd.DataFrame:
    """FIGURES by resource and day, and the units of an `unknown_segment`. Batches can be added up.

    `legs` stand at the start of `today`. They have resource, day, segment, lead_time, `later` as
    for `bands.tally`, units, and `squared_units`: the sum of the squares of their groups' sizes.
    """
    units = legs["units"].to_numpy(float)
    expected, variance = shows_of(legs, survival, (legs["day"].to_numpy() - today) * per_day)
    segment = survival.classes(legs["resource"], legs["segment"], np.zeros(len(legs)))[:, 1]
    figures = legs[["resource", "day"]].assign(
        held=units,
        expected_shows=expected,
        variance=variance,
        unknown_segment=units * (segment == UNKNOWN),
    )
    return figures.groupby(["resource", "day"], as_index=False).sum()


def shows_of(legs: pd.DataFrame, survival: Survival, now: Array | int) -> tuple[Array, Array]:
    """By leg, the mean and the variance of its shows, when the lead time `now` is to begin."""
    later = legs["later"]
    chance = survival.chance(legs.assign(lead_time=legs["lead_time"] - later, now=now - later))
    variance = legs["squared_units"].to_numpy() * chance * (1 - chance)  # a group goes as one
    return legs["units"].to_numpy(float) * chance, variance


@dataclass(frozen=True)
class Book:
    """The departures that have bookings at the start of the day `today`, counted from 1970."""

    today: int
    resources: list[str]
    keys: Array  # rising: `_keys` of a place in `resources` and a day
    figures: Array  # (departure, FIGURES)

    @classmethod
    def of(cls, departures: pd.DataFrame, today: int) -> "Book":
        """From a row per resource and day, with FIGURES."""
        place, resources = pd.factorize(departures["resource"], sort=True)
        keys = _keys(place, departures["day"].to_numpy())
        order = np.argsort(keys)
        return cls(today, list(resources), keys[order], departures[FIGURES].to_numpy(float)[order])

    @classmethod
    def empty(cls, today: int) -> "Book":
        return cls(today, [], np.empty(0, np.int64), np.empty((0, len(FIGURES))))

    def figures_of(self, departures: pd.DataFrame) -> Array:
        """`(departure, FIGURES)` for rows of resource and day. Zero where nothing is booked."""
        place = self._places.get_indexer(pd.Index(departures["resource"]))
        wanted = _keys(place, departures["day"].to_numpy())
        at = np.searchsorted(self.keys, wanted)
        found = np.flatnonzero(at < len(self.keys))
        found = found[self.keys[at[found]] == wanted[found]]
        figures = np.zeros((len(departures), len(FIGURES)))
        figures[found] = self.figures[at[found]]
        return figures

    @cached_property
    def _places(self) -> pd.Index:
        return pd.Index(self.resources, object)


def _keys(place: Array, day: Array) -> Array:
    return (place.astype(np.int64) << 32) + day.astype(np.int64)
