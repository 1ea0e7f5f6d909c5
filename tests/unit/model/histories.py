"""Generated histories whose right prices are known, and models fitted on them."""

import json

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.core.observations import build_observations
from ddbp_spark.model.examples import Pooling, pool
from ddbp_spark.model.fitting import fit

DCPS = [9, 4, 0]


def frame(days, resource="A", capacity=20, **covariates):
    """One resource's departures. Capacity and each covariate are one value, or one for each day."""
    days = np.array(days)
    given = pd.DataFrame(covariates, range(len(days))).to_dict("index").values()
    columns = {"resource": resource, "dimension": "units", "day": days, "capacity": capacity}
    departures = pd.DataFrame(columns).astype({"capacity": float})
    return departures.assign(covariates=[json.dumps(row) for row in given])


def joined(*frames):
    """The departures of several resources, as one frame."""
    return pd.concat([each for each in frames if len(each)], ignore_index=True)


def observed(departures, fare=100.0, demand=10.0):
    """Poisson bookings at each departure's one fare, spread evenly over lead times 9 to 0."""
    rng = np.random.default_rng(0)
    owner = np.arange(len(departures)).repeat(rng.poisson(demand, len(departures)))
    fares = np.broadcast_to(fare, len(departures))[owner].astype(float)
    lead_time, capacity = rng.integers(0, 10, len(owner)), departures["capacity"].to_numpy(int)
    return build_observations(owner, lead_time, fares, np.ones_like(owner), capacity, DCPS)


def fitted(departures, fare=100.0, demand=10.0, covariates=None, champion=None, **settings):
    """The `Fit` of a model with these settings on the departures' bookings."""
    settings = ModelSettings(**settings)
    pooling = Pooling.for_model(departures["day"].to_numpy(), len(departures), settings)
    examples = pool(departures, observed(departures, fare, demand), DCPS, pooling)
    return fit(examples, pooling, settings, covariates, champion)


def matrix(model, *arguments, **covariates):
    """The `(lead time, unit)` prices of the one departure that `frame` makes of the arguments."""
    return next(model.each_matrix(frame(*arguments, **covariates)))[1].values
