"""A made-up hotel's reservations, as its property management system might export them."""

import datetime as dt

import numpy as np
import pandas as pd

ROOMS = {"Standard": 60, "Suite": 12}
_RATES = {"Standard": 110, "Suite": 240}
_WEEKDAYS = np.array([0.95, 1.15, 1.2, 1.0, 1.1, 0.95, 0.6])  # of arrivals, from Monday
_SEGMENTS = pd.DataFrame(
    {
        "share": [0.45, 0.3, 0.25],
        "rate": [0.8, 1.0, 1.35],  # over the room's usual one
        "mean_lead_time": [50, 25, 5],
        "mean_nights": [2.6, 2.0, 1.5],
        "cancels": [0.35, 0.15, 0.1],
    },
    index=["Online agency", "Direct", "Corporate"],
)
_LONGEST_LEAD_TIME, _LONGEST_STAY = 180, 7
_ARRIVALS_PER_ROOM = 0.52  # requests a day


def reservations(as_of: dt.date, days: int) -> pd.DataFrame:
    """Those for arrivals from `days` before `as_of` on, as they stand at the start of that day."""
    rng = np.random.default_rng(0)
    sold = pd.concat([_first_come(_requests(room, days, rng), ROOMS[room]) for room in ROOMS])
    known = sold[sold["booked"] < 0].sort_values("booked", kind="stable", ignore_index=True)
    cancelled = known["cancelled"].where(known["cancelled"] < 0)

    def dates(day: pd.Series) -> pd.Series:
        return (pd.Timestamp(as_of) + pd.to_timedelta(day, "D")).dt.strftime("%d/%m/%Y")

    return pd.DataFrame(
        {
            "Reservation No": "R" + (known.index + 100_001).astype(str),
            "Room Type": known["room"],
            "Booking Date": dates(known["booked"]),
            "Arrival Date": dates(known["arrival"]),
            "Departure Date": dates(known["arrival"] + known["nights"]),
            "Rate": known["rate"],
            "Segment": known["segment"],
            "Cancellation Date": dates(cancelled),
        }
    )


def _requests(room: str, days: int, rng: np.random.Generator) -> pd.DataFrame:
    """All that is asked for. Days count from `as_of`, which is taken for a Thursday in January."""
    day = np.arange(-days, _LONGEST_LEAD_TIME)
    season = 1 + 0.2 * np.cos(2 * np.pi * (day - 10) / 365.25)
    asked = rng.poisson(_ARRIVALS_PER_ROOM * ROOMS[room] * season * _WEEKDAYS[(day + 3) % 7])
    arrival, count = day.repeat(asked), asked.sum()
    own = _SEGMENTS.iloc[rng.choice(len(_SEGMENTS), count, p=_SEGMENTS["share"])]
    lead_time = np.minimum(rng.exponential(own["mean_lead_time"]), _LONGEST_LEAD_TIME).astype(int)
    rate = _RATES[room] * own["rate"] * season.repeat(asked) * rng.lognormal(0, 0.15, count)
    cancelled = arrival - rng.integers(0, lead_time + 1)
    return pd.DataFrame(
        {
            "room": room,
            "segment": own.index,
            "booked": arrival - lead_time,
            "arrival": arrival,
            "nights": np.minimum(rng.geometric(1 / own["mean_nights"]), _LONGEST_STAY),
            "rate": rate.round(2).to_numpy(),
            "cancelled": np.where(rng.random(count) < own["cancels"], cancelled, np.nan),
        }
    )


def _first_come(requests: pd.DataFrame, rooms: int) -> pd.DataFrame:
    """Those that find a room on every night. A cancelled room is on sale again the next day."""
    first = requests["arrival"] - requests["arrival"].min()
    stays = [slice(a, a + nights) for a, nights in zip(first, requests["nights"], strict=True)]
    events = [(day, False, row) for row, day in enumerate(requests["booked"])]
    events += [(day, True, row) for row, day in requests["cancelled"].dropna().items()]
    held, is_sold = np.zeros(first.max() + _LONGEST_STAY, int), np.zeros(len(requests), bool)
    for _, is_cancellation, row in sorted(events):
        if is_cancellation:
            held[stays[row]] -= is_sold[row]
        elif held[stays[row]].max() < rooms:
            held[stays[row]] += 1
            is_sold[row] = True
    return requests[is_sold]
