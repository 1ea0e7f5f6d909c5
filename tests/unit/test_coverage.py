"""Exports are cut from generated sales, so the true edges and the whole departures are known."""

import numpy as np
import pandas as pd
import pytest

from ddbp_spark.core.coverage import Coverage, find_coverage
from ddbp_spark.simulation.airline import Airline
from ddbp_spark.simulation.topaloglu import read_problems
from tests.support import DATA, bookings, needs_data

AS_OF = 20_514  # Monday 2 March 2026
NOTHING_AMISS = Coverage(None, None, None, None, None)
EVEN = np.full(21, 1 / 21)  # booking curves: the share of bookings at each lead time
FADING = np.exp(-np.arange(181) / 35) / np.exp(-np.arange(181) / 35).sum()


def sales(per_day, curve=EVEN, days=200, every=1, season=0.0, peak=0, seed=0):
    """All that `days` of past dates and the future ones will ever sell."""
    day = np.arange(AS_OF - days, AS_OF + len(curve), every)
    level = per_day * (1 + season * np.cos(2 * np.pi * (day - AS_OF - peak) / 365))
    count = np.random.default_rng(seed).poisson(level[:, None] * curve)
    row, lead = np.nonzero(count)
    return table(day[row], lead, count[row, lead])


def table(day, lead, count=1):
    frame = pd.DataFrame({"day": day, "lead": lead, "count": count})
    return frame.assign(booked=frame["day"] - frame["lead"])


def taken(frame, on=AS_OF - 1, future=True):
    """The export at the end of a day, with or without the departures still to come."""
    return frame[frame["booked" if future else "day"] <= on]


def with_row(frame, day, lead):
    return pd.concat([frame, table([day], [lead])])


def coverage(frame, daily=False, as_of=AS_OF):
    day = frame["day"].to_numpy()
    listed = np.arange(day.min(), as_of) if daily else np.unique(day[day < as_of])
    return find_coverage(day, frame["lead"].to_numpy(), frame["count"].to_numpy(), listed, as_of)


def share_held(found, export, everything, as_of=AS_OF):
    """The share of the kept dates' bookings that the export holds."""
    kept = found.first_whole or export["day"].min(), found.last_whole or as_of - 1
    held, true = (f["count"][f["day"].between(*kept)].sum() for f in (export, everything))
    return held / true


def hotel_nights(cancelled):
    """The room nights of both hotels, each with its own lead time."""
    rows = pd.read_csv(DATA / "hotel_bookings.csv.gz")
    rows = rows if cancelled else rows[rows["is_canceled"] == 0]
    year, month, day = (rows[f"arrival_date_{part}"] for part in ("year", "month", "day_of_month"))
    arrival = pd.to_datetime(year.astype(str) + month + day.astype(str), format="%Y%B%d")
    nights = rows["stays_in_weekend_nights"] + rows["stays_in_week_nights"]
    stay = rows.index.repeat(nights)
    night = pd.Series(stay).groupby(stay).cumcount().to_numpy()
    first_night = arrival[stay].to_numpy().astype("datetime64[D]").astype(int)
    legs = table(first_night + night, rows["lead_time"][stay].to_numpy() + night)
    return legs.groupby(["day", "lead", "booked"], as_index=False).sum()


def day_of(date):
    return int(np.datetime64(date, "D").astype(int))


def first_come(frame, seats):
    """Those of the sales that found a seat."""
    frame = frame.sort_values("booked")
    return frame[frame.groupby("day")["count"].cumsum() <= seats]


def stays(per_day, nights, seed):
    """Every booking is for the same number of nights, and each night is a leg."""
    arrivals = sales(per_day, days=100, seed=seed)
    legs = pd.concat(
        table(arrivals["day"] + night, arrivals["lead"] + night, arrivals["count"])
        for night in range(nights)
    )
    return legs[legs["day"] >= AS_OF - 100 + nights]


@pytest.mark.parametrize("curve", [EVEN, FADING], ids=["even", "fading"])
@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize(
    ("per_day", "age"), [(12, 3), (12, 25), (12, 60), (12, 1500), (10_000, 1), (10_000, 25)]
)
def test_a_stale_export_is_whole_up_to_the_day_it_was_taken(curve, daily, per_day, age):
    export = taken(sales(per_day, curve))
    found = coverage(export, daily, AS_OF + age)
    assert found == Coverage(None, AS_OF - 1, None, found.last_whole, None)
    assert found.last_whole in (AS_OF - 2, AS_OF - 1)


@pytest.mark.parametrize(("per_day", "age"), [(12, 10), (10_000, 1)])
def test_a_stale_export_shows_without_its_future_departures(per_day, age):
    export = taken(sales(per_day), AS_OF - 1 - age).query("day < @AS_OF")
    assert coverage(export).last_whole == pytest.approx(AS_OF - 1 - age, abs=1)


