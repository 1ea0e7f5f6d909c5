"""A departure's likes: the past departures of its resource that it is compared with."""

import numpy as np

from ddbp_spark.core.arrays import Array

_WEEK, _YEAR = 7, 52 * 7
LIKES = 8
LOOK_BACK_DAYS = _YEAR + 4 * _WEEK  # likes are this recent: a year, and the weeks before its start


def likes_of(days: Array, past_days: Array) -> Array:
    """`(departure, like)` places in `past_days`: on the same weekday, and nearest in time of year.

    Other weekdays fill up where there are too few. Of two that are as near, the later one counts.
    """
    ago = days[:, None] - past_days
    into_year = ago % _YEAR
    distance = np.minimum(into_year, _YEAR - into_year) + _YEAR * (ago % _WEEK != 0)
    rank = (distance.astype(np.int64) << 32) + ago
    count = min(LIKES, len(past_days))
    if count == 0:
        return np.empty((len(days), 0), int)
    return np.sort(np.argpartition(rank, count - 1, axis=1)[:, :count], axis=1)
