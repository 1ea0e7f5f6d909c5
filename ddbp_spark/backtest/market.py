"""A self-contained set of recorded bookings, as requests for the capacity of its departures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from ddbp_spark.backtest.replay import Requests
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import UNITS

_Time = TypeVar("_Time", int, Array)


@dataclass(frozen=True)
class Market:
    """Times count time units from 1970, as if each departure were at the start of its day."""

    departures: pd.DataFrame  # a row per slot: resource, day, dimension, capacity, covariates
    legs: pd.DataFrame  # a row per leg of `requests`, in their order
    requests: Requests
    per_day: int  # time units

    @classmethod
    def of(cls, legs: pd.DataFrame, departures: pd.DataFrame, per_day: int) -> "Market":
        """`legs` has booking, the time at which that was `booked`, resource, day, lead_time,
        cancel_lead, later, segment, price, cancellation_fee, quantity, and any sizes."""
        legs = by_slot(legs, departures)
        cancel_lead = legs["cancel_lead"].to_numpy(float)
        released = np.where(cancel_lead == 0, np.inf, legs["day"] * per_day - cancel_lead)
        legs = _in_booking_order(legs.assign(released=released))
        names = ("slot", "amount", "lead_time", "fare", "booked", "released", "fee")
        requests = Requests(pd.factorize(legs["booking"])[0], *(legs[n].to_numpy() for n in names))
        return cls(departures, legs, requests, per_day)

    @property
    def capacity(self) -> Array:
        return self.departures["capacity"].to_numpy()

    def start_of(self, day: _Time) -> _Time:
        """The first time that the nightly job of that day does not know of.

        In hours, a departure may be as late as the last hour of its day.
        """
        return (day - 1) * self.per_day + 1

    def day_of(self, time: _Time) -> _Time:
        """The last day whose `start_of` is not after the time."""
        return (time - 1) // self.per_day + 1

    def outcome(self, sold: Array, also_by: Sequence[str] = ()) -> pd.DataFrame:
        """By resource, for those sold legs: the fares and fees `earned`, and the amounts that
        `showed`, that were `denied` since they showed beyond capacity, and of `capacity`.

        `also_by` names further columns of the departures to tell apart.
        """
        requests, capacity, dimension = self.requests, self.capacity, self.departures["dimension"]
        showed = np.bincount(requests.slot, requests.amount * sold * requests.kept, len(capacity))
        # Load is counted in one dimension: units, or for cargo weight, which sorts after volume.
        counts_for_load = (dimension == dimension.max()).to_numpy()
        by_departure = {
            "earned": np.bincount(requests.slot, requests.earnings * sold, len(capacity)),
            "showed": showed * counts_for_load,
            "denied": (showed - capacity).clip(0) * (dimension == UNITS).to_numpy(),
            "capacity": capacity * counts_for_load,
        }
        keys = ["resource", *also_by]
        return self.departures[keys].assign(**by_departure).groupby(keys, as_index=False).sum()


def by_slot(legs: pd.DataFrame, departures: pd.DataFrame) -> pd.DataFrame:
    """A row per leg and dimension, with its slot, amount and part of the fare and of the fee."""
    slots = departures[["resource", "day", "dimension"]].assign(slot=np.arange(len(departures)))
    legs = legs.merge(slots, on=["resource", "day"])
    dimensions = departures["dimension"].unique()
    amount = sum(
        legs["quantity" if name == UNITS else name] * (legs["dimension"] == name)
        for name in dimensions
    )
    return legs.assign(
        amount=amount,
        fare=legs["price"] * legs["quantity"] / len(dimensions),
        fee=legs["cancellation_fee"] / len(dimensions),
    )


def _in_booking_order(legs: pd.DataFrame) -> pd.DataFrame:
    """Bookings of one time have no recorded order, so a hash of their content shuffles them.

    The order depends neither on that of the input's rows, nor on what happens later.
    """
    known = legs[["resource", "day", "lead_time", "fare", "amount"]]
    # Shortened, so that the sum over a booking's legs does not overflow.
    content = pd.util.hash_pandas_object(known, index=False) // 2**12
    segment = pd.factorize(legs["segment"], sort=True)[0]
    bookings = (
        legs.assign(content=content, segment=segment)
        .groupby("booking")
        .agg({"booked": "min", "content": "sum", "segment": "min", "released": "min", "fee": "sum"})
    )
    # Of bookings that are alike, the first to cancel draws its place first. So a later
    # cancellation cannot move it, and no place is likelier than another to be a canceller's.
    bookings = bookings.sort_values(["segment", "released", "fee"])
    turn = bookings[["content"]].assign(turn=bookings.groupby("content").cumcount())
    bookings["draw"] = pd.util.hash_pandas_object(turn, index=False)
    in_order = bookings.sort_values(["booked", "content", "draw"]).index
    place = in_order.get_indexer(pd.Index(legs["booking"]))
    return legs.iloc[np.lexsort((legs["slot"], place))].reset_index(drop=True)
