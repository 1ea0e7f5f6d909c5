"""How much more the shows of a departure vary than those of independent bookings would.

Groups cancel together, and weather, season and changes of terms move all of a date's bookings
at once. The history tells by how much, whatever the cause: compare what showed of each past
book with what was expected of it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations import book
from ddbp_spark.model.cancellations.survival import Survival

MISS_KEYS = ["resource", "day", "band"]
# A factor starts from this many departures that say it is the whole's. The whole's starts from 1.
_PRIOR_DEPARTURES = 30.0


def misses(past: pd.DataFrame, survival: Survival) -> Iterator[pd.DataFrame]:
    """By MISS_KEYS, how each departure's book at the longest lead time of a band turned out.

    `miss` is the units that showed less those expected, and `variance` is what independent
    bookings would give it. `past` has the columns of `book.on_hand`'s legs and `cancel_lead`.
    Batches can be added up.
    """
    past = past.astype({"cancel_lead": float})  # a nullable integer would drop those that stand
    for band, now in enumerate(survival.bands.tops):
        held = past[(past["lead_time"] > now) & ~(past["cancel_lead"] > now)]
        if held.empty:
            continue
        expected, variance = book.shows_of(held, survival, now)
        showed = held["units"] * held["cancel_lead"].isna()
        each = held[["resource", "day"]].assign(
            band=band, miss=showed - expected, variance=variance
        )
        yield each.groupby(MISS_KEYS, as_index=False).sum()


def fit_spread(sums: pd.DataFrame, survival: Survival) -> Array:
    """`(resource, band)` factors on the variance, of at least 1. The last resource is the whole.

    `sums` has, by resource and band, the weighted sums over departures of their `squared_miss`,
    of their `variance`, and of 1 as `departures`.
    """
    figures = np.zeros((3, len(survival.resources), len(survival.bands)))
    place = survival.resource_codes(sums["resource"]), sums["band"].to_numpy(int)
    figures[:, *place] = sums[["squared_miss", "variance", "departures"]].to_numpy().T
    whole = _leaning(figures.sum(axis=1), 1.0)
    return np.vstack((_leaning(figures, whole), whole)).clip(1)


def _leaning(figures: Array, prior: Array | float) -> Array:
    squared, variance, departures = figures
    # Where next to nothing was at risk, the ratio of the two says nothing.
    own = (squared + prior) / (variance + 1)
    return (own * departures + prior * _PRIOR_DEPARTURES) / (departures + _PRIOR_DEPARTURES)
