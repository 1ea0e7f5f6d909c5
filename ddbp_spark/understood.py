"""The figures with which `check` ends."""

import datetime as dt
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Sales:
    """The usable bookings of a span of departure dates, added up. A stay counts night by night.

    Attributes:
        first: The first departure date, or night.
        last: The last one.
        sold: The units that stand: a seat counts on each leg, and a room on each night. For
            cargo, their weight.
        cancelled: The same for the bookings that have a `cancelled_at`.
        revenue: What the bookings that stand have earned on these dates.

    Examples:
        >>> past = ddbp_spark.check("conf/demo.yaml").understood.past
        >>> print(past.sold, past.revenue, past.mean_price)
    """

    first: dt.date
    last: dt.date
    sold: float
    cancelled: float
    revenue: float

    @property
    def mean_price(self) -> float:
        """The revenue for each of `sold`. NaN if nothing stands."""
        return self.revenue / self.sold if self.sold else math.nan

    @property
    def cancelled_share(self) -> float:
        """The share of all that was booked that is `cancelled`."""
        return self.cancelled / (self.sold + self.cancelled) if self.cancelled else 0.0


@dataclass(frozen=True)
class Understood:
    """What `check` made of the bookings, to compare with your own books.

    Attributes:
        dimension: What is sold: "units", or for cargo "weight" or "volume".
        past: The departures before `as_of`, which are the history.
        on_sale: The later ones. None if they have no bookings.
        first_booked: The date of the first booking.
        last_booked: The date of the last booking.
        examples: Up to three rows as they were read, by field. The price is before proration.

    Examples:
        >>> understood = ddbp_spark.check("conf/demo.yaml").understood
        >>> print(understood.past.revenue, understood.examples)
    """

    dimension: str
    past: Sales
    on_sale: Sales | None
    first_booked: dt.date
    last_booked: dt.date
    examples: list[dict[str, object]]

    def __str__(self) -> str:
        lines = [("Booked", f"{self.first_booked} to {self.last_booked}")]
        lines += self._lines("Past", self.past)
        lines += self._lines("On sale", self.on_sale) if self.on_sale else [("On sale", "nothing")]
        for row in self.examples:
            fields = [
                f"{name} {_plain(value)}" for name, value in row.items() if name != "cancelled"
            ]
            lines.append(("Row", ", ".join(fields + ["cancelled"] * bool(row["cancelled"]))))
        labelled = (f"{label:<8} {text}" for label, text in lines)
        return "\n".join(["What it understood, to compare with your books:", *labelled])

    def _lines(self, label: str, sales: Sales) -> list[tuple[str, str]]:
        sold, each = f"of {self.dimension} sold", f"unit of {self.dimension}"
        if self.dimension == "units":
            sold, each = "units sold, counted on each night or leg", "unit and night or leg"
        mean = f", a mean price of {sales.mean_price:,.2f} per {each}" if sales.sold else ""
        cancelled = f"{sales.cancelled_share:.1%} cancelled"
        cancelled += "" if sales.cancelled else " in the rows that were kept"
        return [
            (label, f"departures from {sales.first} to {sales.last}"),
            ("", f"{_plain(round(sales.sold, 2))} {sold}; {cancelled}"),
            ("", f"revenue {sales.revenue:,.2f}{mean}"),
        ]


def _plain(value: object) -> str:
    return f"{value:,.15g}" if isinstance(value, float) else str(value)
