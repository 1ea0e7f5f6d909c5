"""Default data collection points (DCPs), chosen from the booking curve."""

import math

import numpy as np

from ddbp_spark.core.arrays import Array

LADDERS = {
    "day": (0, 1, 3, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365, 540, 730),
    "hour": (0, 3, 6, 12, 24, 48, 72, 120, 168, 336, 720, 1440, 2880, 8760),
}
_COVERED = 0.999  # the share of the bookings that come after the first DCP
_LARGEST_SHARE = 0.15  # of the bookings, between two DCPs that could have another between them


def choose_dcps(lead_times: Array, counts: Array, time_unit: str = "day") -> list[int]:
    """Descending DCPs: a ladder that is dense near departure, with more rungs where bookings are.

    Round rungs, rather than quantiles, seldom move when a day of bookings is added, and
    observations can only be kept from one run to the next while the DCPs stay.
    """
    order = np.argsort(lead_times)
    lead_times, share = lead_times[order], np.cumsum(counts[order]) / counts.sum()
    first = int(lead_times[np.searchsorted(share, _COVERED)])
    if first > 30:
        first = _rounded_up(first)
    dcps = [rung for rung in LADDERS[time_unit] if rung < first] + [first]
    while True:
        booked = np.append(0.0, share)[np.searchsorted(lead_times, dcps, side="right")]
        crowded = np.flatnonzero((np.diff(booked) > _LARGEST_SHARE) & (np.diff(dcps) > 1))
        if not len(crowded):
            return dcps[::-1]
        dcps = sorted(dcps + [(dcps[i] + dcps[i + 1]) // 2 for i in crowded])


def _rounded_up(lead_time: int) -> int:
    """The lead time rounded up to tens from 30, to hundreds from 300, and so on."""
    step = 10 ** (len(str(lead_time // 3)) - 1)
    return math.ceil(lead_time / step) * step
