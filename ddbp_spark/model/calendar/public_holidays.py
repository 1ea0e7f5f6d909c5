"""The dates of public holidays, from the `holidays` package."""

import re
from collections import defaultdict

import numpy as np

from ddbp_spark.config.calendar import Holidays
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.examples import day_numbers

_YEARS_AHEAD = 20
# Such as "(observed)", or "(estimated)" on a lunar holiday that is still to come.
_REMARK = re.compile(r"\s*\(.*\)$")


def holiday_days(place: Holidays, first_day: int, last_day: int) -> dict[str, Array]:
    """Each holiday's rising days, from the year of `first_day` until long after `last_day`."""
    first, last = np.array([first_day, last_day], "datetime64[D]").tolist()
    listed = place.listed(range(first.year - 1, last.year + _YEARS_AHEAD + 1))
    dates = defaultdict(list)
    for date in listed:
        for name in listed.get_list(date):
            dates[_REMARK.sub("", name)].append(date)
    return {name: np.unique(day_numbers(dates[name])) for name in sorted(dates)}
