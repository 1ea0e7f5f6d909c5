"""Each kind of model, saved and loaded again."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from ddbp_spark.config.main_job import Covariates, Feedback, ModelSettings
from ddbp_spark.errors import DataError
from ddbp_spark.model import storage
from ddbp_spark.model.feedback import feedback_settings
from ddbp_spark.model.kinds import KINDS
from ddbp_spark.model.serving import load_predictor
from tests.unit.model.histories import fitted, frame, matrix

FORMAT_1 = Path(__file__).parents[2] / "stored" / "format_1"
RELEASED = FORMAT_1 / "model" / "artifacts" / "estimator"
FORMAT_2 = FORMAT_1.with_name("format_2")
# The names in format 2, with two hidden layers for `paper`.
SHARED_ARRAYS = (
    "fare_level capacity capacity_varies own_share fare_factor profile relevance "
    "calendar_trust last_day recent_calendar average_calendar"
)
OWN_ARRAYS = {
    "monotone": "height sharpness bookings embedding hidden output slopes own_slopes units",
    "paper": "embedding kernel0 kernel1 bias1 kernel2 bias2",
    "mean": "mean mean_for_gate mean_edges mean_offsets",
}


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    """A model in which few settings are at their defaults."""
    departures = pd.concat(
        [frame(range(40), "A", route="short"), frame(range(40), "B", 12, route="long")],
        ignore_index=True,
    )
    found = fitted(
        departures,
        fare=np.where(departures["resource"] == "A", 100, 300),
        covariates=Covariates(categorical=["route"]),
        kind=request.param,
        max_epochs=2,
        layers=[16, 8],
        output_activation="relu",
    )
    feedback = feedback_settings(Feedback(alpha={0: 60, 9: 40}, alpha_by_resource={"B": 90}))
    return replace(found.estimator, time_unit="hour", feedback=feedback)


@pytest.fixture
def folder(model, tmp_path):
    storage.save(model, tmp_path)
    return tmp_path


def test_the_config_offers_each_kind_of_the_table():
    assert set(get_args(ModelSettings.model_fields["kind"].annotation)) == set(KINDS)


def test_a_loaded_model_gives_the_same_prices_for_old_and_new_resources(model, folder):
    loaded = storage.load(folder)
    assert (loaded.kind, loaded.time_unit, loaded.trained_before) == (model.kind, "hour", 39)
    assert loaded.scaling.series == [("A", "units"), ("B", "units")]
    assert storage.digest(loaded) == storage.digest(model)
    for before, after in ((model, loaded), (model.for_gate(), loaded.for_gate())):
        for resource in ("A", "B", "new"):
            prices = matrix(before, [40], resource, route="long")
            assert prices.max() > 1
            assert np.array_equal(matrix(after, [40], resource, route="long"), prices)


def test_the_files_keep_the_names_of_format_2(model, folder):
    written, released = (
        json.loads((each / "description.json").read_text()) for each in (folder, FORMAT_2)
    )
    assert written.keys() == released.keys()
    assert written["features"].keys() == released["features"].keys()
    with np.load(folder / "weights.npz") as arrays:
        assert set(arrays) == {*SHARED_ARRAYS.split(), *OWN_ARRAYS[model.kind].split()}


def test_the_digest_follows_the_scaling_and_the_settings(model):
    doubled = replace(model.scaling, fare_level=model.scaling.fare_level * 2)
    variants = model, replace(model, scaling=doubled), replace(model, feedback=None)
    assert len({storage.digest(each) for each in variants}) == 3


def test_serving_imports_only_what_the_registered_model_requires(folder):
    script = f"""
import sys
import numpy, pandas, pyarrow.compute, pydantic
class Settings(pydantic.BaseModel):  # pydantic loads its own requirements on first use
    seed: int = pydantic.Field(0)
before = set(sys.modules)
import ddbp_spark.guards.gate, ddbp_spark.registry.version
from ddbp_spark.model.serving import load_predictor
request = dict(resource="new", departure="2026-01-01", lead_time=4, remaining_capacity=3)
load_predictor({str(folder)!r})(pandas.DataFrame([request | dict(capacity=9, route="long")]))
added = {{name.partition(".")[0] for name in set(sys.modules) - before}}
print(*added - sys.stdlib_module_names - {{"numpy", "pandas", "pyarrow", "pydantic"}})
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "ddbp_spark"
    ]


def test_the_released_model_gives_the_released_prices():
    table = pd.read_parquet(next((FORMAT_1 / "bid_prices").glob("*.parquet")))
    requests = table.explode("bid_prices")
    requests["remaining_capacity"] = requests.groupby(level=0).cumcount() + 1
    columns = ["resource", "departure", "lead_time", "remaining_capacity"]
    predicted = load_predictor(str(RELEASED))(requests[columns])["bid_price"]
    assert predicted.max() > 100
    assert predicted.tolist() == pytest.approx(requests["bid_prices"].tolist())


def test_the_model_of_format_2_gives_the_prices_that_it_gave():
    """It has a young resource, and a trend from under a year. Never regenerate it."""
    frozen = pd.read_csv(FORMAT_2 / "prices.csv")
    predicted = load_predictor(str(FORMAT_2))(frozen.drop(columns="bid_price"))["bid_price"]
    assert predicted.tolist() == pytest.approx(frozen["bid_price"].tolist(), abs=1e-3)
    assert storage.load(FORMAT_2).young_resources == ["young"]


def test_format_1_keeps_its_trend_and_has_no_young_resource():
    released = storage.load(RELEASED)
    assert released.young_resources == []
    assert not released.fade.fades.any()


@pytest.mark.parametrize(
    ("description", "message"),
    [({"format": 3}, "format version 3"), ({"format": 1, "kind": "forest"}, "kind forest")],
)
def test_a_model_of_a_later_release_is_refused(tmp_path, description, message):
    (tmp_path / "description.json").write_text(json.dumps(description))
    with pytest.raises(DataError, match=message):
        storage.load(tmp_path)
