import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.feed import check_feed
from tests.unit.guards.exports import TODAY, bookings, departures, export, exported, total

OFF = Guards(
    volume_change=1e6, fare_change=1e6, cancelled_change=1, fare_jump=1e6, duplicate_bookings=10**9
)
USUAL = bookings(cancelling=0.2, per_day=12)


def unchanged(rows):
    return rows


def night(rows, spoil=unchanged, *, as_of=TODAY, gap=1, future=True, daily=False):
    """The arguments of `check_feed`, with `spoil` applied to tonight's export alone."""
    now = departures(spoil(export(rows, as_of, future)), as_of, daily)
    return now, departures(export(rows, as_of - gap, future), as_of - gap, daily), as_of


def checks(now, before, as_of, limits=None, **options):
    found = check_feed(now, before, as_of, limits or Guards(), exported=exported(now), **options)
    return {each.check for each in found}


def first_run(rows):
    return check_feed(departures(export(rows, TODAY), TODAY), pd.DataFrame(), TODAY, Guards())


def held_nights(rows, nights, future=True, daily=False):
    """The findings by night, counted from today, when every night is accepted."""
    frames = {
        as_of: departures(export(rows, as_of, future), as_of, daily)
        for as_of in range(TODAY - 1, TODAY + nights)
    }
    found = {n: checks(frames[TODAY + n], frames[TODAY + n - 1], TODAY + n) for n in range(nights)}
    return {n: names for n, names in found.items() if names}


def priced(times, where="day == day"):
    return lambda rows: rows.assign(price=rows.price * np.where(rows.eval(where), times, 1))


def twice(where="day == day"):
    return lambda rows: pd.concat([rows, rows.query(where)])


def without(where):
    return lambda rows: rows.query(f"not ({where})")


def thinned(every, where="day == day"):
    return lambda rows: rows[~rows.eval(where) | (np.arange(len(rows)) % every > 0)]


def flagged(value, where="day == day"):
    return lambda rows: rows.assign(cancelled=rows.cancelled.mask(rows.eval(where), value))


def made_up(prices, days=40):
    """The same rows on each of the last `days`."""
    rows = [(TODAY - day, price) for day in range(1, days + 1) for price in prices]
    frame = pd.DataFrame(rows, columns=["day", "price"])
    return frame.assign(resource="A", lead_time=5, quantity=1.0, cancelled_on=np.inf)


YESTERDAY, FUTURE = f"day == {TODAY - 1}", f"day >= {TODAY}"
BOOKED_YESTERDAY = f"day - lead_time == {TODAY - 1}"
ACCIDENTS = {
    "cents": (priced(100), "fare level"),
    "a hundredth": (priced(0.01), "fare level"),
    "free": (priced(0), "fare level"),
    "tax added": (priced(1.2), "fare level"),
    "one old date in cents": (priced(100, f"day == {TODAY - 20}"), "fare level"),
    "half lost": (thinned(2), "volume"),
    "a fifth lost": (thinned(5), "volume"),
    "pounds for kilograms": (lambda rows: rows.assign(quantity=2.2), "volume"),
    "the latest days lost": (without(f"{TODAY - 4} <= day < {TODAY}"), "volume"),
    "twice": (twice(), "duplicates"),
    "flags lost": (flagged(False), "cancelled share"),
    "flags set": (flagged(True), "cancelled share"),
    "yesterday in cents": (priced(100, YESTERDAY), "fare level"),
    "yesterday free": (priced(0, YESTERDAY), "fare level"),
    "yesterday twice": (twice(YESTERDAY), "duplicates"),
}
ACCIDENTS_ON_HAND = {
    "cents": (priced(100, FUTURE), "fare level"),
    "free": (priced(0, FUTURE), "fare level"),
    "half lost": (thinned(2, FUTURE), "volume"),
    "twice": (twice(FUTURE), "duplicates"),
    "flags lost": (flagged(False, FUTURE), "cancelled share"),
    "cut off at yesterday": (without(f"day >= {TODAY - 1}"), "volume"),
    "the day's bookings in cents": (priced(100, BOOKED_YESTERDAY), "fare level"),
    "the day's bookings free": (priced(0, BOOKED_YESTERDAY), "fare level"),
}
CORRECTIONS = {
    "none": unchanged,
    "all fares a tenth higher": priced(1.1),
    "all fares a tenth lower": priced(0.9),
    "a departure deleted": without(f"day == {TODAY - 20}"),
    "a departure cancelled": flagged(True, f"day == {TODAY - 20}"),
    "yesterday deleted": without(YESTERDAY),
    "a few rows deleted": lambda rows: rows.drop(rows.index[[5, 50, 90]]),
    "a few prices changed": lambda rows: rows.assign(
        price=rows.price.mask(rows.index.isin([5, 50, 90]), 500)
    ),
    "late no-shows": flagged(True, f"{TODAY - 4} <= day < {TODAY} and lead_time < 8"),
    "the future deleted": without(FUTURE),
    "the future cancelled": flagged(True, f"day >= {TODAY - 1}"),
}


