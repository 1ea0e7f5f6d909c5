"""Algorithm 1 for continuous quantities (the paper's section 3.3.2.3, item ii)."""

from collections.abc import Sequence

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.core.observations import Observations

DEFAULT_BUCKETS = 40
_ROUNDING = 1e-9  # of a bucket


def bucket_edges(capacity: float, edges: Sequence[float] | None = None) -> Array:
    """The upper edge of each capacity bucket. The last one is the capacity."""
    if edges is None:
        return np.linspace(0, capacity, DEFAULT_BUCKETS + 1)[1:]
    return np.array([*(edge for edge in edges if edge < capacity), capacity], dtype=float)


def split_revenue(departure: Array, revenue: Array, size: Array, capacity: Array) -> Array:
    """Share each shipment's revenue between its dimensions, so that none is counted twice.

    `size` and the result are `(dimension, shipment)`; `capacity` is `(dimension, departure)`.
    A dimension's share grows with the part of it that the shipment takes, and with how full
    the departure was in it: room that was never scarce should not carry the revenue.
    """
    taken = size / capacity[:, departure]
    # Sorted, so that the sums do not depend on the order of the rows.
    order = np.lexsort(taken)
    load = np.stack([np.bincount(departure[order], row[order], capacity.shape[1]) for row in taken])
    claim = taken * load[:, departure] ** 2
    return revenue * claim / claim.sum(axis=0)


def build_bucket_observations(
    departure: Array,
    lead_time: Array,
    revenue: Array,
    size: Array,
    edges: Sequence[Array],
    dcps: Sequence[int],
    completed: Array | None = None,
) -> Observations:
    """The mean revenue per unit of size in each bucket, when the best-paying cargo goes first.

    `departure` indexes `edges`. Buckets that no shipment reaches are left out. A bucket
    is marked if any part of a `completed` shipment lies in it.
    """
    real = np.flatnonzero(size > 0)
    is_copy = np.zeros(len(size), bool) if completed is None else completed
    rate = revenue[real] / size[real]
    order = real[np.lexsort((size[real], is_copy[real], -rate, departure[real]))]
    starts = np.searchsorted(departure[order], np.arange(len(edges) + 1))
    lengths = np.zeros((len(dcps), len(edges)), np.int64)
    runs, marks = [np.empty(0)], [np.empty(0, bool)]
    for row, dcp in enumerate(dcps):
        for index, upper in enumerate(edges):
            rows = order[starts[index] : starts[index + 1]]
            rows = rows[lead_time[rows] <= dcp]
            filled = np.append(0.0, np.cumsum(size[rows]))
            bounds = np.append(0.0, upper)
            earned = np.interp(bounds, filled, np.append(0.0, np.cumsum(revenue[rows])))
            run = (np.diff(earned) / np.diff(bounds))[bounds[:-1] < filled[-1]]
            lengths[row, index] = len(run)
            runs.append(np.minimum.accumulate(run))
            if completed is not None:
                copied = np.append(0.0, np.cumsum(size[rows] * completed[rows]))
                in_bucket = np.diff(np.interp(bounds, filled, copied)) / np.diff(bounds)
                marks.append(in_bucket[: len(run)] > _ROUNDING)
    marked = None if completed is None else np.concatenate(marks)
    return Observations(lengths, np.concatenate(runs), marked)
