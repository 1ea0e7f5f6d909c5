"""The public look-up of published bid prices, with no JVM."""

import datetime as dt
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ddbp_spark.core import acceptance
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.matrix import optimal_price
from ddbp_spark.errors import DataError
from ddbp_spark.prices.age import read_dated
from ddbp_spark.prices.overbooking import OVERBOOKING_PRICES
from ddbp_spark.prices.reader import Date, as_date, open_prices, selection
from ddbp_spark.prices.table import COLUMNS, PriceTable


class Leg(NamedTuple):
    """One resource and date of a request: a flight of an itinerary, or a night of a stay.

    Attributes:
        resource: The name of the flight, hotel or other resource, as in the bookings.
        departure: The date on which the request uses it, as a date or as "2026-03-01".
        lead_time: Whole days until then, or hours if the prices count hours.
        remaining_capacity: The capacity less the units held. With overbooking it may be zero or
            negative. For cargo, the weight that is still free.
        remaining_volume: For cargo that is priced by volume, the volume that is still free.

    Examples:
        >>> leg = Leg("S1-HUB", "2026-03-01", lead_time=30, remaining_capacity=20)
    """

    resource: str
    departure: Date
    lead_time: int
    remaining_capacity: float
    remaining_volume: float | None = None


@dataclass(frozen=True)
class Quote:
    """What the capacity that a request takes is worth. `BidPrices.quote` returns one.

    Attributes:
        bid_price: For the whole request: all legs, all units. Infinite if a leg has no room.
        quantity: The units that the request takes on each leg. A shipment is 1.
        as_of: The date as of which the oldest leg's prices were published, or None if that of
            any leg is unknown. It plays no part when quotes are compared.

    Examples:
        >>> Quote(bid_price=600.0, quantity=2).accepts(900)
        True
    """

    bid_price: float
    quantity: int = 1
    as_of: dt.date | None = field(default=None, compare=False)

    @property
    def closed(self) -> bool:
        """Whether some leg has no room for the request, so that no fare is accepted."""
        return math.isinf(self.bid_price)

    def accepts(self, fare: float) -> bool:
        """Say whether a fare is worth the capacity that the request takes.

        Args:
            fare: For the whole request: all legs, all units.

        Returns:
            True if the request is not closed, and the fare is at least its bid price. A tie
            is accepted, within a relative 1e-9 for rounding.

        Raises:
            DataError: The fare is NaN or infinite.

        Examples:
            >>> quote = Quote(bid_price=600.0)
            >>> quote.accepts(600), quote.accepts(599.99)
            (True, False)
        """
        if not math.isfinite(fare):
            raise DataError(f"The fare {fare} is not a number. Give the request's whole fare.")
        return bool(acceptance.accepts(fare, self.bid_price))

    def price(self, alpha: float, p0: float = 0.0) -> float:
        """Give the best price to ask, if willingness to pay is exponential.

        Args:
            alpha: By how much a customer's willingness to pay exceeds `p0` on average, per unit.
                A whole shipment of cargo is one unit.
            p0: The price that every customer would pay, per unit.

        Returns:
            For the whole request, the greater of `p0 * quantity` and
            `alpha * quantity + bid_price`. Infinite if the request is closed.

        Raises:
            DataError: `alpha` is not above zero, `p0` is negative, or either is not finite.

        Examples:
            >>> Quote(bid_price=600.0, quantity=2).price(alpha=50)
            700.0
        """
        if not (0 < alpha < math.inf and 0 <= p0 < math.inf):
            raise DataError("alpha must be above zero, and p0 at least zero.")
        total = np.array(self.bid_price)
        return float(optimal_price(total, alpha * self.quantity, p0 * self.quantity))


