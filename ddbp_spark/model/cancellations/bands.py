"""Lead times in bands, within each of which a booking's risk of cancelling is taken as steady."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.dcps import LADDERS
from ddbp_spark.core.limits import MAX_LEAD_TIME

SHOWED = -1  # the `cancelled` band of a booking that was never cancelled
TALLY_KEYS = ["resource", "segment", "booked", "cancelled", "is_recent"]
TALLY_SUMS = ["units", "first_leads", "cancel_leads", "revenue", "fees"]


@dataclass(frozen=True)
class Bands:
    """Band 0 is lead time 0 alone, so its cancellations are the no-shows."""

    tops: Array  # each band's longest lead time, rising

    @classmethod
    def for_unit(cls, time_unit: str) -> "Bands":
        return cls(np.array([*LADDERS[time_unit], MAX_LEAD_TIME]))

    def __len__(self) -> int:
        return len(self.tops)

    @property
    def bottoms(self) -> Array:
        return np.append(0, self.tops[:-1] + 1)

    @property
    def widths(self) -> Array:
        return self.tops - self.bottoms + 1

    def of(self, lead_time: Array) -> Array:
        return np.minimum(np.searchsorted(self.tops, lead_time), len(self) - 1)

    def between(self, low: Array | int, high: Array) -> Array:
        """`(..., band)`: how many of the lead times from `low` to `high` lie in each band."""
        lowest = np.maximum(self.bottoms, np.asarray(low)[..., None])
        return (np.minimum(self.tops, high[..., None]) - lowest + 1).clip(0)


def first_at_risk(lead_time: Array) -> Array:
    """The first lead time at which a booking is on hand: the one after that of its sale.

    Bookings that are cancelled within the day never stand in a night's book, and say nothing of
    those that do.
    """
    return np.maximum(lead_time - 1, 0)


def tally(past: pd.DataFrame, bands: Bands) -> pd.DataFrame:
    """Sum past legs into TALLY_SUMS by TALLY_KEYS. Tallies of several batches can be added up.

    `past` has resource, segment, lead_time, cancel_lead (NaN if it showed), units, revenue, fees,
    a `weight`, and whether its date `is_recent`. `later` is how long after its booking's first
    night a leg is: a stay is cancelled as a whole, so its lead times count to that night.
    """
    first = first_at_risk((past["lead_time"] - past["later"]).to_numpy())
    cancel_lead = (past["cancel_lead"] - past["later"]).clip(lower=0).to_numpy(float)
    showed, weight = np.isnan(cancel_lead), past["weight"].to_numpy()
    cancel_lead = np.where(showed, 0, cancel_lead)
    units = past["units"].to_numpy() * weight * (cancel_lead <= first)
    rows = past[["resource", "segment", "is_recent"]].assign(
        booked=bands.of(first),
        cancelled=np.where(showed, SHOWED, bands.of(np.minimum(cancel_lead, first))),
        units=units,
        first_leads=units * first,
        cancel_leads=units * cancel_lead,
        revenue=past["revenue"].to_numpy() * weight * showed,
        fees=past["fees"].to_numpy() * weight * ~showed,
    )
    return rows.groupby(TALLY_KEYS, as_index=False)[TALLY_SUMS].sum()


def cancellations_and_exposure(tallies: pd.DataFrame, bands: Bands) -> tuple[Array, Array]:
    """`(tally, band)`: the units cancelled, and the units at risk summed over its lead times."""
    booked, cancelled, units = (tallies[n].to_numpy() for n in ("booked", "cancelled", "units"))
    last, rows = np.maximum(cancelled, 0), np.arange(len(tallies))
    exposure = units[:, None] * bands.between(bands.bottoms[last], bands.tops[booked])
    # That is for bands that were lived through. The first began late, and the last ended early.
    exposure[rows, booked] -= units * bands.tops[booked] - tallies["first_leads"].to_numpy()
    exposure[rows, last] -= tallies["cancel_leads"].to_numpy() - units * bands.bottoms[last]
    cancellations = np.zeros_like(exposure)
    cancellations[rows, last] = units * (cancelled != SHOWED)
    return cancellations, exposure.clip(0)
