"""The bid-price matrix of one departure, and the rules that every reader of it shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array


def bracket(grid: Sequence[int] | Array, lead_time: Array) -> tuple[Array, Array, Array, Array]:
    """The two rows around each lead time, and the weight of each, on an ascending grid.

    Values are linear between rows, reach zero at lead time -1, and are flat past the last row.
    """
    position = np.interp(lead_time, np.append(-1, grid), np.arange(len(grid) + 1))
    above = np.maximum(np.ceil(position), 1).astype(np.int64) - 1
    weight = position - above
    return np.maximum(above - 1, 0), np.where(above > 0, 1 - weight, 0.0), above, weight


def interpolate(surface: Array, dcps: Sequence[int] | Array, lead_times: Array) -> Array:
    """Turn `(..., dcp, unit)` on descending DCPs into `(..., lead time, unit)`."""
    below, below_weight, above, above_weight = bracket(np.asarray(dcps)[::-1], lead_times)
    rising = surface[..., ::-1, :]
    return (
        rising[..., below, :] * below_weight[:, None]
        + rising[..., above, :] * above_weight[:, None]
    )


def make_monotone(surface: Array) -> Array:
    """The least `(..., descending lead time, unit)` surface, not below this one, that never
    rises with remaining capacity and never falls with lead time. NaN stays NaN."""
    if (surface[..., 1:] > surface[..., :-1]).any():
        surface = np.maximum.accumulate(surface[..., ::-1], axis=-1)[..., ::-1]
    if (surface[..., 1:, :] > surface[..., :-1, :]).any():
        surface = np.maximum.accumulate(surface[..., ::-1, :], axis=-2)[..., ::-1, :]
    return surface


def is_valid(surface: Array, rises_with_lead_time: bool = True) -> bool:
    """Whether a `(..., descending lead time, unit)` surface is finite, monotone, not negative.

    Prices that allow for cancellations need not rise with lead time: more time lets more cancel.
    """
    return bool(
        np.isfinite(surface).all()
        and (surface >= 0).all()
        and (surface[..., 1:] <= surface[..., :-1]).all()
        and (not rises_with_lead_time or (surface[..., 1:, :] <= surface[..., :-1, :]).all())
    )


def next_unit(
    remaining: Array, capacity: Array | float, beyond: Array | float = 0, edges: Array | None = None
) -> tuple[Array, Array]:
    """The number of the unit that is sold next, or for cargo of its bucket, and whether none is.

    The numbers run from `1 - beyond`, as `BidPriceMatrix.at` takes them. A departure is closed once
    all that it authorises is held, but for rounding. It then gets the last unit that it sold.
    `edges` are the buckets' upper edges: `(bucket,)`, or `(request, bucket)` padded with infinity.
    """
    is_closed = fits(capacity + beyond, capacity - remaining)
    if edges is None:
        return np.maximum(remaining, 1 - beyond).astype(np.int64), is_closed
    remaining = np.minimum(remaining, capacity)
    if edges.ndim == 1:
        return 1 + np.searchsorted(edges, remaining), is_closed
    return 1 + (edges < remaining[:, None]).sum(axis=1), is_closed


def optimal_price(bid_price: Array, alpha: float | Array, p0: float | Array = 0.0) -> Array:
    """Equation 6: the best price under exponential willingness to pay."""
    return np.maximum(p0, alpha + bid_price)


@dataclass(frozen=True)
class BidPriceMatrix:
    """One departure's bid prices."""

    lead_times: Array  # descending
    values: Array  # (lead time, unit); for cargo (lead time, bucket), per unit of size
    edges: Array | None = None  # for cargo, the upper edge of each bucket
    beyond: int = 0  # units that may be sold beyond capacity. They come first in `values`

    def at(self, lead_time: Array, remaining: Array) -> Array:
        """The value of the `remaining`-th unit: infinite where none may be sold."""
        remaining = remaining + self.beyond
        below, below_weight, above, above_weight = bracket(self.lead_times[::-1], lead_time)
        rising, unit = self.values[::-1], np.maximum(remaining, 1) - 1
        value = rising[below, unit] * below_weight + rising[above, unit] * above_weight
        return np.where(remaining > 0, value, np.inf)

    def total(self, lead_time: float, remaining: float, amount: float) -> float:
        """The value of the capacity that a request takes: infinite if it does not fit."""
        remaining += self.beyond
        if not fits(amount, remaining):
            return np.inf
        curve = interpolate(self.values, self.lead_times, np.array([lead_time]))[0]
        if self.edges is None:
            return float(curve[int(remaining - amount) : int(remaining)].sum())
        bounds = np.append(0.0, self.edges)
        taken_by_bucket = np.diff(np.clip(bounds, remaining - amount, remaining))
        return float(curve @ taken_by_bucket)
