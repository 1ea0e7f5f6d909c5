"""The calendar that resources share: which peaks it learns, and which it refuses."""

from dataclasses import replace

import numpy as np
import pytest

from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations
from ddbp_spark.model import storage
from ddbp_spark.model.calendar import history
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.model.fitting import fit
from tests.unit.model.calendars import (
    JULY_PEAK,
    NEXT_YEAR,
    TWO_YEARS,
    calendars_of,
    dates,
    doubled,
    doubled_on,
    factors,
    learnt,
    network,
    pooled,
    yearly,
)
from tests.unit.model.histories import DCPS, matrix

TWENTY = network(20)
NUMBER = TWENTY["resource"].astype(int).to_numpy()


def assert_fares(calendar, expected, series=0, rel=0.1):
    assert factors(calendar, series)["fare"].to_numpy() == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize(("resources", "weeks"), [(1, 1), (20, 1), (20, 40)])
def test_ten_days_of_doubled_fares_keep_their_dates_across_a_leap_year(resources, weeks):
    departures = network(resources)
    calendar = learnt(departures, doubled(departures, JULY_PEAK), weeks=weeks)
    assert_fares(calendar, doubled_on(JULY_PEAK))
    assert factors(calendar)["volume"].to_numpy() == pytest.approx(1, abs=0.1)


def test_a_peak_in_volume_is_found_where_most_departures_have_one_booking_or_none():
    departures = network(100)
    found = factors(learnt(departures, volume=doubled(departures, JULY_PEAK) / 8))
    assert found["volume"].to_numpy() == pytest.approx(doubled_on(JULY_PEAK), rel=0.1)
    assert found["fare"].to_numpy() == pytest.approx(1, abs=0.02)


def test_an_event_that_keeps_its_weekday_moves_with_it():
    weekends = np.add.outer(364 * np.arange(3), dates("2023-06-02", 3)).ravel()
    assert_fares(learnt(TWENTY, doubled(TWENTY, weekends)), doubled_on(dates("2025-05-30", 3)))


def test_each_resource_follows_a_peak_by_its_own_measure():
    heights = np.array([0.5, -0.5, 0, 0])  # they cancel on average
    calendar = learnt(TWENTY, 1 + heights[NUMBER % 4] * (doubled(TWENTY, JULY_PEAK) - 1))
    for series, height in enumerate(heights):
        assert_fares(calendar, 1 + height * np.isin(NEXT_YEAR, JULY_PEAK), series)


def test_groups_keep_their_own_peaks_also_when_the_series_take_several_panels(monkeypatch):
    monkeypatch.setattr(history, "_VALUES_AT_ONCE", 8000)
    march = yearly("03-05", 6)
    fare = np.where(NUMBER % 2, doubled(TWENTY, march), doubled(TWENTY, JULY_PEAK))
    calendar = learnt(TWENTY, fare)
    for series in range(20):
        assert_fares(calendar, doubled_on(march if series % 2 else JULY_PEAK), series, rel=0.15)


def test_weekly_resources_and_ones_that_never_ran_in_the_peak_share_it():
    departures = network(72)
    number, day = departures["resource"].astype(int), departures["day"]
    runs = np.select(
        [number == 0, number == 1],
        [day > TWO_YEARS[600], day < TWO_YEARS[150]],
        day % 7 == number % 7,
    )
    calendar = learnt(departures[runs], doubled(departures[runs], JULY_PEAK))
    for series in range(3):
        assert_fares(calendar, doubled_on(JULY_PEAK), series)


def test_opposite_seasons_survive_cells_of_nearly_a_year():
    def season(day, number):
        turns = 2 * np.pi * day / 365.25
        return np.exp(0.3 * np.cos(turns) * (-1) ** number + 0.15 * np.sin(4 * turns))

    calendar = learnt(TWENTY, season(TWENTY["day"].to_numpy(), NUMBER), weeks=45)
    for series in (0, 1):
        assert_fares(calendar, season(NEXT_YEAR, series), series, rel=0.06)


