"""Lead times in hours, where only a departure's date is known."""

from typing import Any


def at_last_hour(lead_time: Any, per_day: int) -> Any:
    """From a lead time to the start of a departure's date, the longest to the departure itself.

    It may leave in the last hour of that date. In days the two are the same. `lead_time` is a
    number, an array or a Spark column.
    """
    return lead_time + per_day - 1