@pytest.mark.parametrize("future", [True, False])
@pytest.mark.parametrize("name", ACCIDENTS)
def test_an_accident_is_found_unless_its_check_is_off(name, future):
    spoil, check = ACCIDENTS[name]
    frames = night(USUAL, spoil, future=future)
    found = check_feed(*frames, Guards())
    (finding,) = [each for each in found if each.check == check]
    assert re.search(r"\d{4}-\d\d-\d\d.* \d.*, against \d", finding.detail)
    assert checks(*frames, OFF) == set()


@pytest.mark.parametrize("name", ACCIDENTS_ON_HAND)
def test_an_accident_to_the_bookings_on_hand_is_found(name):
    spoil, check = ACCIDENTS_ON_HAND[name]
    frames = night(bookings(per_day=40, cancelling=0.2), spoil)
    assert check in checks(*frames)
    assert checks(*frames, OFF) == set()


@pytest.mark.parametrize("future", [True, False])
@pytest.mark.parametrize("name", CORRECTIONS)
def test_an_ordinary_correction_passes(name, future):
    assert checks(*night(USUAL, CORRECTIONS[name], future=future)) == set()


@pytest.mark.parametrize(
    ("spoil", "detail"),
    [
        (thinned(2), "sold 72 units, against 144"),
        (priced(100), "earned 10,000.00 a unit, against 100.00"),
        (flagged(True), "have 100% of their units cancelled, against 0%"),
    ],
)
def test_a_finding_gives_the_dates_and_both_figures(spoil, detail):
    finding = check_feed(*night(made_up([70, 90, 110, 130]), spoil), Guards())[0]
    assert finding.detail == (
        f"its settled departures from 2026-01-21 to 2026-02-25 {detail} in the last accepted run"
    )


def test_only_the_resource_at_fault_is_named():
    rows = pd.concat([bookings(resource=name, seed=n) for n, name in enumerate("CAB")])
    now, before, as_of = night(rows, priced(100, "resource == 'B'"))
    (finding,) = check_feed(now.sample(frac=1, random_state=0), before, as_of, Guards())
    assert (finding.resource, finding.check) == ("B", "fare level")


@cache
def two_years():
    """Demand is five times higher in one season than in the other."""
    return bookings(730, lambda day: 12 + 8 * np.cos((day - TODAY) * 2 * np.pi / 365))


@pytest.mark.parametrize("start", [TODAY - 380, TODAY - 200])
def test_one_month_in_two_years_is_seen(start):
    month = f"{start} <= day < {start + 30}"
    assert checks(*night(two_years(), without(month))) == {"volume"}
    assert checks(*night(two_years(), twice(month))) == {"volume", "duplicates"}
    assert checks(*night(two_years(), priced(2, month))) == {"fare level"}


def test_a_low_season_month_is_measured_against_a_typical_one():
    assert checks(*night(two_years(), thinned(3, f"{TODAY - 195} <= day < {TODAY - 167}"))) == set()


