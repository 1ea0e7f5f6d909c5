"""The chance that a booking on hand will show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations.bands import Bands, first_at_risk

RESOURCE, SEGMENT, BOOKED = range(3)  # the columns of a `(booking, 3)` array of classes
UNKNOWN = -1  # the class of a resource or a segment that the history lacks
_HIGHEST_RISK = 0.999


@dataclass(frozen=True)
class Effect:
    """Factors on the risk of cancelling, for the classes that agree in `columns`."""

    columns: list[int]
    keys: Array  # rising: the `keys_of` those classes that the history has
    factors: Array  # (key, band), or (key, 1) if the factor holds at every lead time

    def on(self, classes: Array) -> Array:
        """`(booking, band or 1)` factors: 1 for a class that the history lacks."""
        wanted = keys_of(classes, self.columns)
        at = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where((self.keys[at] == wanted)[:, None], self.factors[at], 1.0)


def keys_of(classes: Array, columns: list[int]) -> Array:
    """One number for each row's values in those columns. None of them reaches 2**20."""
    return ((classes[:, columns] - UNKNOWN) << 20 * np.arange(len(columns))).sum(axis=1)


@dataclass(frozen=True)
class Survival:
    """A booking's risk of being cancelled at a lead time is the whole's, times its effects."""

    bands: Bands
    resources: list[str]
    segments: list[str]
    risk: Array  # (band,) per time unit
    effects: list[Effect]

    def chance(self, bookings: pd.DataFrame) -> Array:
        """The chance to show, for rows of resource, segment, `lead_time` at booking, and `now`.

        `now` is the lead time that is about to begin. Both count to a stay's first night, so `now`
        is negative for a guest who has arrived, and who is taken to stay.
        """
        first = first_at_risk(bookings["lead_time"].to_numpy())
        classes = self.classes(bookings["resource"], bookings["segment"], self.bands.of(first))
        keys = keys_of(classes, [RESOURCE, SEGMENT, BOOKED])
        _, distinct, each = np.unique(keys, return_index=True, return_inverse=True)
        ahead = self.bands.between(0, np.minimum(bookings["now"].to_numpy(), first))
        return np.exp((self.log_stays(classes[distinct])[each] * ahead).sum(axis=1))

    def classes(self, resource: pd.Series, segment: pd.Series, booked: Array) -> Array:
        """`(booking, 3)` codes, from the names and the band of the sale."""
        segments = self._segment_index.get_indexer(pd.Index(segment))
        return np.column_stack((self.resource_codes(resource), segments, booked)).astype(np.int64)

    def resource_codes(self, names: pd.Series) -> Array:
        return self._resource_index.get_indexer(pd.Index(names))

    def log_stays(self, classes: Array) -> Array:
        """`(class, band)`: the logarithm of the chance to last one time unit."""
        risks = np.tile(self.risk, (len(classes), 1))
        for effect in self.effects:
            risks *= effect.on(classes)
        return np.log1p(-np.minimum(risks, _HIGHEST_RISK))

    @cached_property
    def _resource_index(self) -> pd.Index:
        return pd.Index(self.resources, object)

    @cached_property
    def _segment_index(self) -> pd.Index:
        return pd.Index(self.segments, object)


@dataclass(frozen=True)
class Newcomers:
    """The bookings still to come, whose segments are not yet known: each resource's usual mix.

    The arrays' last resource is the whole, which stands in for one with no history.
    """

    bands: Bands
    booked: Array  # (resource, band of the sale): units per lead time, on any one scale
    log_stays: Array  # (resource, band of the sale, band): as in `Survival`

    def chance(self, resource: Array, since: Array, now: Array) -> Array:
        """The chance to show of a unit held at lead time `now`, if it was sold from `since` on.

        `resource` is `(departure,)` codes. The others, and the result, are `(departure, row)`.
        """
        bands, log_stays = self.bands, self.log_stays[resource]
        high = first_at_risk(since)
        low = np.minimum(now, high)
        sales = bands.between(low, high)  # (departure, row, band of the sale)
        # They are taken to have been sold in the middle of the part of their band that counts.
        middle = np.maximum(bands.bottoms, low[..., None]) + (sales - 1).clip(0) / 2

        def log_chance(lead_time: Array) -> Array:
            return np.einsum("drsb,dsb->drs", bands.between(0, lead_time), log_stays)

        from_now = log_chance(np.broadcast_to(low[..., None], sales.shape))
        held = self.booked[resource][:, None] * sales * np.exp(log_chance(middle) - from_now)
        held += 1e-300 * (sales > 0)
        return (held * np.exp(from_now)).sum(axis=2) / held.sum(axis=2)
