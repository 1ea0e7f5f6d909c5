"""Public holidays, which move with their dates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.config.calendar import Holidays
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.errors import ConfigError
from ddbp_spark.guards.prices import NEW_METHOD, STEADY, basis_of
from ddbp_spark.model.calendar.public_holidays import holiday_days
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.model.fitting import fit
from ddbp_spark.model.serving import load_predictor
from ddbp_spark.registry.parameters import as_parameters
from tests.unit.model.calendars import (
    TWO_YEARS,
    dates,
    doubled,
    doubled_on,
    factors,
    learnt,
    network,
    pooled,
    yearly,
)

PORTUGAL = Holidays(country="PT")
EASTERS = day_numbers(["2023-04-09", "2024-03-31", "2025-04-20", "2026-04-05"])
EASTER_WEEKS = np.add.outer(EASTERS, np.arange(-5, 2)).ravel()  # Tuesday to Monday
STORED = Path(__file__).parents[2] / "stored" / "format_2" / "calendar"


def config(**settings):
    return ddbp_spark.load_config({"bookings": {"source": "b.csv"}, "output": "o", **settings})


@pytest.mark.parametrize("days", [TWO_YEARS, TWO_YEARS[-400:]], ids=["twice", "once"])
def test_the_week_around_easter_moves_with_it_and_leaves_nothing_on_its_past_dates(days):
    departures = network(10, days)
    calendar = learnt(departures, doubled(departures, EASTER_WEEKS), holidays=PORTUGAL)
    ahead = dates("2025-01-01", 730)
    fare = factors(calendar, days=ahead)["fare"].to_numpy()
    assert fare == pytest.approx(doubled_on(EASTER_WEEKS, ahead), rel=0.1)


def test_a_peak_on_fixed_dates_near_easter_stays_on_them():
    departures, fair = network(10), yearly("04-03", 10)
    calendar = learnt(departures, doubled(departures, fair), holidays=PORTUGAL)
    assert factors(calendar)["fare"].to_numpy() == pytest.approx(doubled_on(fair), rel=0.1)


def test_a_holiday_not_yet_seen_gets_what_the_others_have_in_common():
    departures = network(10, dates("2024-03-01", 200))
    seen = ["03-29", "03-31", "04-25", "05-01", "05-30", "06-10", "08-15"]
    volume = doubled(departures, day_numbers([f"2024-{each}" for each in seen]))
    calendar = learnt(departures, volume=volume, holidays=PORTUGAL)
    found = factors(calendar, days=day_numbers(["2024-12-18", "2024-12-25"]))["volume"]
    assert found.tolist() == pytest.approx([1, 2], rel=0.1)


def test_a_subdivision_adds_its_own_days():
    saint_anthony = day_numbers(["2024-06-13"])[0]
    country, lisbon = (
        np.concatenate([*holiday_days(place, TWO_YEARS[0], TWO_YEARS[-1]).values()])
        for place in (PORTUGAL, config(holidays={"country": "pt", "subdivision": 11}).holidays)
    )
    assert saint_anthony in lisbon
    assert saint_anthony not in country


def test_codes_that_yaml_reads_as_true_or_false_are_still_codes():
    assert config(holidays={"country": False}).holidays.country == "NO"
    assert config(holidays={"country": "CA", "subdivision": True}).holidays.subdivision == "ON"


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"country": "XX"}, "no country XX. Give its ISO 3166 code"),
        ({"country": "DE", "subdivision": "ZZ"}, "DE has no subdivision ZZ. Give one of .*BY"),
    ],
)
def test_an_unknown_place_is_named(place, message):
    with pytest.raises(ConfigError, match=message):
        config(holidays=place)


def test_a_kind_that_ignores_holidays_says_so():
    found = fit(*pooled(network(1, TWO_YEARS[:30])), ModelSettings(kind="mean"), holidays=PORTUGAL)
    assert "`holidays` has no effect, because model.kind: mean" in found.notes[0]


@pytest.mark.parametrize(
    "setting",
    [{"holidays": {"country": "PT"}}, {"availability": False}, {"predecessors": {"B": "A"}}],
)
def test_the_price_guard_knows_these_settings_move_prices_on_purpose(setting):
    before, after = as_parameters(config()), as_parameters(config(**setting))
    assert basis_of(before, after, is_young=False) == NEW_METHOD
    assert basis_of(after, after, is_young=False) == STEADY


def test_a_stored_calendar_gives_the_prices_that_it_gave():
    """It has a season, a peak by date, one by weekday, and Easter. Never regenerate it."""
    frozen = pd.read_csv(STORED / "prices.csv")
    predicted = load_predictor(str(STORED))(frozen.drop(columns="bid_price"))["bid_price"]
    assert predicted.tolist() == pytest.approx(frozen["bid_price"].tolist(), abs=1e-3)