@pytest.mark.parametrize("days", [2, 4, 12])
def test_a_dozen_rows_show_a_gross_accident_and_allow_a_correction(days):
    rows = made_up(np.linspace(80, 120, 12 // days), days + 1)
    for spoil in (priced(100), priced(0.01), priced(0), thinned(2), twice(), flagged(True)):
        assert checks(*night(rows, spoil))
    for column, value in [("price", 900), ("price", 0), ("quantity", 9), ("cancelled", True)]:
        corrected = export(rows, TODAY)
        corrected.loc[corrected.index[-1], column] = value
        assert checks(departures(corrected, TODAY), *night(rows)[1:]) == set()


def test_a_few_cancellations_all_lost_are_found():
    rows = bookings(per_day=20, cancelling=0.04)
    assert checks(*night(rows, flagged(False))) == {"cancelled share"}


def test_flags_lost_on_the_new_date_alone_are_found():
    frames = night(bookings(per_day=150, cancelling=0.3), flagged(False, YESTERDAY), future=False)
    assert checks(*frames) == {"cancelled share"}


@pytest.mark.parametrize("daily", [True, False])
def test_a_backfill_passes_unless_it_is_spoilt(daily):
    rows, old = bookings(200), f"day < {TODAY - 40}"
    before = night(without(old)(rows), daily=daily)[1]
    for spoil, expected in [
        (unchanged, set()),
        (priced(100, old), {"fare level"}),
        (priced(100, f"day == {TODAY - 100}"), {"fare level"}),
        (twice(old), {"duplicates"}),
    ]:
        assert checks(night(rows, spoil, daily=daily)[0], before, TODAY) == expected


def test_dates_that_a_stale_export_lacked_are_judged_when_they_come():
    late = f"day >= {TODAY - 10}"
    before = night(without(late)(USUAL))[1]
    assert checks(night(USUAL)[0], before, TODAY) == set()
    assert checks(night(USUAL, priced(100, late))[0], before, TODAY) == {"fare level"}


def test_an_export_may_begin_to_hold_the_future():
    assert checks(night(USUAL)[0], night(USUAL, future=False)[1], TODAY) == set()


def is_holiday(day):
    return (day >= TODAY) & (day < TODAY + 10)


def real_changes():
    peak = bookings(per_day=lambda day: np.where(is_holiday(day), 24, 8))
    yield "a holiday peak", peak.assign(price=peak.price * np.where(is_holiday(peak.day), 3, 1))
    yield "a low season", bookings(per_day=lambda day: np.where(day < TODAY, 30, 6))
    yield "a fare rise", priced(1.5, f"day - lead_time >= {TODAY}")(USUAL)
    yield "a weekly route", bookings(200, lambda day: 30 * (day % 7 == 0))
    yield "a sparse route", bookings(200, 0.3)
    yield "a new route", bookings(0)


@pytest.mark.parametrize("future", [True, False])
@pytest.mark.parametrize("rows", [pytest.param(rows, id=name) for name, rows in real_changes()])
def test_a_real_change_passes(rows, future):
    rows = pd.concat([rows, bookings(resource="B", seed=1)])
    assert held_nights(rows, 12, future=future, daily=True) == {}


@pytest.mark.parametrize("future", [True, False])
def test_a_run_after_a_pause_of_forty_days_passes(future):
    assert checks(*night(bookings(100, cancelling=0.3), gap=40, future=future)) == set()


@pytest.mark.parametrize("future", [True, False])
@pytest.mark.parametrize("resumes", [5, 99])
def test_a_route_may_end_or_take_a_break(future, resumes):
    rows = without(f"{TODAY} <= day < {TODAY + resumes}")(USUAL)
    rows = pd.concat([rows, bookings(resource="B")])
    assert held_nights(rows, 8, future=future) == {}


@pytest.mark.parametrize("future", [True, False])
def test_scheduled_dates_with_no_rows_are_found_on_the_third_night_and_once_only(future):
    rows = pd.concat([without(FUTURE)(USUAL), bookings(resource="B")])
    found = held_nights(rows, 10, future=future, daily=True)
    assert [n for n, names in found.items() if "volume" in names] == [3]


@pytest.mark.parametrize("daily", [True, False])
@pytest.mark.parametrize("pause", [9, 25])
def test_nine_in_ten_new_rows_lost_in_a_pause_are_found(pause, daily):
    def spoil(rows):
        return rows[(rows.day < TODAY) | (rows.index % 10 == 0)]

    rows = bookings(60, 20)
    frames = night(rows, spoil, as_of=TODAY + pause, gap=pause, future=False, daily=daily)
    assert checks(*frames) == {"volume"}
    assert checks(*frames, OFF) == set()


def test_nine_in_ten_rows_lost_night_after_night_are_found_after_a_week_and_once_only():
    rows = made_up(np.linspace(80, 120, 30), 60).assign(day=lambda rows: rows.day + 25)
    rows = rows[(rows.day < TODAY) | (rows.index % 10 == 0)]
    assert held_nights(rows, 25, future=False) == {7: {"volume"}}


def test_a_steep_low_season_that_came_last_year_too_passes():
    rows = bookings(400, lambda day: np.where((day - TODAY) % 364 < 30, 2, 20))
    assert checks(*night(rows, as_of=TODAY + 25, gap=25, future=False)) == set()


def test_empty_dates_that_leave_or_join_the_schedule_are_found_unless_they_are_few():
    rows = without("day % 4 == 0")(made_up([80, 100, 120], 60))
    (listed, was_listed, _), (unlisted, was_unlisted, _) = night(rows, daily=True), night(rows)
    (finding,) = check_feed(unlisted, was_listed, TODAY, Guards())
    assert (finding.check, finding.detail[-4:]) == ("volume", "+33%")
    assert "runs_daily" in finding.remedy
    assert checks(unlisted, was_listed, TODAY, OFF) == set()
    assert checks(listed, was_unlisted, TODAY) == {"volume"}
    assert checks(listed.drop(listed.query("sold == 0").index[:4]), was_listed, TODAY) == set()


def test_a_break_that_came_last_year_too_passes():
    rows = without(f"{FUTURE} or {TODAY - 364} <= day < {TODAY - 330}")(two_years())
    assert held_nights(rows, 5, future=False, daily=True) == {}


@pytest.mark.parametrize("daily", [True, False])
def test_dates_that_lose_their_bookings_as_they_depart_are_found(daily):
    def missing(as_of):
        rows = export(USUAL, as_of).query(f"not {TODAY} <= day < {as_of}")
        return departures(rows, as_of, daily)

    found = [checks(missing(day), missing(day - 1), day) for day in range(TODAY + 1, TODAY + 4)]
    assert found == [set(), set(), {"volume"}]


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (priced(100, FUTURE), "fare level"),
        (priced(0.01, FUTURE), "fare level"),
        (priced(0, FUTURE), "fare level"),
        (twice(FUTURE), "duplicates"),
    ],
)
def test_a_lasting_change_is_reported_once(spoil, check):
    assert list(held_nights(spoil(USUAL), 20, future=False).values()) == [{check}]