class BidPrices:
    """A snapshot of the `bid_prices` table in memory. Get one from `BidPrices.load`.

    It does not follow the table: load it again after a publication. Between the table's lead
    times prices are linear. They reach zero at lead time -1, and are flat past the longest.

    Args:
        table: Rows of the `bid_prices` table, with all lead times of each departure in it.

    Attributes:
        time_unit: What lead times count: "day" or "hour".

    Examples:
        >>> prices = BidPrices.load("out/demo")
        >>> quote = prices.quote([Leg("S1-HUB", "2026-03-01", 30, 20)])
    """

    def __init__(self, table: pa.Table) -> None:
        self._table = PriceTable(table)
        self.time_unit: str = self._table.time_unit

    @property
    def as_of(self) -> dt.date | None:
        """The date as of which the oldest loaded row was published. None if any is unknown."""
        return self._table.as_of

    @classmethod
    def load(
        cls,
        output: str | os.PathLike[str],
        *,
        resources: Sequence[str] | None = None,
        start: Date | None = None,
        end: Date | None = None,
        storage_options: dict[str, str] | None = None,
    ) -> "BidPrices":
        """Read the live prices, or some of them, through delta-rs.

        Args:
            output: The job's `output` folder or URI, or the location of its `bid_prices` table.
            resources: Read only these resources. By default, all.
            start: Read only the departures on or after this date.
            end: Read only the departures on or before this date.
            storage_options: Credentials and settings of an object store, as delta-rs takes them.

        Returns:
            The snapshot. It is empty if no row matches.

        Raises:
            DataError: There is no such table, it is of a newer format or not ddbp-spark's, or
                `start` or `end` is not a date.
            SetupError: The storage cannot be read, the table has a Delta feature that delta-rs
                cannot read, or `output` is a catalog schema.

        Examples:
            >>> prices = BidPrices.load("out/demo", resources=["S1-HUB"], end="2026-03-31")
        """
        prices = open_prices(output, storage_options)
        columns = [*COLUMNS, *prices.stored(OVERBOOKING_PRICES)]
        return cls(read_dated(prices, columns, selection(resources, start, end)))

    def quote(
        self,
        legs: Sequence[Leg],
        quantity: int = 1,
        *,
        weight: float | None = None,
        volume: float | None = None,
    ) -> Quote:
        """Price one request: some units, or one shipment, over all its legs.

        Args:
            legs: Each resource and date that the request uses, once.
            quantity: The units that it takes on each leg. For cargo it has no effect.
            weight: For cargo, the shipment's weight.
            volume: For cargo that is priced by volume, the shipment's volume.

        Returns:
            The sum of the bid prices of all that it takes. Closed if a leg has no room for it.

        Raises:
            DataError: A leg has no prices, more remaining capacity than its departure has, or a
                lead time that had passed at publication. Or there is no leg, a leg is given
                twice, or an amount that these prices use is negative or missing, or seats get a
                weight. With overbooking, the remaining capacity may be negative.

        Examples:
            >>> prices = BidPrices.load("out/demo")
            >>> legs = [Leg("S1-HUB", "2026-03-01", 30, 20), Leg("HUB-S2", "2026-03-01", 30, 25)]
            >>> sell = prices.quote(legs, quantity=2).accepts(900)
        """
        legs = [Leg(*leg) for leg in legs]
        dates = [as_date(leg.departure) for leg in legs]
        names = [leg.resource for leg in legs]
        if not legs or len(set(zip(names, dates, strict=True))) < len(legs):
            raise DataError("Give each leg of the request once, and use quantity for a group.")
        amounts = {
            name: np.array([getattr(leg, name) for leg in legs], float)
            for name in ("lead_time", "remaining_capacity", "remaining_volume")
        }
        for name, size in (("quantity", quantity), ("weight", weight), ("volume", volume)):
            if size is not None:
                amounts[name] = np.full(len(legs), size, float)
        bid_price = float(self._table.leg_totals(names, dates, amounts).sum())
        units = 1 if self._table.is_cargo else quantity
        return Quote(bid_price, units, self._table.as_of_legs(names, dates))

    def lookup(
        self,
        resource: ArrayLike,
        departure: ArrayLike,
        lead_time: ArrayLike,
        remaining_capacity: ArrayLike,
    ) -> Array:
        """Give the bid price of the next unit on many legs at once. The arrays are by leg.

        Args:
            resource: Names. A pandas Categorical is fastest.
            departure: Dates, or text such as "2026-03-01". `datetime64[D]` is fastest.
            lead_time: Whole days before departure, or hours if the prices count hours.
            remaining_capacity: The capacity less the units held. Negative only with overbooking.

        Returns:
            A float for each leg: infinite where no more may be sold.

        Raises:
            DataError: A leg has no prices, more remaining capacity than its departure has, or a
                lead time that had passed at publication. Or the arrays differ in length, a
                number is not whole or wrongly negative, or the prices are for cargo.

        Examples:
            >>> prices = BidPrices.load("out/demo")
            >>> bids = prices.lookup(["S1-HUB", "HUB-S2"], ["2026-03-01"] * 2, [30, 30], [20, 25])
        """
        return self._table.next_unit(resource, departure, lead_time, remaining_capacity)
