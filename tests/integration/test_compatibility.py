"""What a release stored opens in every later one. Never regenerate `tests/stored/format_1`.

Its model lacks its copy of the library, so that the installed one is what gets tested.
"""

import datetime as dt
import shutil
import sqlite3
from contextlib import closing

import mlflow
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import BidPrices
from ddbp_spark.model import storage
from ddbp_spark.pipeline.changes.fingerprints import METHOD_VERSION
from ddbp_spark.registry.models import Registry
from tests.nightly import let_time_pass
from tests.support import AS_OF, FORMAT_1, config_for, stored

DAY = AS_OF + dt.timedelta(1)
PUBLISH = {"days_ahead": 2, "reachable_only": False}


def prices_then():
    return (
        stored({"output": FORMAT_1}, "bid_prices")
        .query("resource == 'B' and lead_time == 7")
        .iloc[-1]["bid_prices"]
    )


def test_the_lookup_and_the_pyfunc_model_give_the_stored_prices():
    asked = pd.DataFrame(
        {
            "resource": "B",
            "departure": pd.Timestamp(DAY),
            "lead_time": 7,
            "remaining_capacity": range(1, 9),
        }
    )
    assert BidPrices.load(FORMAT_1).lookup(*(asked[name] for name in asked)) == pytest.approx(
        prices_then()
    )
    predicted = mlflow.pyfunc.load_model(str(FORMAT_1 / "model")).predict(asked)
    assert predicted["bid_price"].tolist() == pytest.approx(prices_then())


def test_a_run_carries_on_from_the_stored_tables_and_champion(spark, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "out")
    config = config_for(tmp_path, publish=PUBLISH)
    registry = Registry(ddbp_spark.load_config(config))
    with registry.run("earlier") as run_id:
        registry.register(run_id, storage.load(FORMAT_1 / "model" / "artifacts" / "estimator"))
    registry.promote("1")
    # The release's store is not kept, and a version of another run would be a stranger's.
    with closing(sqlite3.connect(tmp_path / "out" / "mlflow.db")) as store, store:
        store.execute(
            "UPDATE model_versions SET run_id = ?",
            stored(config, "bid_prices")["run_id"][:1].tolist(),
        )
    let_time_pass(tmp_path / "out", 9)
    result = ddbp_spark.run(config, spark)
    assert result.rebuilt == (0 if METHOD_VERSION == 1 else result.departures)
    assert "version 1's is" in result.gate
    ddbp_spark.rollback(config, spark)
    assert stored(config, "bid_prices").equals(stored({"output": FORMAT_1}, "bid_prices"))
