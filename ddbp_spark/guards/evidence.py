"""How much evidence the checks of the feed ask for, and the arithmetic that they share."""

from collections.abc import Callable

import numpy as np

FEW_BOOKINGS = 3  # so many rows may be corrected by hand, or be given away
MANY_BOOKINGS = 20  # where so many are expected, chance gives none twice in a billion
RUN_OF_DEPARTURES = 3  # one or two in a row may be called off, or be sold to one party
SETTLING_DAYS = 3  # no-shows and refunds can wait over a weekend to be entered
WEEK_DAYS = 7
MONTH_DAYS = 28  # whole weeks, so that weekdays balance
YEAR_DAYS = 364
RECENT_DEPARTURES = 28  # counted, not dated, so that a weekly or seasonal resource has as many

# The thresholds are for a whole settled history. These multiply them.
MONTH_LEEWAY = 2  # corrections bunch in one month, which is only part of what a price rests on
UNSETTLED_LEEWAY = 3  # cancellations and no-shows are still to come

# Part of a date's rows in cents gives less than a full `fare_jump`. With more evidence, this share
# of one is a finding: five times by default, where a peak triples.
PARTIAL_JUMP = 1 / 4

# A fare of zero counts as this share of the usual one, so that a `fare_jump` can allow it.
_ZERO_FARE = 1e-3


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Zero where `bottom` is."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def middle(values: np.ndarray) -> float:
    """The lower median, which never falls between two levels. Zero if there are no values."""
    return float(np.sort(values)[(values.size - 1) // 2]) if values.size else 0.0


def is_far_below(fare: np.ndarray, usual: float, times: float) -> np.ndarray:
    return np.maximum(fare, _ZERO_FARE * usual) * times < usual


def runs(rows: np.ndarray, marked: np.ndarray) -> list[np.ndarray]:
    """The unbroken stretches of `rows`, an array of indices, on which `marked` is true."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], marked[rows], [0]])))
    return [rows[start:end] for start, end in edges.reshape(-1, 2)]


def becomes_a_fault(
    run: np.ndarray, accepted: np.ndarray, is_fault: Callable[[np.ndarray], bool]
) -> bool:
    """Whether tonight is the first night on which a run of departures is evidence enough.

    A fault too faint for one night is thus found as it goes on, and once accepted it stays so.
    """
    earlier = run[accepted[run]]
    return is_fault(run) and not (earlier.size and is_fault(earlier))