def test_cents_that_creep_in_by_booking_date_are_found_once():
    rows = priced(100, f"day - lead_time >= {TODAY}")(bookings(10, per_day=600, ahead=5))
    (found,) = held_nights(rows, 5, future=False).items()
    assert found in [(1, {"fare level"}), (2, {"fare level"})]


def test_free_dates_too_thin_for_one_night_add_up():
    rows = made_up([100]).assign(day=lambda rows: rows.day + 10)
    assert held_nights(priced(0, FUTURE)(rows), 8, future=False) == {4: {"fare level"}}


def test_a_vanished_resource_can_be_retired():
    rows = pd.concat([USUAL, bookings(resource="B")])
    (finding,) = check_feed(*night(rows, without("resource == 'B'")), Guards())
    assert (finding.resource, finding.check) == ("B", "vanished")
    assert "retire" in finding.remedy


def test_fares_may_move_when_the_proration_does_but_a_new_date_is_still_judged():
    assert checks(*night(USUAL, priced(0.4)), compare_fares=False) == set()
    assert checks(*night(USUAL, priced(100, YESTERDAY)), compare_fares=False) == {"fare level"}


def test_what_the_previous_release_stored_serves_as_the_last_run():
    def after_upgrade(spoil):
        now, before, as_of = night(USUAL, spoil)
        return checks(now, before.assign(bookings=np.nan, cancelled=np.nan, doubled=False), as_of)

    assert after_upgrade(unchanged) == set()
    assert after_upgrade(thinned(2)) == {"volume"}
    assert after_upgrade(twice()) == {"volume", "duplicates"}