@pytest.mark.parametrize(("per_day", "age"), [(12, 3), (12, 25), (10_000, 1), (10_000, 400)])
def test_scheduled_dates_after_the_last_one_exported_are_not_zero_demand(per_day, age):
    found = coverage(taken(sales(per_day, FADING), future=False), True, AS_OF + age)
    earliest = AS_OF - (7 if per_day == 12 else 2)
    assert earliest <= found.last_booked < AS_OF
    assert earliest <= found.last_whole < AS_OF


def test_an_export_that_just_ends_weeks_ago_earns_a_warning_and_loses_no_date():
    export = taken(sales(50), future=False)
    assert coverage(export, as_of=AS_OF + 5) == NOTHING_AMISS
    found = coverage(export, as_of=AS_OF + 25)
    assert found == Coverage(None, pytest.approx(AS_OF - 1, abs=2), None, None, None)


def test_dates_whose_sales_had_closed_when_the_export_was_taken_are_whole():
    closes_early = np.append(np.zeros(10), EVEN)
    export = taken(sales(100, closes_early))
    assert coverage(export, as_of=AS_OF + 25).last_whole == AS_OF + 9
    assert coverage(export, as_of=AS_OF + 5) == Coverage(None, AS_OF - 1, None, None, None)


def test_the_day_in_the_course_of_which_an_export_was_taken_is_not_whole():
    export = taken(sales(1000))
    export = export.assign(count=export["count"] // np.where(export["booked"] == AS_OF - 1, 2, 1))
    found = coverage(export, as_of=AS_OF + 3)
    assert (found.last_booked, found.last_whole) == (AS_OF - 1, AS_OF - 2)


@pytest.mark.parametrize("per_day", [12, 10_000])
@pytest.mark.parametrize(
    ("day", "lead"),
    [(-2, 0), (-15, 3), (13_000, 5), (365, 400), (-100, 30_000), (-9000, 3), (-205, 0)],
)
def test_a_stray_row_hides_neither_cut(per_day, day, lead):
    export = taken(sales(per_day), AS_OF - 26).query("booked >= @AS_OF - 200")
    found = coverage(with_row(export, AS_OF + day, lead))
    assert (found.first_booked, found.last_booked) == (AS_OF - 200, AS_OF - 26)
    assert (found.first_whole, found.last_whole) == pytest.approx((AS_OF - 180, AS_OF - 26), abs=1)
    assert found.moved_on_to is None


@pytest.mark.parametrize("per_day", [12, 10_000])
@pytest.mark.parametrize(
    ("curve", "days", "first_departure"),
    [(EVEN, 100, 0), (EVEN, 30, 0), (EVEN, 100, 5), (FADING, 365, 40), (FADING, 200, 0)],
)
def test_an_export_cut_by_booking_date_keeps_its_level(per_day, curve, days, first_departure):
    everything, start = sales(per_day, curve, days), AS_OF - days
    export = taken(everything, future=False)
    export = export[(export["booked"] >= start) & (export["day"] >= start + first_departure)]
    found = coverage(export)
    assert found == Coverage(start, None, found.first_whole, None, None)
    longest_lead = np.searchsorted(curve.cumsum(), 0.99)
    assert found.first_whole - start == pytest.approx(longest_lead, rel=0.1)
    assert share_held(found, export, everything) > 0.99


def test_a_window_that_slides_each_night_moves_its_first_whole_date_along():
    everything = sales(30)
    for as_of in range(AS_OF - 20, AS_OF):
        export = everything[everything["booked"].between(as_of - 90, as_of - 1)]
        assert coverage(export, as_of=as_of).first_whole - (as_of - 90) in (20, 21)


@pytest.mark.parametrize(
    "shape",
    [{"every": 7}, *({"season": 0.9, "peak": peak} for peak in (0, 90, 180, 270))],
    ids=str,
)
def test_weekly_departures_and_strong_seasons_neither_hide_a_cut_nor_fake_one(shape):
    everything = sales(100, FADING, 500, **shape)
    assert coverage(taken(everything)) == NOTHING_AMISS
    assert coverage(taken(everything, future=False)) == NOTHING_AMISS
    export = everything[everything["booked"].between(AS_OF - 400, AS_OF - 26)]
    found = coverage(export)
    edges = found.first_booked, found.last_booked
    assert edges == pytest.approx((AS_OF - 400, AS_OF - 26), abs=2)
    assert share_held(found, export, everything) > 0.995


def test_a_week_of_dates_is_kept_when_none_is_whole():
    found = coverage(taken(sales(100, FADING)).query("booked >= @AS_OF - 60"))
    assert (found.first_booked, found.first_whole) == (AS_OF - 60, AS_OF - 7)
    only_on_sale = taken(sales(100)).query("day >= @AS_OF")
    assert coverage(only_on_sale, as_of=AS_OF + 60).last_whole == AS_OF + 6


@pytest.mark.parametrize("per_day", [0.5, 12, 10_000])
@pytest.mark.parametrize(
    "curve",
    [EVEN, FADING, np.array([1.0]), np.array([0, 0, 0, 1.0]), np.append(np.zeros(30), EVEN)],
    ids=["even", "fading", "walk-in", "fixed", "closes early"],
)
def test_a_fresh_export_is_whole_however_it_is_cut_by_departure_date(per_day, curve):
    everything = sales(per_day, curve)
    for export in (taken(everything), taken(everything, AS_OF), taken(everything, future=False)):
        assert coverage(export) == coverage(export, daily=True) == NOTHING_AMISS


def test_an_office_that_shuts_at_weekends_is_not_stale_on_monday():
    weekdays = taken(sales(1000)).query("(booked - @AS_OF) % 7 < 5")
    assert coverage(weekdays) == NOTHING_AMISS
    assert coverage(weekdays, as_of=AS_OF + 2).last_booked == AS_OF - 3


def test_departures_that_sell_out_early_are_whole_even_if_only_this_season_does():
    for seed in range(10):
        export = first_come(sales(300, FADING, 400, season=0.8, seed=seed), seats=150)
        assert coverage(taken(export, future=False)) == NOTHING_AMISS


def test_chance_gaps_in_small_histories_and_between_long_stays_are_no_cuts():
    for seed in range(40):
        for everything in (sales(2, days=40, seed=seed), stays(0.7, nights=7, seed=seed)):
            assert coverage(taken(everything, future=seed % 2), daily=True) == NOTHING_AMISS


@pytest.mark.parametrize("rows", [1, 2, 7, 20])
def test_a_tiny_file_is_taken_as_it_is(rows):
    export = table(AS_OF - 60 + np.arange(rows), np.arange(rows) % 3)
    assert coverage(export) == coverage(export, daily=True) == NOTHING_AMISS


def test_no_bookings_or_no_past_departures_leave_nothing_out():
    none = np.array([])
    assert find_coverage(none, none, none, none, AS_OF) == NOTHING_AMISS
    found = coverage(taken(sales(100), AS_OF - 5).query("day >= @AS_OF"))
    assert found == Coverage(None, AS_OF - 5, None, None, None)


@pytest.mark.parametrize("leads", [[3], [3, 8, 9, 10, 11], [20, 15, 7, 5], [9, 2]])
@pytest.mark.parametrize(("days", "ahead"), [(8, 3), (30, 10), (70, 3), (120, 0)])
def test_histories_in_which_every_date_sells_alike_are_whole(leads, days, ahead):
    day = np.arange(AS_OF - days, AS_OF + ahead)
    found = coverage(table(day.repeat(len(leads)), np.tile(leads, len(day)), 5))
    assert (found.first_booked, found.first_whole, found.last_whole) == (None, None, None)


def test_the_other_tests_bookings_and_the_demos_airline_are_whole():
    for seed in range(10):
        frame = bookings(seed=seed)
        day = frame["departure"].map(day_of)
        assert coverage(table(day, frame["lead_time"])) == NOTHING_AMISS
    airline, days = Airline(), np.arange(AS_OF - 450, AS_OF)
    leads = [airline.bookings(day)["days_before"].to_numpy() for day in days.tolist()]
    export = table(days.repeat([*map(len, leads)]), np.concatenate(leads))
    assert coverage(export) == NOTHING_AMISS


def test_bookings_that_go_on_after_as_of_are_told_of_but_a_stray_one_is_not():
    export = taken(sales(12))
    assert coverage(export, as_of=AS_OF - 50) == Coverage(None, None, None, None, AS_OF - 1)
    assert coverage(with_row(export, AS_OF + 13_000, 5)) == NOTHING_AMISS


@needs_data
def test_first_come_sales_of_the_network_problems_are_whole():
    rng = np.random.default_rng(0)
    for problem in read_problems([str(DATA / "network")])[::4]:
        periods, days = len(problem.probability), np.arange(AS_OF - 300, AS_OF)
        uses = np.vstack((problem.uses, np.zeros_like(problem.capacity)))  # or no request
        left, sold = np.tile(problem.capacity, (len(days), 1)), []
        for period, chances in enumerate(problem.probability):
            asked = uses[np.searchsorted(chances.cumsum(), rng.random(len(days)))]
            granted = asked * (asked <= left).all(axis=1, keepdims=True)
            left -= granted
            sold.append(table(days, periods - 1 - period, granted.sum(axis=1)))
        assert coverage(pd.concat(sold)) == NOTHING_AMISS


@needs_data
@pytest.mark.parametrize("cancelled", [False, True])
def test_real_hotel_exports_are_whole_until_they_are_cut(cancelled):
    nights, end = hotel_nights(cancelled), day_of("2017-09-01")
    assert coverage(nights, as_of=end) == NOTHING_AMISS
    assert coverage(nights, as_of=day_of("2017-01-01")) == Coverage(None, None, None, None, end - 1)
    for as_of in range(end - 365, end, 45):
        assert coverage(taken(nights, as_of - 1), as_of=as_of) == NOTHING_AMISS
        assert coverage(taken(nights, as_of - 6), as_of=as_of).last_booked == as_of - 6

    export = nights[nights["booked"].between(end - 730, end - 26)]
    found = coverage(export, as_of=end)
    assert (found.first_booked, found.last_booked) == (end - 730, end - 26)
    assert share_held(found, export, nights, end) > 0.99
