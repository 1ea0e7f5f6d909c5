"""What `explain` returns. `str()` of an `Explanation` is what `ddbp explain` prints."""

import datetime as dt
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One step on the way to a price.

    Attributes:
        name: What is taken into account, such as "weekday".
        change: What that adds to the price before it.
        price: The price after it.
        detail: Its value for this departure, in words.

    Examples:
        >>> steps = ddbp_spark.explain("conf/demo.yaml", "S1-HUB", "2026-01-20").steps
        >>> print({step.name: step.change for step in steps})
    """

    name: str
    change: float
    price: float
    detail: str


@dataclass(frozen=True)
class Support:
    """What the same remaining unit was worth, with as much time left, on past departures.

    Attributes:
        departures: How many there are.
        mean: Its mean worth.
        low: The worth that a tenth of them are below.
        median: The worth that half of them are below.
        high: The worth that a tenth of them are above.
        restored_share: Of their best demand from that lead time on, up to their capacity, the share
            that was restored and never sold. For cargo, that of the buckets with any such demand.
        worth: Its worth on each of their dates.

    Examples:
        >>> likes = ddbp_spark.explain("conf/demo.yaml", "S1-HUB", "2026-01-20").likes
        >>> print(likes.low, likes.high, list(likes.worth))
    """

    departures: int
    mean: float
    low: float
    median: float
    high: float
    restored_share: float
    worth: dict[dt.date, float]


@dataclass(frozen=True)
class Change:
    """The departure's price at the publication before, and the way from there to tonight's.

    Attributes:
        as_of: The night of that publication.
        model_version: Its model.
        held: The units that were held then.
        bid_price: Its price of the next unit: infinite if the departure was closed.
        steps: Those of "time", "bookings" and "prices" that were at work. The last is all that
            changed the prices themselves. Their amounts are NaN if they cannot be told apart, as
            when the departure was closed either time.

    Examples:
        >>> print(ddbp_spark.explain("conf/demo.yaml", "S1-HUB", "2026-01-20").change)
    """

    as_of: dt.date
    model_version: str
    held: float
    bid_price: float
    steps: list[Step]


@dataclass(frozen=True)
class Explanation:
    """Tonight's price of one more unit on a departure, and why it is that.

    Attributes:
        resource: The resource's name.
        departure: The date.
        dimension: "units"; or for cargo, "weight" or "volume".
        as_of: The night of the run that published the price.
        lead_time: The time from the start of that night to the start of the date.
        capacity: The departure's capacity.
        held: The units that were held that night.
        bid_price: The price of the next unit, as in `controls`. It is infinite if `closed`.
        closed: Whether no more may be held.
        model_version: The registered version that gave it.
        steps: From the resource's base to `bid_price`. Their changes add up to it.
        support: The resource's observed departures that were large enough to have that unit. None
            if there are none.
        likes: Those on the same weekday, and nearest in time of year.
        change: Since the publication before. None if that had no price for the departure.
        notes: What limits the explanation, if anything does.

    Examples:
        >>> explained = ddbp_spark.explain("conf/demo.yaml", "S1-HUB", "2026-01-20")
        >>> print(explained.bid_price, explained.support.median)
    """

    resource: str
    departure: dt.date
    dimension: str
    as_of: dt.date
    lead_time: int
    capacity: float
    held: float
    bid_price: float
    closed: bool
    model_version: str
    steps: list[Step]
    support: Support | None
    likes: Support | None
    change: Change | None
    notes: list[str]

    def __str__(self) -> str:
        of = "" if self.dimension == "units" else f", per unit of {self.dimension}"
        lines = [
            f"{self.resource} on {self.departure:%A} {self.departure}: "
            + ("closed" if self.closed else f"bid price {self._money(self.bid_price)}{of}"),
            f"{self.held:,g} of {self.capacity:,g} held at lead time {self.lead_time}, as of "
            f"{self.as_of}, by model version {self.model_version}",
            "\nThe steps to the price",
            *map(self._step_line, self.steps),
            "\nWhat this unit was worth on past departures",
            self._support_line("All {:,}", self.support) if self.support else "  None had it.",
        ]
        if self.likes:
            lines.append(self._support_line("Its {} likes", self.likes))
            lines += [f"    {d:%a} {d} {self._money(w):>10}" for d, w in self.likes.worth.items()]
        lines.append("\nSince the last publication")
        if before := self.change:
            was = Step(str(before.as_of), math.nan, before.bid_price, f"{before.held:,g} held")
            lines += map(self._step_line, [was, *before.steps])
        else:
            lines.append("  There is no earlier price to compare with.")
        return "\n".join([*lines, *(f"\nNote: {note}" for note in self.notes)])

    def _step_line(self, step: Step) -> str:
        has_change = step.change and math.isfinite(step.change) and step.name != "base"
        change = self._money(step.change, "+") if has_change else ""
        return f"  {step.name:<14}{change:>10}{self._money(step.price):>10}  {step.detail}"

    def _support_line(self, title: str, past: Support) -> str:
        mean, low, high = map(self._money, (past.mean, past.low, past.high))
        return (
            f"  {title.format(past.departures)}: {mean} on average, and {low} to {high} on eight "
            f"in ten; {past.restored_share:.1%} of their best demand was restored"
        )

    def _money(self, amount: float, sign: str = "") -> str:
        if not math.isfinite(amount):
            return "closed" if amount > 0 else ""
        return format(amount, f"{sign},.{2 if self.dimension == 'units' else 4}f")
