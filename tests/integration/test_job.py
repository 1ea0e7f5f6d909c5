"""One run of the main job, looked at from every side."""

import datetime as dt
import json
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable

import ddbp_spark
from ddbp_spark import BidPrices, DataError, Leg
from tests.support import AS_OF, bookings, config_for, stored

NAMES = ("O'Hare\\${x}", "Zürich")
LATE = AS_OF + dt.timedelta(24)


@pytest.fixture(scope="module")
def done(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("job") / "a b'c"
    folder.mkdir()
    config = config_for(folder, bookings(NAMES), model={})
    before = dict(spark.conf.getAll)
    result = ddbp_spark.run(config, spark)
    changed = {key for key, value in spark.conf.getAll.items() if before.get(key) != value}
    # Delta itself sets these, in any session that writes a table.
    assert not {key for key in changed if "fieldId" not in key and "lastCommitVersion" not in key}
    return config, result


def test_prices_are_monotone_for_each_future_departure(done):
    table = stored(done[0], "bid_prices")
    assert set(table["resource"]) == set(NAMES)
    assert sorted(set(table["departure"])) == [AS_OF + dt.timedelta(n) for n in range(25)]
    for _, rows in table.groupby(["resource", "departure"]):
        matrix = np.stack(rows["bid_prices"].tolist())
        assert matrix.shape[1] == 8
        assert matrix.min() >= 0 >= np.diff(matrix, axis=1).max()
        assert (np.diff(matrix, axis=0) >= 0).all()


def test_prices_add_up_to_what_the_capacity_earned_in_the_past(done):
    sales = bookings(NAMES).sort_values("price")
    best_eight = sales.groupby(["resource", "departure"]).tail(8)
    earned = best_eight.groupby("resource")["price"].sum() / 40
    table = stored(done[0], "bid_prices").query("lead_time == 20")
    priced = table["bid_prices"].map(np.sum).groupby(table["resource"]).mean()
    assert priced.tolist() == pytest.approx(earned.tolist(), rel=0.05)


def test_lead_times_that_have_passed_are_left_out(done):
    leads = (
        stored(done[0], "bid_prices")
        .query("resource == 'Zürich'")
        .groupby("departure")["lead_time"]
        .max()
    )
    assert leads.iloc[[0, 1, 7, 8]].tolist() == [0, 7, 7, 20]


@pytest.mark.parametrize("name", ["observations", "departures", "rejects", "bid_prices"])
def test_any_delta_client_can_read_the_tables(done, name):
    table = DeltaTable((Path(done[0]["output"]) / name).as_uri())
    assert table.metadata().configuration["ddbp.format_version"] == "1"
    assert table.protocol().min_reader_version == 1
    assert table.version() == 0


def test_the_run_is_tracked(done):
    client = mlflow.MlflowClient(done[1].tracking_uri)
    data = client.get_run(done[1].run_id).data
    assert (data.params["model.kind"], data.params["observations_version"]) == ("monotone", "0")
    assert "1 files" in data.params["input_version"]
    assert data.metrics["validation_error"] == pytest.approx(
        data.metrics["mean_baseline_error"], rel=0.15
    )
    assert len(client.get_metric_history(done[1].run_id, "train_loss")) > 5
    assert {"report.html", "config.json", "model"} <= {
        each.path for each in client.list_artifacts(done[1].run_id)
    }
    assert not list(Path(done[0]["output"]).rglob("*.pkl"))


def test_a_fresh_process_without_spark_loads_the_champion_and_gets_the_tables_prices(done):
    script = f"""
import sys
sys.modules["pyspark"] = sys.modules["torch"] = None
import mlflow, pandas as pd
mlflow.set_tracking_uri({done[1].tracking_uri!r})
model = mlflow.pyfunc.load_model("models:/bid_prices@champion")
asked = dict(resource="Zürich", departure=pd.Timestamp("{LATE}"), lead_time=7)
asked["remaining_capacity"] = range(1, 9)
print(model.predict(pd.DataFrame(asked))["bid_price"].tolist())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    row = stored(done[0], "bid_prices").query("resource == 'Zürich' and lead_time == 7").iloc[-1]
    assert json.loads(printed.splitlines()[-1]) == row["bid_prices"].tolist()


def test_a_dataframe_of_requests_gets_the_lookups_answers(spark, done):
    legs = [Leg(NAMES[0], LATE, 10, 3), Leg(NAMES[1], LATE, 10, 5), Leg(NAMES[1], LATE, 3, 1)]
    total = BidPrices.load(done[0]["output"]).quote(legs[:2], 2).bid_price
    frame = (
        pd.DataFrame(legs)
        .drop(columns="remaining_volume")
        .assign(request_id=[1, 1, 2], quantity=2, fare=total + 1)
    )
    quoted = (
        ddbp_spark.quote_requests(spark.createDataFrame(frame), done[0]["output"])
        .orderBy("request_id")
        .collect()
    )
    assert [row.bid_price for row in quoted] == pytest.approx([total, total, np.inf])
    assert [(row.accept, row.closed) for row in quoted] == [
        (True, False),
        (True, False),
        (False, True),
    ]
    with pytest.raises(DataError, match="nowhere"):
        ddbp_spark.quote_requests(
            spark.createDataFrame(frame.assign(resource="nowhere")), done[0]["output"]
        )


def test_the_long_view_has_a_row_per_unit(spark, done):
    view = ddbp_spark.long_view(done[0]["output"], spark).toPandas()
    view = view.sort_values(["resource", "departure", "lead_time", "remaining_capacity"])
    assert (
        view["bid_price"].tolist()
        == np.concatenate(stored(done[0], "bid_prices")["bid_prices"]).tolist()
    )
    assert set(view["remaining_capacity"]) == set(range(1, 9))


def test_tuning_logs_each_trial_as_a_nested_run(spark, done):
    tuned = ddbp_spark.tune(done[0] | {"model": {"max_epochs": 3}}, spark, trials=2)
    client = mlflow.MlflowClient(done[1].tracking_uri)
    trials = client.search_runs(
        [client.get_run(tuned.run_id).info.experiment_id],
        f"tags.mlflow.parentRunId = '{tuned.run_id}'",
    )
    assert len(trials) == 2
    assert tuned.validation_error == min(each.data.metrics["validation_error"] for each in trials)


def test_a_rerun_gives_the_same_rows(spark, done):
    before = stored(done[0], "bid_prices").drop(columns=["model_version", "run_id"])
    assert ddbp_spark.run(done[0], spark).rebuilt == 0
    after = stored(done[0], "bid_prices")
    assert set(after["model_version"]) == {"2"}
    pd.testing.assert_frame_equal(after[before.columns], before, check_exact=True)
