"""Overrides change the dimension that they name, and the rows keep their level from before."""

import numpy as np
import pyarrow as pa
import pytest

from ddbp_spark import ConfigError, load_config
from ddbp_spark.pipeline.stages.price import _RESULT, _Grid, check_override_dimensions

PER_UNIT = {"weight": [4.0, 2.0], "volume": [600.0, 300.0], "units": [90.0, 30.0]}
BOTH = ("weight", "volume")


class TwoBuckets:
    """A model whose prices are `PER_UNIT`, for two seats, or a quarter of a hold and the rest."""

    time_unit, lead_times, allowance = "day", (0,), None

    def __init__(self, dimensions):
        self.dimensions = frozenset(dimensions)

    def matrices(self, departures, most):
        for row, dimension in enumerate(departures["dimension"]):
            yield [row], np.array([[PER_UNIT[dimension]]])

    def edges(self, dimension, capacity):
        return np.array([1 if dimension == "units" else capacity / 4, capacity])

    def series_of(self, departures):
        return np.zeros(len(departures))


def config_with(**override):
    publish = {"overrides": [{"note": "fair", **override}]}
    return load_config({"bookings": {"source": "a.csv"}, "output": "out", "publish": publish})


def priced(dimensions, held=0.0, **override):
    """The one row of each dimension."""
    departure = {"resource": "A", "day": 5, "held": held, "covariates": "{}"}
    departure["capacity"] = 2.0 if "units" in dimensions else 8.0
    future = [departure | {"dimension": each} for each in dimensions]
    grid = _Grid(TwoBuckets(dimensions), 0, config_with(**override))
    table = pa.Table.from_batches(grid.price_batches([pa.RecordBatch.from_pylist(future)]))
    assert table.column_names == [column.split()[0] for column in _RESULT.split(", ")]
    return {row["dimension"]: row for row in table.to_pylist()}


@pytest.mark.parametrize(
    ("override", "weight", "volume"),
    [
        ({"ceiling": 3}, [3, 2], None),
        ({"floor": 400}, [400, 400], None),
        ({"multiplier": 2}, [8, 4], [1200, 600]),
        ({"multiplier": 2, "ceiling": 5}, [5, 4], [1200, 600]),
        ({"multiplier": 2, "dimension": "weight"}, [8, 4], None),
        ({"ceiling": 500, "dimension": "volume"}, None, [500, 300]),
    ],
)
def test_a_bound_per_kilogram_leaves_the_price_per_cubic_metre(override, weight, volume):
    rows = priced(BOTH, **override)
    for dimension, changed in (("weight", weight), ("volume", volume)):
        assert rows[dimension]["bid_prices"] == (changed or PER_UNIT[dimension])
        assert rows[dimension]["override"] == ("fair" if changed else None)


@pytest.mark.parametrize("dimension", list(PER_UNIT))
def test_a_bound_with_no_dimension_applies_to_the_only_one(dimension):
    assert priced([dimension], ceiling=1)[dimension]["bid_prices"] == [1, 1]


def test_the_base_bid_price_is_the_mean_before_any_override():
    row = priced(BOTH, ceiling=3)["weight"]
    assert (row["base_bid_price"], row["mean_bid_price"]) == ((4 + 3 * 2) / 4, (3 + 3 * 2) / 4)


def test_an_override_of_a_dimension_that_the_prices_lack_is_refused():
    check_override_dimensions(config_with(floor=1), ["units"])
    check_override_dimensions(config_with(floor=1, dimension="volume"), BOTH)
    with pytest.raises(ConfigError, match=r'"fair".* is for volume, but the prices are for units'):
        check_override_dimensions(config_with(floor=1, dimension="volume"), ["units"])


@pytest.mark.parametrize(
    ("held", "price"), [(0.0, 4), (5.9, 4), (6.0, 8), (8.0, None), (9.5, None)]
)
def test_tonights_price_is_that_of_the_next_bucket_after_the_override(held, price):
    assert priced(["weight"], held, multiplier=2)["weight"]["next_bid_price"] == price
