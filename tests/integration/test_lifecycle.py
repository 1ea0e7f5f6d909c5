import datetime as dt
import sys
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pytest
from deltalake import DeltaTable
from filelock import FileLock

import ddbp_spark
from ddbp_spark import DataError, GateError, SetupError, load_config
from ddbp_spark.model import storage
from ddbp_spark.registry.models import Registry
from tests.support import AS_OF, FORMAT_1, bookings, config_for, free_port, serving, stored


@pytest.fixture
def tracking(request, tmp_path):
    if request.param == "sqlite":
        yield {}
        return
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
        with serving(
            [*command, "--backend-store-uri", f"sqlite:///{tmp_path}/server.db"], port, cwd=tmp_path
        ):
            yield {"tracking_uri": f"http://analyst:hunter2@127.0.0.1:{port}"}


def state(config):
    """The challenger, the champion, and the versions in the table."""
    registry = Registry(load_config(config))
    aliases = registry.client.get_registered_model(registry.name).aliases
    return (
        str(aliases["challenger"]),
        str(aliases["champion"]),
        set(stored(config, "bid_prices")["model_version"]),
    )


@pytest.mark.parametrize(
    ("tracking", "kind", "tolerance"),
    [("sqlite", "monotone", 0.05), ("server", "mean", 1e-6)],
    indirect=["tracking"],
)
def test_gate_forced_publication_and_rollback(spark, tmp_path, tracking, kind, tolerance, capfd):
    frame, settings = bookings(), {"mlflow": tracking, "model": {"kind": kind}}
    config = config_for(tmp_path, frame, **settings)
    first = ddbp_spark.run(config, spark)
    live = stored(config, "bid_prices")
    best_fare = frame[frame["resource"] == "A"].groupby("departure")["price"].max().mean()
    assert live.query("resource == 'A' and lead_time == 20")["bid_prices"].iloc[0][
        0
    ] == pytest.approx(best_fare, rel=tolerance)

    # With the feed's checks off, it is the gate that finds the older fares in cents.
    in_cents = np.where(frame["departure"] < AS_OF - dt.timedelta(10), 100, 1)
    settings["guards"] = {"fare_change": 1e6, "fare_jump": 1e6}
    config = config_for(tmp_path, frame.assign(price=frame["price"] * in_cents), **settings)
    with pytest.raises(GateError, match=r"its error is .* which neither trained on"):
        ddbp_spark.run(config, spark)
    assert state(config) == ("2", "1", {"1"})
    assert DeltaTable(tmp_path / "out" / "bid_prices").version() == 0

    forced = ddbp_spark.publish(config, spark, version=2)
    assert state(config) == ("2", "2", {"2"})
    assert "from model version 2 after 1" in Path(forced.report).read_text()
    ddbp_spark.rollback(config, spark)
    assert state(config) == ("2", "1", {"1"})
    assert stored(config, "bid_prices").equals(live)
    with pytest.raises(DataError, match="no earlier publication"):
        ddbp_spark.rollback(config, spark)

    params = (
        mlflow.MlflowClient(tracking.get("tracking_uri", first.tracking_uri))
        .get_run(first.run_id)
        .data.params
    )
    files = b"".join(
        path.read_bytes() for ending in ("html", "json") for path in tmp_path.rglob(f"*.{ending}")
    )
    assert "hunter2" not in f"{params} {first} {forced} {capfd.readouterr()} {files}"


def test_stages_overrides_partial_runs_and_bad_models(spark, tmp_path):
    config = config_for(
        tmp_path, model={}, publish={"days_ahead": 2, "grid": "every", "reachable_only": False}
    )
    ddbp_spark.observe(config, spark)
    ddbp_spark.train(config, spark)
    ddbp_spark.publish(config, spark)
    plain = stored(config, "bid_prices")
    assert plain["lead_time"].tolist() == list(range(21)) * 4
    assert plain["bid_prices"][1] == pytest.approx(
        (6 * plain["bid_prices"][0] + plain["bid_prices"][7]) / 7
    )

    override = {
        "start": AS_OF + dt.timedelta(1),
        "multiplier": 2,
        "floor": 5,
        "ceiling": 200,
        "note": "fair",
    }
    ddbp_spark.publish(
        config | {"resources": ["A"], "publish": config["publish"] | {"overrides": [override]}},
        spark,
    )
    table = stored(config, "bid_prices")
    changed = ((table["resource"] == "A") & (table["departure"] > AS_OF)).to_numpy()
    assert table["override"].tolist() == np.where(changed, "fair", None).tolist()
    before = np.stack(plain["bid_prices"].tolist())
    assert np.stack(table["bid_prices"].tolist()) == pytest.approx(
        np.where(changed[:, None], np.clip(2 * before, 5, 200), before)
    )

    registry = Registry(load_config(config))
    good = registry.champion().estimator
    with registry.run("broken") as run_id:
        broken = replace(good.scaling, fare_level=good.scaling.fare_level * np.nan)
        registry.register(run_id, replace(good, scaling=broken))
    with pytest.raises(DataError, match="nothing was published"):
        ddbp_spark.publish(config, spark, version=2)
    assert state(config) == ("2", "1", {"1"})

    spark.sql(
        f"ALTER TABLE delta.`{tmp_path}/out/bid_prices` SET TBLPROPERTIES (ddbp.format_version = 2)"
    )
    with pytest.raises(DataError, match="format version 2"):
        ddbp_spark.run(config, spark)


def test_an_unreachable_mlflow_server_stops_the_run_before_it_writes(spark, tmp_path):
    config = config_for(
        tmp_path, mlflow={"tracking_uri": f"http://me:hunter2@127.0.0.1:{free_port()}"}
    )
    with pytest.raises(SetupError, match="that the server is up") as caught:
        ddbp_spark.run(config, spark)
    assert "hunter2" not in str(caught.value)
    assert not (tmp_path / "out" / "observations").exists()


def test_a_second_run_on_the_same_output_is_refused(spark, tmp_path):
    with FileLock(tmp_path / "out" / ".lock"), pytest.raises(SetupError, match="Another run"):
        ddbp_spark.run(config_for(tmp_path), spark)


def test_a_catalog_output_gets_a_name_and_a_signature_that_unity_catalog_takes(tmp_path):
    settings = {"tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"}
    registry = Registry(load_config(config_for(tmp_path, output="main.rm", mlflow=settings)))
    with registry.run("stored") as run_id:
        registry.register(run_id, storage.load(FORMAT_1 / "model" / "artifacts" / "estimator"))
    version = registry.client.get_model_version("main.rm.bid_price_model", "1")
    signature = mlflow.pyfunc.load_model(version.source).metadata.signature
    assert (signature.inputs.input_names()[0], signature.outputs.input_names()) == (
        "resource",
        ["bid_price"],
    )
