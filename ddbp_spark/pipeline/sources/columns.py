"""The standard columns of a departure, which the bookings and the schedule can both give."""

from collections.abc import Collection
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import TIME_OF_DAY, Config
from ddbp_spark.config.sources import DepartureColumns, KeyColumns
from ddbp_spark.core.limits import MAX_CAPACITY
from ddbp_spark.pipeline.sources.fields import Field

KEYS = ["resource", "departure"]
# A list of `dimensions` is in this order, and columns such as `sold` and `held` are in its first.
CAPACITY_OF = {"units": "capacity", "weight": "capacity", "volume": "volume_capacity"}
CAPACITIES = ("capacity", "volume_capacity")
CARGO_DIMENSIONS = ("weight", "volume")  # a column of either name makes the bookings cargo


def in_scope(frame: DataFrame, config: Config) -> DataFrame:
    """The rows of the resources that this run is for."""
    return frame.where(F.col("resource").isin(config.resources)) if config.resources else frame


def is_past(config: Config) -> Column:
    """Whether a row's departure is history, and no longer on sale."""
    return F.col("departure") < F.lit(config.as_of)


def in_order(dimensions: Collection[str]) -> list[str]:
    return [name for name in CAPACITY_OF if name in dimensions]


def cargo_dimensions(columns: Collection[str]) -> list[str]:
    """Those that are among the `columns` of bookings, in order: none for whole units."""
    return [name for name in CARGO_DIMENSIONS if name in columns]


def amount_column(dimensions: list[str]) -> str:
    """The column of a leg that has its amount in the first dimension."""
    return "quantity" if dimensions == ["units"] else dimensions[0]


def does_run(dimensions: list[str]) -> Column:
    """A capacity of zero in the schedule, in any dimension, is a departure that does not run."""
    return F.least(*(CAPACITY_OF[name] for name in dimensions), F.lit(1)) > 0  # skips NULL


def demand_columns(dimensions: list[str]) -> list[str]:
    """What Algorithm 1 needs to know of a leg, besides its departure."""
    return ["lead_time", "price", *(["quantity"] if dimensions == ["units"] else dimensions)]


def covariate_columns(config: Config) -> dict[str, str]:
    """Each covariate's column in our frames, and the user's name for it."""
    return {f"covariate_{index}": name for index, name in enumerate(config.covariates.names)}


def field(
    columns: KeyColumns, key: str, name: str, kind: Any, needed: bool = False
) -> Field | None:
    """Where the config section `key` says to find the field `name`, or None to ignore it.

    A column of the same name needs no entry. An entry of null turns that off.
    """
    entry = getattr(columns, name)
    if entry is None and name in columns.model_fields_set and not needed:
        return None
    return Field(kind, entry or name, f"{key}.columns.{name}", needed or entry is not None)


def departure_fields(
    config: Config, columns: DepartureColumns, key: str, skip: Collection[str] = ()
) -> dict[str, Field]:
    """The fields that describe a departure, but for the covariates in `skip`.

    Covariates are looked for in the schedule first. The bookings must have the others.
    """
    fields = {
        "resource": field(columns, key, "resource", "name", True),
        "departure": field(columns, key, "departure", "time", True),
        **{name: field(columns, key, name, "number") for name in CAPACITIES},
    }
    covariates, needed = config.covariates, key == "bookings"
    for column, name in covariate_columns(config).items():
        if column in skip:
            continue
        if name == TIME_OF_DAY and covariates.time_of_day:
            fields[column] = Field("clock", covariates.time_of_day, f"covariates.{name}", needed)
        else:
            kind: Any = "number" if name in covariates.numeric else "name"
            fields[column] = Field(kind, name, f"covariates.{name}", needed)
    return {name: each for name, each in fields.items() if each}


def capacity_problems(found: Collection[str], whole: bool, least: int = 1) -> dict[str, Column]:
    """Each reason to refuse a capacity among the `found` fields, and the test for it."""
    problems = {}
    for name in set(CAPACITIES) & set(found):
        capacity = F.col(name)
        if whole and name == "capacity":
            outside = ~capacity.between(least, MAX_CAPACITY) | (capacity % 1 != 0)
            problems[f"capacity is not a whole number from {least} to {MAX_CAPACITY:,}"] = outside
        else:
            problems[f"{name} is not above zero"] = capacity <= 0 if least else capacity < 0
    return dict(sorted(problems.items()))
