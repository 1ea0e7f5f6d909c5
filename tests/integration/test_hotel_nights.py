"""The hotels' last year of nightly exports through the checks of the feed, with no Spark."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.feed import check_feed
from tests.support import DATA, needs_data
from tests.unit.guards.exports import exported, total

pytestmark = needs_data

HOTELS = np.array(["City Hotel", "Resort Hotel"])
FIRST_DAY, DAYS = 16_617, 830  # from 2015-07-01 to beyond the last stay
LAST_AS_OF = 17_410  # 2017-09-01
NIGHTS = range(LAST_AS_OF - 364, LAST_AS_OF + 1)
VARIANTS = {
    "whole": lambda frame: frame,
    "cancelled rows filtered out": lambda frame: frame[
        (frame.sold > 0) | (frame.day < frame.as_of)
    ].assign(cancelled=0.0),
    "past nights only": lambda frame: frame[frame.day < frame.as_of],
}


def day_number(dates):
    return dates.to_numpy("datetime64[D]").astype(int)


@pytest.fixture(scope="module")
def legs():
    """A row per night of each stay. Equal legs of one hotel and night share a `kind`."""
    rows = pd.read_csv(DATA / "hotel_bookings.csv.gz").query("adr >= 0")
    month = pd.to_datetime(
        rows.arrival_date_year.astype(str) + rows.arrival_date_month, format="%Y%B"
    )
    arrival = day_number(month) + rows.arrival_date_day_of_month - 1
    status_day = day_number(pd.to_datetime(rows.reservation_status_date))
    stays = pd.DataFrame(
        {
            "hotel": np.searchsorted(HOTELS, rows.hotel),
            "day": arrival,
            "booked_on": arrival - rows.lead_time,
            "cancelled_on": np.where(rows.is_canceled, status_day, np.inf),
            "price": rows.adr,
        }
    )
    legs = stays.loc[stays.index.repeat(rows.stays_in_weekend_nights + rows.stays_in_week_nights)]
    legs = legs.assign(day=legs.day + legs.groupby(level=0).cumcount()).reset_index(drop=True)
    return legs.assign(
        cell=legs.hotel * DAYS + legs.day - FIRST_DAY,
        kind=legs.groupby(["hotel", "day", "booked_on", "price"]).ngroup(),
    )


def departures(legs, as_of):
    """The frame on the morning of `as_of`, for hotels that run daily."""
    made = legs.booked_on.to_numpy() < as_of
    stands = made & (legs.cancelled_on.to_numpy() >= as_of)
    cell, kind = legs.cell.to_numpy(), legs.kind.to_numpy()

    def summed(weights):
        return np.bincount(cell, weights, HOTELS.size * DAYS)

    def extreme(pick, values, where):
        found = np.full(HOTELS.size * DAYS, np.nan)
        pick.at(found, cell[where], values.to_numpy(float)[where])
        return found

    sold, is_odd = summed(stands), np.bincount(kind, stands).astype(int) & 1
    frame = pd.DataFrame(
        {
            "resource": np.repeat(HOTELS, DAYS),
            "day": np.tile(np.arange(DAYS) + FIRST_DAY, HOTELS.size),
            "bookings": sold,
            "sold": sold,
            "cancelled": summed(made & ~stands),
            "revenue": summed(stands * legs.price.to_numpy()).round(2),
            "doubled": (sold > 0) & (summed(is_odd[kind]) == 0),
            "last_booked": extreme(np.fmax, legs.booked_on, made),
            "lowest_price": extreme(np.fmin, legs.price, stands & (legs.price.to_numpy() > 0)),
            "as_of": as_of,
        }
    )
    return frame[(frame.day < as_of) | (frame.sold + frame.cancelled > 0)]


@pytest.fixture(scope="module")
def exports(legs):
    return {as_of: departures(legs, as_of) for as_of in [NIGHTS[0] - 1, *NIGHTS]}


def findings(now, before, as_of):
    by_hotel = check_feed(now, before, as_of, Guards(), exported=exported(now))
    return by_hotel or check_feed(
        total(now), total(before), as_of, Guards(), exported=exported(now)
    )


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("every", [1, 9, 40])
def test_a_year_of_true_exports_is_never_held(exports, variant, every):
    frames = [(as_of, VARIANTS[variant](exports[as_of])) for as_of in list(exports)[::every]]
    holds = [
        (as_of, found)
        for (_, before), (as_of, now) in pairwise(frames)
        if (found := findings(now, before, as_of))
    ]
    assert holds == []


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_first_run_passes(exports, variant):
    for as_of in NIGHTS[::30]:
        now = VARIANTS[variant](exports[as_of])
        assert check_feed(now, pd.DataFrame(), as_of, Guards(), exported=exported(now)) == []


@pytest.mark.parametrize("hotel", HOTELS)
@pytest.mark.parametrize("as_of", NIGHTS[10::90])
def test_a_hotel_whose_export_froze_ten_days_ago_is_found(exports, as_of, hotel):
    before = exports[as_of - 10]
    now = pd.concat([before[before.resource == hotel], exports[as_of].query("resource != @hotel")])
    found = findings(now, before, as_of)
    assert [(each.resource, each.check) for each in found] == [(hotel, "freshness")]


def accidents(legs, as_of):
    """Each one's name, the check that should see it, and the City Hotel's legs after it."""
    luck = np.random.default_rng(as_of).random(len(legs))
    month = legs.day.between(as_of - 200, as_of - 171)
    last_night, booked_last = legs.day == as_of - 1, legs.booked_on == as_of - 1

    def priced(where, times):
        return legs.assign(price=legs.price * np.where(where, times, 1))

    yield "cents", "fare level", priced(True, 100)
    yield "a hundredth", "fare level", priced(True, 0.01)
    yield "free", "fare level", priced(True, 0)
    yield "half lost", "volume", legs[luck > 0.5]
    yield "a fifth lost", "volume", legs[luck > 0.2]
    yield "a month lost", "volume", legs[~month]
    yield "a month twice", "duplicates", pd.concat([legs, legs[month]])
    yield "flags lost", "cancelled share", legs.assign(cancelled_on=np.inf)
    yield "flags set", "cancelled share", legs.assign(cancelled_on=0)
    yield "last night in cents", "fare level", priced(last_night, 100)
    yield "last night free", "fare level", priced(last_night, 0)
    yield "last night twice", "duplicates", pd.concat([legs, legs[last_night]])
    yield "three nights lost", "volume", legs[~legs.day.between(as_of - 3, as_of - 1)]
    yield "future: in cents", "fare level", priced(legs.day >= as_of, 100)
    yield "future: half lost", "volume", legs[(legs.day < as_of) | (luck > 0.5)]
    yield "future: the day's bookings in cents", "fare level", priced(booked_last, 100)


@pytest.mark.parametrize("as_of", NIGHTS[10::90])
def test_accidents_at_one_hotel_are_found_there(legs, exports, as_of):
    resort, missed = exports[as_of].query("resource == 'Resort Hotel'"), []
    befores = {variant: shown(exports[as_of - 1]) for variant, shown in VARIANTS.items()}
    for name, check, spoilt in accidents(legs[legs.hotel == 0], as_of):
        now = pd.concat([departures(spoilt, as_of).query("resource == 'City Hotel'"), resort])
        for variant, shown in VARIANTS.items():
            if (variant, name.partition(":")[0]) == ("past nights only", "future"):
                continue
            found = check_feed(shown(now), befores[variant], as_of, Guards())
            # With no cancelled rows to count, a wrong flag shows as rows gained or lost.
            is_hidden = check == "cancelled share" and "filtered" in variant
            wanted = {"volume", "vanished"} if is_hidden else {check}
            if not any(each.check in wanted and each.resource == "City Hotel" for each in found):
                missed.append((name, variant))
    assert missed == []
