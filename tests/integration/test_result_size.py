"""Results that are larger than Spark lets one job bring to the driver."""

import subprocess
import sys

import pandas as pd
import pytest

import ddbp_spark
from tests.support import ROOT, bookings, config_for, saved, stored

# The limit is fixed when Spark starts, so each of these needs a process of its own.
COLLECT = """
import pytest
from pyspark.sql import functions as F
from ddbp_spark import SetupError
from ddbp_spark.config.main_job import Spark
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.launch import start

spark = start(Spark(master="local[1]", conf={"spark.driver.maxResultSize": "100k"}), brief=True)
frame = spark.range(50_000, numPartitions=2).withColumns({"x": F.rand(0), "same": F.lit(1)})
with pytest.raises(Exception, match="maxResultSize"):
    frame.toArrow()
assert sorted(collect_arrow(frame, "id")["id"].to_pylist()) == list(range(50_000))
with pytest.raises(SetupError, match="Raise spark.driver.maxResultSize"):
    collect_arrow(frame, "same")
"""
pytestmark = pytest.mark.long


def succeed(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


def test_each_row_of_a_result_far_past_the_limit_comes_once():
    succeed("-c", COLLECT)


def test_a_run_whose_training_cells_pass_the_limit_gives_the_same_prices(spark, tmp_path):
    # 2,400 cells of 16 DCPs and 32 knots make 5 MB, in single precision.
    frame = bookings(resources="ABCDEFGHIJKL", days=200, per_day=40)
    settings = {"capacity": 64, "dcps": [*range(15, -1, -1)], "publish": {"days_ahead": 2}}
    config = config_for(tmp_path, frame, model={"max_epochs": 2}, **settings)
    limited = config | {"output": str(tmp_path / "limited")}
    limit = "spark.conf.spark.driver.maxResultSize=2m"
    succeed("-m", "ddbp_spark", "run", saved(limited, tmp_path), "--set", limit)
    ddbp_spark.run(config, spark)
    found, expected = (
        stored(each, "bid_prices").drop(columns="run_id") for each in (limited, config)
    )
    pd.testing.assert_frame_equal(found, expected)
