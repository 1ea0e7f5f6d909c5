"""Whether a request is accepted: it must fit, and its fare must cover its bid price.

The look-up, `quote_requests`, the backtest and the simulator all decide here. The rules use
operators only, so that they serve floats, NumPy arrays and Spark Columns alike.
"""

import math
from typing import Any

# Both are relative. They forgive the rounding of a sum, and nothing that could be money or cargo.
_FARE_TOLERANCE = 1e-9
_SIZE_TOLERANCE = 1e-12
# Absolute. What remains carries the rounding of the whole capacity, however little is left.
_SIZE_SLACK = 1e-9


def accepts(fare: Any, bid_price: Any) -> Any:
    """Whether a request's whole fare covers its whole bid price, which is never negative.

    A tie is accepted, whichever way rounding broke it. A closed (infinite) price is never
    covered, and a NaN or infinite fare covers nothing. In Spark, a null gives null.
    """
    covers = fare >= bid_price * (1 - _FARE_TOLERANCE)
    # Spark sorts NaN above infinity and NumPy compares it with nothing, so both fail this.
    is_finite = fare < math.inf
    return covers & is_finite


def fits(amount: Any, remaining: Any) -> Any:
    """Whether an amount fits into the remaining capacity. An exact fit does, despite rounding.

    So taking an amount that fits may leave a remainder just below zero, which holds nothing more.
    """
    return amount <= remaining * (1 + _SIZE_TOLERANCE) + _SIZE_SLACK
