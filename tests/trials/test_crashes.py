"""Whatever dies, readers see whole prices, and the next run completes."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import ddbp_spark
from ddbp_spark.registry.models import Registry
from tests.support import bookings, config_for, kill_tree, saved, stored

QUICK_JVM = "spark.conf.spark.driver.extraJavaOptions=-XX:TieredStopAtLevel=1"
# Seconds after a stage is announced, as shares of that stage's length. Most go where writes are.
POINTS = {
    "Reading": [0.5],
    "Training": [0.5],
    "Pricing": [0.5, 0.8, 0.9, 0.97],
    "Storing": [0.1, 0.25, 0.4, 0.55, 0.7, 0.9],
    "Publishing": [0.0, 0.3, 0.5, 0.7, 0.85, 0.95],
    "Writing": [0.1, 0.4, 0.8],
}
# Each run restates all fares, so that a table which mixed two runs would show.
UNGUARDED = {"gate": {"tolerance": 9}, "guards": {"fare_change": 99, "price_change": 99}}


def launch(config, folder, *settings):
    command = [sys.executable, "-m", "ddbp_spark", "run", saved(config, folder)]
    for setting in (QUICK_JVM, *settings):
        command += ["--set", setting]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def with_fares(folder, level):
    """The default model scales fares, so its prices are in proportion to the level."""
    frame = bookings()
    frame["price"] *= level
    return config_for(folder, frame, model={}, **UNGUARDED)


def live(config, unit_prices):
    """The table's one model version, and the fare level that all its rows agree on."""
    table = stored(config, "bid_prices")
    prices = np.concatenate(table["bid_prices"])
    level = prices[0] / unit_prices[0]
    assert prices == pytest.approx(level * unit_prices, abs=0.1 * level)
    (version,) = set(table["model_version"])
    return version, round(level)


@pytest.fixture(scope="module")
def first(spark, tmp_path_factory):
    """A folder with live prices at fare level 2, the prices at level 1, and each stage's length."""
    folder = tmp_path_factory.mktemp("crashes")
    config = with_fares(folder, 1)
    ddbp_spark.run(config, spark)
    unit_prices = np.concatenate(stored(config, "bid_prices")["bid_prices"])
    job = launch(with_fares(folder, 2), folder)
    starts = {line.split()[0]: time.monotonic() for line in job.stderr if line.endswith("...\n")}
    assert job.wait() == 0
    del starts["Saving"]  # the memos, beside the report
    lengths = np.diff([*starts.values(), time.monotonic()])
    return folder, unit_prices, dict(zip(starts, lengths, strict=True))


@pytest.mark.parametrize(
    ("stage", "share"), [(s, x) for s, shares in POINTS.items() for x in shares]
)
def test_a_killed_run_loses_nothing(spark, first, stage, share):
    folder, unit_prices, lengths = first
    old = live({"output": folder / "out"}, unit_prices)[1]
    config = with_fares(folder, old + 1)
    job = launch(config, folder)
    assert any(line.startswith(stage) for line in job.stderr)
    time.sleep(share * lengths[stage])
    kill_tree(job.pid)
    job.wait()
    assert live(config, unit_prices)[1] in (old, old + 1)

    ddbp_spark.run(config, spark)
    assert live(config, unit_prices) == (
        Registry(ddbp_spark.load_config(config)).champion_number(),
        old + 1,
    )


def test_of_two_runs_at_once_one_completes_and_one_says_why_not(first):
    folder, unit_prices, _ = first
    config = with_fares(folder, 50)
    jobs = [launch(config, folder) for _ in range(2)]
    messages = [job.communicate()[1] for job in jobs]
    assert sorted(job.returncode for job in jobs) == [0, 1]
    assert sum("Another run is writing" in each for each in messages) == 1
    assert live(config, unit_prices)[1] == 50


def test_a_lost_executor_costs_only_time(first, monkeypatch):
    folder, unit_prices, _ = first
    monkeypatch.setenv("SPARK_SCALA_VERSION", "2.13")
    config = with_fares(folder, 60)
    job = launch(config, folder, "spark.master=local-cluster[2,1,2048]")
    assert any(line.startswith("Building") for line in job.stderr)
    own = psutil.Process(job.pid).children(recursive=True)
    alive = (each for each in own if each.status() != psutil.STATUS_ZOMBIE)
    kill_tree(next(p for p in alive if "CoarseGrainedExecutorBackend" in " ".join(p.cmdline())).pid)
    message = job.communicate()[1]
    assert job.returncode == 0, message
    assert live(config, unit_prices)[1] == 60
