"""Lead times in days or in hours, where only a departure's date is known."""

from typing import Any

import numpy as np


def units_per_day(time_unit: Any) -> Any:
    """How many units of lead time a day has: a number, or an array for an array of units."""
    per_day = np.where(time_unit == "hour", 24, 1)
    return per_day if per_day.ndim else int(per_day)


def at_last_hour(lead_time: Any, per_day: int) -> Any:
    """From a lead time to the start of a departure's date, the longest to the departure itself.

    It may leave in the last hour of that date. In days the two are the same. `lead_time` is a
    number, an array or a Spark column.
    """
    return lead_time + per_day - 1
