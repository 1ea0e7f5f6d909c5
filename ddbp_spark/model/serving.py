"""What the registered pyfunc model takes and gives: the table's prices, before any override."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from ddbp_spark.core.limits import MAX_CAPACITY
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import UNITS, day_numbers


def signature_of(model: Estimator) -> ModelSignature:
    is_cargo = model.series[0][1] != UNITS
    amount = "double" if is_cargo else "long"
    covariates = model.features.covariates if model.kind == "monotone" else []
    columns = {"resource": "string", "departure": "datetime", "lead_time": "long"}
    columns |= {"remaining_capacity": amount} | ({"dimension": "string"} if is_cargo else {})
    columns |= {n: "string" if n in model.features.categorical else "double" for n in covariates}
    inputs = [ColSpec(dtype, name) for name, dtype in columns.items()]
    # Where capacity has varied, no default would be the table's.
    inputs.append(ColSpec(amount, "capacity", required=bool(model.weights["capacity_varies"])))
    return ModelSignature(Schema(inputs), Schema([ColSpec("double", "bid_price")]))


def load_predictor(folder: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return partial(_predict, Estimator.load(Path(folder)))


def _predict(model: Estimator, requests: pd.DataFrame) -> pd.DataFrame:
    covariates = [name for name in model.features.covariates if name in requests]
    if requests.drop(columns="capacity", errors="ignore").isna().any(axis=None):
        raise DataError("A request has a missing value. Give every column on every row.")
    departures = pd.DataFrame(
        {
            "resource": requests["resource"].to_numpy(),
            "dimension": requests["dimension"].to_numpy() if "dimension" in requests else UNITS,
            "day": day_numbers(requests["departure"]),
            "covariates": [json.dumps(row) for row in requests[covariates].to_dict("records")]
            if covariates
            else "{}",
        }
    )
    series = model.series_of(departures)
    capacity = np.where(series >= 0, model.weights["capacity"][series], np.nan)
    if "capacity" in requests:
        capacity = np.where(requests["capacity"].isna(), capacity, requests["capacity"])
    if unknown := sorted(set(departures["resource"][np.isnan(capacity)])):
        raise DataError(
            f"The model has no history of {a_few(unknown)}. Check the name, or give "
            "`capacity` to price it as a new resource."
        )
    lead_time, remaining = (requests[n].to_numpy() for n in ("lead_time", "remaining_capacity"))
    too_large = (departures["dimension"] == UNITS) & (capacity > MAX_CAPACITY)
    if (
        (lead_time < 0) | (remaining < 0) | (remaining > capacity) | (capacity <= 0) | too_large
    ).any():
        raise DataError(
            "A request has a negative lead_time, a remaining_capacity that is negative or above "
            f"its capacity, or a capacity that is not from 1 to {MAX_CAPACITY:,}. Correct it."
        )

    departures["capacity"] = capacity
    groups = list(departures.groupby(list(departures.columns)).indices.values())
    distinct = departures.iloc[[rows[0] for rows in groups]]
    prices = np.empty(len(requests))
    for index, matrix in model.each_matrix(distinct):
        rows = groups[index]
        unit = remaining[rows]
        if matrix.edges is not None:
            unit = np.searchsorted(matrix.edges, unit) + (unit > 0)
        prices[rows] = matrix.at(lead_time[rows], unit)
    return pd.DataFrame({"bid_price": prices}, requests.index)