def test_a_loss_too_faint_in_each_resource_shows_in_the_total():
    rows = pd.concat(made_up([100], 15).assign(resource=name) for name in "ABCDEFG")
    now, before, as_of = night(rows, thinned(4))
    assert checks(now, before, as_of) == set()
    assert checks(total(now), total(before), as_of) == {"volume"}


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (priced(0), "fare level"),
        (priced(100, f"day > {TODAY - 10}"), "fare level"),
        (priced(100, f"day < {TODAY - 10}"), "fare level"),
        (priced(100, YESTERDAY), "fare level"),
        (priced(100, f"day == {TODAY - 10}"), "fare level"),
        (priced(100, f"{TODAY - 10} <= day <= {TODAY - 9}"), "fare level"),
        (priced(0, f"day > {TODAY - 10}"), "fare level"),
        (twice(), "duplicates"),
    ],
)
def test_a_first_run_is_judged_by_itself_and_once_only(spoil, check):
    rows = spoil(USUAL)
    assert [finding.check for finding in first_run(rows)] == [check]
    accepted = departures(export(rows, TODAY), TODAY)
    assert checks(accepted, accepted, TODAY) == set()
    assert checks(*night(rows, as_of=TODAY + 1)) == set()


@pytest.mark.parametrize("others", [200, 0])
def test_one_mistyped_fare_passes_a_first_run(others):
    rows = made_up([200.0] * 20, 60)
    on_the_date = rows.index[rows.day == TODAY - 10]
    rows.loc[on_the_date, "price"] = [90_000] + [others] * 19
    assert first_run(rows) == []


def test_a_new_resource_is_judged_as_on_a_first_run():
    now = night(pd.concat([USUAL, priced(0)(bookings(resource="B"))]))[0]
    assert [each.resource for each in check_feed(now, night(USUAL)[1], TODAY, Guards())] == ["B"]


@pytest.mark.parametrize(
    "rows",
    [
        made_up([100] * 4),
        made_up([80, 80, 120, 120] * 3),
        made_up([100, 100]).assign(price=lambda rows: 100.0 + TODAY - rows.day),
        made_up([100] * 8).assign(price=lambda rows: 100.0 + rows.day % 7),
    ],
)
def test_made_up_equal_rows_are_not_duplicates(rows):
    assert first_run(rows) == []
    assert checks(*night(rows, gap=10)) == set()


def test_nothing_at_all_is_no_finding():
    assert check_feed(pd.DataFrame(), pd.DataFrame(), TODAY, Guards()) == []


@pytest.mark.parametrize("setting", [{"volume_change": 0}, {"fare_jump": 1}, {"fare": 1}])
def test_a_threshold_that_would_hold_every_night_is_refused(setting):
    with pytest.raises(ValidationError):
        Guards(**setting)


def clean_resources(count, seed):
    """Thin to busy, young to old, with parties of equal rows, spread fares and free bookings."""
    rng, frames = np.random.default_rng(seed), []
    for n in range(count):
        days, per_day = rng.choice([3, 15, 40, 120]), rng.choice([0.1, 0.5, 2, 6, 20])
        rows = bookings(days, per_day, rng, f"R{n}", cancelling=rng.choice([0, 0.1, 0.4]))
        fares = rng.lognormal(4.6, 0.5, len(rows)).round(2) * (rng.random(len(rows)) > 0.02)
        party = rng.choice([1, 2, 3, 4], len(rows), p=[0.6, 0.3, 0.05, 0.05])
        frames.append(rows.assign(price=fares).loc[rows.index.repeat(party)])
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize("future", [True, False])
def test_clean_poisson_nights_pass(future):
    assert held_nights(clean_resources(60, seed=0), 4, future=future, daily=True) == {}
