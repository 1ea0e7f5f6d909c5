"""Algorithm 1 of the paper, for many departures at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.arrays import Array, by_group_descending, offsets_of, ranks


@dataclass(frozen=True)
class Observations:
    """One descending run of prices per `(dcp, departure)`, without the zero padding."""

    lengths: Array  # (dcp, departure)
    prices: Array  # the runs, end to end
    completed: Array | None = None  # beside prices: true where no real booking is behind one

    @property
    def offsets(self) -> Array:
        return offsets_of(self.lengths.ravel())


def build_observations(
    departure: Array,
    lead_time: Array,
    price: Array,
    quantity: Array,
    capacity: Array,
    dcps: Sequence[int],
    completed: Array | None = None,
) -> Observations:
    """For each DCP and departure, the prices booked from then on, highest first, cut at capacity.

    `departure` indexes `capacity`, and `dcps` descend. A group repeats its price for each unit.
    """
    if completed is None:
        order = by_group_descending(departure, price)
    else:
        order = np.lexsort((completed, -price, departure))
    if quantity.max(initial=1) > 1:
        order = np.repeat(order, np.minimum(quantity, capacity[departure])[order])
    departure, lead_time = departure[order], lead_time[order]

    lengths = np.zeros((len(dcps), len(capacity)), np.int64)
    kept = []
    for row, dcp in enumerate(dcps):
        to_come = np.flatnonzero(lead_time <= dcp)
        departure, lead_time, order = departure[to_come], lead_time[to_come], order[to_come]
        counts = np.diff(np.searchsorted(departure, np.arange(len(capacity) + 1)))
        lengths[row] = np.minimum(counts, capacity)
        fits = (counts <= capacity).all()
        kept.append(order if fits else order[ranks(counts) < capacity[departure]])
    source = np.concatenate(kept)
    return Observations(lengths, price[source], None if completed is None else completed[source])