def test_months_that_never_ran_lie_between_those_around_them():
    def season(day):
        return np.exp(0.3 * np.cos(2 * np.pi * day / 365.25))

    winters = network(20, TWO_YEARS[~np.isin(TWO_YEARS, yearly("03-01", 180))])
    shocks = np.random.default_rng(0).lognormal(0, 0.1, 731)[winters["day"] - TWO_YEARS[0]]
    found = factors(learnt(winters, season(winters["day"].to_numpy()) * shocks, weeks=15))
    fare = found["fare"] / found["fare"].iloc[0] * season(NEXT_YEAR[0])
    ran = ~np.isin(NEXT_YEAR, yearly("03-01", 180))
    assert fare[ran].to_numpy() == pytest.approx(season(NEXT_YEAR[ran]), rel=0.1)
    assert fare[~ran].between(0.9 * fare[ran].min(), fare[ran].max()).all()
    assert found["volume"].to_numpy() == pytest.approx(1, abs=0.1)


def test_one_resource_among_many_keeps_its_own_peak():
    departures = network(100)
    fare = np.where(departures["resource"] == "007", doubled(departures, JULY_PEAK), 1)
    calendar = learnt(departures, fare)
    assert_fares(calendar, doubled_on(JULY_PEAK), series=7)
    assert_fares(calendar, 1, series=8, rel=0.06)  # three standard errors of 20 departures


def test_peaks_that_are_too_old_to_have_a_say_are_still_kept_from_the_network():
    days = dates("2017-01-01", 8 * 365)
    peak = np.concatenate([dates(f"{year}-07-10", 10) for year in range(2017, 2025)])
    departures = network(2, days)
    past = calendars_of(*pooled(departures, doubled(departures, peak))).past
    found = factors(past, days=days)["fare"].to_numpy()
    assert found == pytest.approx(doubled_on(peak, days), rel=0.1)


def test_an_event_is_not_counted_twice_when_the_held_out_dates_complete_the_year():
    departures = network(20, TWO_YEARS[-352:])
    found = calendars_of(*pooled(departures, doubled(departures, JULY_PEAK)))
    assert found.past.is_empty  # so the network learns the event as a season
    assert found.final.is_empty


def test_a_steep_rise_in_the_first_weeks_is_no_event():
    rising = np.minimum(0.6 + (TWENTY["day"] - TWO_YEARS[0]) / 70, 1)
    past = calendars_of(*pooled(TWENTY, rising.to_numpy())).past
    assert factors(past, days=TWO_YEARS)["fare"].to_numpy() == pytest.approx(1, abs=0.06)


def test_the_summit_of_a_steep_season_is_priced_as_it_was():
    """The network learns what the past calendar leaves, so the two must agree on the summit."""
    departures = network(1)
    from_summit = (departures["day"] - JULY_PEAK[0] + 182) % 365 - 182
    width = np.where(departures["day"] < TWO_YEARS[365], 30, 20)  # the second stands out more
    season = 1 + np.exp(-0.5 * (from_summit / width) ** 2)
    calendars = calendars_of(*pooled(departures, season.to_numpy()))
    then, now = (
        factors(calendar, days=dates(f"{year}-07-01", 20))["fare"].mean()
        for calendar, year in ((calendars.past, 2024), (calendars.final, 2025))
    )
    assert now == pytest.approx(then, rel=0.02)


def test_steady_demand_gets_no_calendar():
    assert learnt(TWENTY).is_empty


@pytest.mark.parametrize(
    "days",
    [dates("2024-05-10", 10), np.random.default_rng(1).choice(TWO_YEARS, 30)],
    ids=["one event", "shocks on random days"],
)
def test_what_did_not_come_back_is_no_peak(days):
    assert_fares(learnt(TWENTY, doubled(TWENTY, days)), 1, rel=0.04)


def test_one_year_gives_a_peak_no_sharper_than_a_season():
    departures = network(20, TWO_YEARS[-380:])
    fare = factors(learnt(departures, doubled(departures, JULY_PEAK)))["fare"]
    assert fare.idxmax() in JULY_PEAK
    assert 1.3 < fare.max() < 1.5  # 8 harmonics keep about 17 / 365 of a day's rise for each day
    assert fare.diff().abs().max() < 0.05


