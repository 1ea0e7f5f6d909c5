"""The bid prices of the user's present system, as its log has them."""

from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.replay import Pricing

# A column of the legs: the price of a unit when the leg was asked for, or null if none is logged.
PRESENT_PRICE = "present_price"


def present_pricing(market: Market) -> Pricing:
    """Each unit costs the logged price, however many are left. With none, the leg is open."""
    requests = market.requests
    asked = zip(requests.slot.tolist(), requests.lead_time.tolist(), strict=True)
    prices = dict(zip(asked, market.legs[PRESENT_PRICE].astype(float).fillna(0), strict=True))
    return lambda slot, lead_time, _, amount: prices[slot, lead_time] * amount
