"""`ddbp quote`: from a request as it was typed, to the answer as it is printed."""

import datetime as dt
import json
from collections.abc import Sequence

from ddbp_spark.core.lead_times import units_per_day
from ddbp_spark.errors import ConfigError
from ddbp_spark.prices.lookup import BidPrices, Leg, Quote
from ddbp_spark.prices.reader import as_date

_DAYS_BETWEEN_TIME_ZONES = 1
_FRESH_DAYS = 2


def quote_typed_request(
    output: str,
    as_of: dt.date,
    typed_legs: Sequence[Sequence[str]],
    *,
    lead_time: int | None,
    quantity: int,
    weight: float | None,
    volume: float | None,
) -> Quote:
    """Price one request from the live table. Each leg is the three words that follow `--leg`.

    `lead_time` is that of the earliest leg. Without it, it is the days from `as_of` to that leg.
    """
    names = [name for name, _, _ in typed_legs]
    dates = [as_date(date) for _, date, _ in typed_legs]
    first_date = min(dates)
    prices = BidPrices.load(output, resources=names, start=first_date, end=max(dates))
    if lead_time is None:
        lead_time = (first_date - as_of).days
        if prices.time_unit == "hour" or lead_time < 0:
            raise ConfigError(
                "Give --lead-time: these prices count hours, or the date is before as_of."
            )

    dimensions = 2 if weight is not None and volume is not None else 1
    legs = []
    for (name, _, typed_remaining), date in zip(typed_legs, dates, strict=True):
        remaining = _parse_remaining(name, typed_remaining, dimensions)
        remaining_volume = None if volume is None else remaining[-1]
        after_first_leg = (date - first_date).days * units_per_day(prices.time_unit)
        legs.append(Leg(name, date, lead_time + after_first_leg, remaining[0], remaining_volume))
    return prices.quote(legs, quantity, weight=weight, volume=volume)


def describe(
    quote: Quote, *, fare: float | None, alpha: float | None, p0: float, as_json: bool
) -> str:
    """The bid price; with a `fare`, the decision; and with `alpha`, the price to ask."""
    # JSON has no infinity, so a closed request's prices are null.
    bid_price = None if quote.closed else quote.bid_price
    answer: dict[str, object] = {"closed": quote.closed, "bid_price": bid_price}
    lines = ["closed" if quote.closed else f"bid price {quote.bid_price:.2f}"]
    if fare is not None:
        answer["accept"] = quote.accepts(fare)
        lines.append("accept" if answer["accept"] else "reject")
    if alpha is not None:
        answer["price"] = None if quote.closed else quote.price(alpha, p0)
        if not quote.closed:
            lines.append(f"price {answer['price']:.2f}")
    if quote.as_of is not None:
        answer["as_of"] = quote.as_of.isoformat()
    return json.dumps(answer) if as_json else "\n".join(lines)


def date_warnings(quote: Quote, as_of: dt.date, *, counted_from_as_of: bool) -> list[str]:
    """Why the answer may be out of date. `as_of` is the config's: today, unless it is pinned."""
    warnings = []
    days_pinned = (dt.datetime.now(dt.UTC).date() - as_of).days
    if counted_from_as_of and days_pinned > _DAYS_BETWEEN_TIME_ZONES:
        warnings.append(
            f"The lead time counts from as_of, {as_of}, which was {days_pinned:,} days ago. "
            "Remove as_of from the config, or give --lead-time."
        )
    if quote.as_of is not None and (age := (as_of - quote.as_of).days) > _FRESH_DAYS:
        warnings.append(
            f"These prices are as of {quote.as_of}, {age:,} days before {as_of}. "
            "Check that `ddbp run` still runs, and publishes these resources."
        )
    return warnings


def _parse_remaining(resource: str, text: str, dimensions: int) -> list[float]:
    """A leg's remaining capacity: one number for each dimension, with commas between."""
    try:
        amounts = [float(each) for each in text.split(",")]
    except ValueError:
        amounts = []
    if len(amounts) != dimensions:
        raise ConfigError(f"--leg {resource}: give what remains as a number, or as WEIGHT,VOLUME.")
    return amounts