def test_with_a_half_life_the_latest_year_sets_the_height():
    rise = np.where(TWENTY["day"] < TWO_YEARS[365], 0.6, 1) * (doubled(TWENTY, JULY_PEAK) - 1)
    equal, recent = (
        factors(learnt(TWENTY, 1 + rise, half_life_days=days))["fare"].max() for days in (None, 60)
    )
    assert (equal, recent) == pytest.approx((1.8, 2), abs=0.1)


def test_a_peak_that_a_covariate_explains_is_left_to_it():
    departures = network(20, fair=np.isin(TWO_YEARS, JULY_PEAK).astype(int))
    fare = doubled(departures, JULY_PEAK)
    assert_fares(learnt(departures, fare, covariates=Covariates(numeric=["fair"])), 1, rel=0.02)


def test_no_date_is_scored_by_a_calendar_that_has_learnt_from_it():
    held_out = yearly("12-20", 10)
    first_year_only = doubled(TWENTY, held_out[held_out < TWO_YEARS[365]])
    both, one = (
        calendars_of(*pooled(TWENTY, fare)) for fare in (doubled(TWENTY, held_out), first_year_only)
    )
    for name in ("past", "for_validation", "for_gate"):
        assert factors(getattr(both, name)).equals(factors(getattr(one, name)))
    assert_fares(both.final, doubled_on(held_out))
    assert_fares(one.final, 1, rel=0.03)

    validating = yearly("10-10", 10)
    found = calendars_of(*pooled(TWENTY, doubled(TWENTY, validating)))
    assert factors(found.for_validation)["fare"].max() < 1.5
    assert_fares(found.for_gate, doubled_on(validating))


def test_cargo_has_peaks_in_its_rate():
    departures, edges = network(3).assign(dimension="weight", capacity=2000.0), bucket_edges(2000)
    rng = np.random.default_rng(0)
    owner = np.arange(len(departures)).repeat(10)
    weight, lead_time = rng.uniform(50, 150, len(owner)), rng.integers(0, 10, len(owner))
    revenue = weight * doubled(departures, JULY_PEAK)[owner] * rng.uniform(2, 4, len(owner))
    all_edges = [edges] * len(departures)
    found = build_bucket_observations(owner, lead_time, revenue, weight, all_edges, DCPS)
    pooling = Pooling(TWO_YEARS[600], TWO_YEARS[717], weeks=1)
    examples = pool(departures.assign(bucket_edges=all_edges), found, DCPS, pooling)
    assert_fares(calendars_of(examples, pooling).final, doubled_on(JULY_PEAK))


@pytest.mark.parametrize("seed", range(8))
def test_ragged_histories_give_finite_positive_factors(seed):
    rng = np.random.default_rng(seed)
    departures = network(rng.integers(1, 7), TWO_YEARS[:: rng.choice([1, 7, 30, 200])])
    departures = departures[(rng.random(len(departures)) < 0.7) | (departures["day"] == 19358)]
    volume = rng.choice([0, 0.01, 1]) * rng.lognormal(0, 1.5, len(departures))
    calendar = learnt(departures, rng.choice([0, 1]), volume, weeks=int(rng.choice([1, 30])))
    assert np.isfinite(np.log(factors(calendar))).all(axis=None)


@pytest.mark.usefixtures("brief_training")
def test_a_model_on_pooled_cells_prices_the_peak_and_keeps_it_when_stored(tmp_path):
    departures, settings = network(6), ModelSettings(max_epochs=4)
    examples, pooling = pooled(departures, doubled(departures, JULY_PEAK), weeks=15)
    model = fit(examples, pooling, settings).estimator
    storage.save(model, tmp_path)
    loaded = storage.load(tmp_path)
    assert storage.digest(loaded) == storage.digest(model)
    for resource in ("000", "new"):
        days = dates("2025-07-08", 14)
        revenue = [matrix(loaded, [day], resource, 32)[0].sum() for day in days]
        assert revenue == pytest.approx(800 * doubled_on(JULY_PEAK, days), rel=0.1)

    assert fit(examples, pooling, settings, champion=model).warm_started
    no_peak = replace(model, calendar_for_gate=learnt(departures))
    assert not fit(examples, pooling, settings, champion=no_peak).warm_started
