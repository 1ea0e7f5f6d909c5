"""Generated years of bookings with known peaks, and the calendars learnt from them."""

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import Covariates, ModelSettings
from ddbp_spark.core.observations import build_observations
from ddbp_spark.model.calendar.versions import learn_calendars
from ddbp_spark.model.examples import Pooling, day_numbers, pool
from ddbp_spark.model.feature_selection import given_features
from ddbp_spark.model.scaling import Scaling
from tests.unit.model.histories import DCPS, frame, joined


def dates(first, count):
    """So many successive days."""
    return day_numbers([first])[0] + np.arange(count)


def yearly(month_day, count):
    """So many days from that date, in each of the years 2022 to 2026."""
    return np.concatenate([dates(f"{year}-{month_day}", count) for year in range(2022, 2027)])


TWO_YEARS, NEXT_YEAR = dates("2023-01-01", 731), dates("2025-01-01", 365)
JULY_PEAK = yearly("07-10", 10)


def network(resources, days=TWO_YEARS, **covariates):
    """The departures of resources 000, 001, ..., which thus sort as their numbers do."""
    one = frame(days, capacity=32, **covariates)
    return joined(*(one.assign(resource=f"{number:03}") for number in range(resources)))


def doubled(departures, days):
    """A factor for each departure: 2 on those days."""
    return 1.0 + np.isin(departures["day"], days)


def pooled(departures, fare=1.0, volume=1.0, weeks=1):
    """The examples and pooling of 8 bookings a departure at about 100, times those factors."""
    rng = np.random.default_rng(0)
    owner = np.arange(len(departures)).repeat(rng.poisson(8 * volume, len(departures)))
    fares = np.broadcast_to(fare, len(departures))[owner] * rng.uniform(60, 140, len(owner))
    lead_time, capacity = rng.integers(0, 10, len(owner)), departures["capacity"].to_numpy(int)
    found = build_observations(owner, lead_time, fares, np.ones_like(owner), capacity, DCPS)
    plan = Pooling.for_model(departures["day"].to_numpy(), len(departures), ModelSettings())
    pooling = Pooling(plan.validation_from, plan.holdout_from, weeks)
    return pool(departures, found, DCPS, pooling), pooling


def calendars_of(examples, pooling, holidays=None, covariates=None, **settings):
    """The `Calendars` that a training on the examples would use."""
    scaling = Scaling.measure(examples, np.ones(examples.cells["resource"].nunique()))
    given = given_features(examples.cells, scaling, covariates or Covariates())
    settings = ModelSettings(**settings)
    return learn_calendars(examples.cells, scaling, given, pooling, settings, holidays)


def learnt(departures, fare=1.0, volume=1.0, weeks=1, **settings):
    """The calendar that would be published."""
    return calendars_of(*pooled(departures, fare, volume, weeks), **settings).final


def factors(calendar, series=0, days=NEXT_YEAR):
    """By day, one series' factors on `fare` and `volume`."""
    found = calendar.factors(np.full(len(days), series), days)
    return pd.DataFrame(found, days, ["fare", "volume"])


def doubled_on(days, within=NEXT_YEAR):
    """The right factor for each day of `within`."""
    return 1.0 + np.isin(within, days)
