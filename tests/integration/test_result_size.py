"""Results that are larger than Spark lets one job bring to the driver."""

import subprocess
import sys

import pytest

from tests.support import ROOT, bookings, config_for, saved, stored

# The limit is fixed when Spark starts, so this needs a process of its own.
UNDER_A_LIMIT = """
import sys
import pytest
from pyspark.sql import functions as F
import ddbp_spark
from ddbp_spark.config.main_job import Spark
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.launch import start

spark = start(Spark(master="local[2]", conf={"spark.driver.maxResultSize": "2m"}), brief=True)
ddbp_spark.run(sys.argv[1], spark)
jobs = spark.sparkContext.statusTracker()
states = [jobs.getJobInfo(each).status for each in jobs.getJobIdsForGroup()]
assert "FAILED" in states, "no result passed the limit"

# 16 MB, so that a quarter is still too large.
frame = spark.range(800_000, numPartitions=2).withColumns({"x": F.rand(0), "same": F.lit(1)})
assert sorted(collect_arrow(frame, "id")["id"].to_pylist()) == list(range(800_000))
with pytest.raises(ddbp_spark.SetupError, match="Raise spark.driver.maxResultSize"):
    collect_arrow(frame.where("id < 200000"), "same")
"""


@pytest.mark.long
def test_training_cells_past_the_limit_come_in_parts_and_each_row_once(tmp_path):
    # 2,400 cells of 16 DCPs and 32 knots make 5 MB, in single precision.
    frame = bookings(resources="ABCDEFGHIJKL", days=200, per_day=40)
    settings = {"capacity": 64, "dcps": [20, *range(14, -1, -1)], "publish": {"days_ahead": 25}}
    config = config_for(tmp_path, frame, model={}, **settings)
    command = [sys.executable, "-c", UNDER_A_LIMIT, saved(config, tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]

    # All bookings fit, so a departure's prices add up to its usual revenue.
    earned = frame.groupby("resource")["price"].sum() / 200
    prices = stored(config, "bid_prices").query("lead_time == 20")
    levels = prices["bid_prices"].map(sum).groupby(prices["resource"]).mean()
    assert levels.to_dict() == pytest.approx(earned.to_dict(), rel=0.05)
