"""Answers requests to a registered model with the table's prices, before any override."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ddbp_spark import progress
from ddbp_spark.core.acceptance import fits
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.limits import MAX_CAPACITY
from ddbp_spark.core.matrix import next_unit
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.model import storage
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS, day_numbers
from ddbp_spark.model.features import NO_COVARIATES


def load_predictor(folder: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """The model that is stored in `folder`, as a function from requests to their `bid_price`.

    A request has resource, departure, lead_time and remaining_capacity, and may have dimension,
    capacity and covariates. One that cannot be priced raises `DataError`.

    Every registered model imports this function, so its name and its place must stay.
    """
    return partial(_predict, storage.load(Path(folder)))


def _predict(model: Estimator, requests: pd.DataFrame) -> pd.DataFrame:
    departures = _departures(model, requests)
    lead_time = requests["lead_time"].to_numpy()
    remaining = requests["remaining_capacity"].to_numpy()
    _check_ranges(departures, lead_time, remaining, model)

    rows_by_departure = list(departures.groupby(list(departures.columns)).indices.values())
    distinct = departures.iloc[[rows[0] for rows in rows_by_departure]]
    capacity, prices = departures["capacity"].to_numpy(), np.empty(len(requests))
    for departure, matrix in model.each_matrix(distinct):
        rows = rows_by_departure[departure]
        unit, is_closed = next_unit(remaining[rows], capacity[rows], matrix.beyond, matrix.edges)
        prices[rows] = np.where(is_closed, np.inf, matrix.at(lead_time[rows], unit))
    return pd.DataFrame({"bid_price": prices}, requests.index)


def _departures(model: Estimator, requests: pd.DataFrame) -> pd.DataFrame:
    """Each request's departure, as an estimator takes it. Capacity defaults to the typical one."""
    if requests.drop(columns="capacity", errors="ignore").isna().any(axis=None):
        raise DataError("A request has a missing value. Give every column on every row.")
    departures = pd.DataFrame(
        {
            "resource": requests["resource"].to_numpy(),
            "dimension": requests["dimension"].to_numpy() if "dimension" in requests else UNITS,
            "day": day_numbers(requests["departure"]),
            "covariates": NO_COVARIATES,
        }
    )
    if given := [name for name in model.features.covariates if name in requests]:
        departures["covariates"] = [json.dumps(row) for row in requests[given].to_dict("records")]

    series = model.series_of(departures)
    _warn_of_unplaced(model, departures["resource"][series < 0])
    capacity = np.where(series >= 0, model.scaling.typical_capacity[series], np.nan)
    if "capacity" in requests:
        capacity = np.where(requests["capacity"].isna(), capacity, requests["capacity"])
    if unknown := sorted(set(departures["resource"][np.isnan(capacity)])):
        raise DataError(
            f"The model has no history of {a_few(unknown)}. Check the name, or give "
            "`capacity` to price it as a new resource."
        )
    return departures.assign(capacity=capacity)


def _warn_of_unplaced(model: Estimator, new: pd.Series) -> None:
    """The table finds a new resource's likes by covariates that this signature may lack."""
    if len(new) and not model.weights.uses_features and model.profiles.differ:
        progress.log.warning(
            "%s: no history, and a model of kind %s is served without covariates. So this is the "
            "price of an average resource, and not the table's. Use the table, or kind: monotone.",
            a_few(sorted(set(new))),
            model.kind,
        )


def _check_ranges(
    departures: pd.DataFrame, lead_time: Array, remaining: Array, model: Estimator
) -> None:
    capacity = departures["capacity"].to_numpy()
    counts_units = (departures["dimension"] == UNITS).to_numpy()
    if (remaining[counts_units] % 1 != 0).any():
        raise DataError("remaining_capacity must be a whole number.")
    wrong_capacity = (capacity <= 0) | (counts_units & (capacity > MAX_CAPACITY))
    overbooks = bool(model.allowance and model.allowance.overbooking)
    wrong_remaining = (~fits(0, remaining) & (not overbooks)) | (remaining > capacity)
    if ((lead_time < 0) | wrong_remaining | wrong_capacity).any():
        raise DataError(
            "A request has a negative lead_time, a remaining_capacity that is above its capacity "
            "or, without overbooking, negative, or a capacity that is not from 1 to "
            f"{MAX_CAPACITY:,}. Correct it."
        )
