"""The product as users install and launch it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyspark
import pytest

import ddbp_spark
from ddbp_spark.pipeline.runtime.delta_jars import delta_package
from tests.nightly import let_time_pass
from tests.support import ROOT, bookings, config_for, ddbp, free_port, saved, serving, stored

UV = Path(sys.executable).with_name("uv")
DELTA = [
    *("--conf", "spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension"),
    *("--conf", "spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog"),
]
LOOPBACK = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_SCALA_VERSION": "2.13"}


def succeed(command, folder, **environment):
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=os.environ | LOOPBACK | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def install(folder, requirement):
    succeed([UV, "venv", "--python", sys.executable, "env"], folder)
    succeed(
        [UV, "pip", "install", "--python", "env", "-c", ROOT / "constraints.txt", requirement],
        folder,
    )
    return folder / "env" / "bin"


def submit(programs, folder, *arguments):
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    command = [programs / "spark-submit", "--conf", "spark.ui.enabled=false", *arguments]
    return succeed(command, folder, PATH=path, PYSPARK_PYTHON=str(programs / "python"))


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed([sys.executable, "-m", "build", "--outdir", folder, ROOT], folder)
    return install(folder, f"{next(folder.glob('*.whl'))}[spark]")


def test_the_demo_runs_from_a_wheel(from_wheel, tmp_path):
    assert "now the champion" in succeed([from_wheel / "ddbp", "demo"], tmp_path)


def test_the_demo_runs_from_a_git_url(tmp_path):
    programs = install(tmp_path, f"ddbp-spark[spark] @ git+{ROOT.as_uri()}")
    assert "now the champion" in succeed([programs / "ddbp", "demo"], tmp_path)


def test_the_main_job_on_two_executor_processes(from_wheel, tmp_path):
    config = config_for(tmp_path)
    cluster = ("--master", "local-cluster[2,1,2048]", "--packages", delta_package())
    submit(from_wheel, tmp_path, *cluster, ROOT / "jobs" / "bid_prices.py", saved(config, tmp_path))
    assert stored(config, "bid_prices")["departure"].nunique() == 25


def test_the_benchmark_job_under_a_plain_spark_submit(from_wheel, tmp_path):
    settings = ("--set", f"output={tmp_path}", "--set", "single_leg.quick.scenarios=1")
    printed = submit(
        from_wheel,
        tmp_path,
        ROOT / "jobs" / "benchmark.py",
        ROOT / "conf" / "paper_quick.yaml",
        *settings,
    )
    assert "robustness" in printed


def test_local_jars_need_no_download(tmp_path):
    version = delta_package().rpartition(":")[2]
    jars = [str(each) for each in Path.home().glob(f".ivy2*/jars/io.delta_*-{version}.jar")]
    config = config_for(
        tmp_path, spark={"jars": jars, "conf": {"spark.jars.ivy": str(tmp_path / "ivy")}}
    )
    assert ddbp("observe", saved(config, tmp_path)).returncode == 0
    assert not (tmp_path / "ivy").exists()


def test_the_main_job_over_spark_connect(tmp_path):
    port = free_port()
    command = [
        Path(pyspark.__file__).parent / "bin" / "spark-submit",
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        *("--packages", delta_package(), *DELTA, "--conf", "spark.ui.enabled=false"),
        *("--conf", "spark.sql.shuffle.partitions=2"),
        *("--conf", "spark.databricks.delta.snapshotPartitions=1"),
        *("--conf", "spark.connect.grpc.binding.address=127.0.0.1"),
        *("--conf", f"spark.connect.grpc.binding.port={port}"),
    ]
    frame = bookings().assign(booking_id=range(len(bookings())))
    frame["cancelled_at"] = frame["departure"].where(frame["booking_id"] % 10 == 5)
    frame.to_csv(tmp_path / "b.csv", index=False)
    config = config_for(
        tmp_path,
        bookings={"source": str(tmp_path / "b.csv"), "rolling": True, "refunds": "net"},
        overbooking={"denied_cost": 500},
        model={},
        sellout_correction=True,
        proration="displacement",
    )
    with serving(
        command, port, cwd=tmp_path, env=os.environ | LOOPBACK | {"PYSPARK_PYTHON": sys.executable}
    ):

        def models_after(name):
            job = [sys.executable, "-m", "ddbp_spark", name, saved(config, tmp_path)]
            succeed(job, tmp_path, SPARK_REMOTE=f"sc://127.0.0.1:{port}")
            versions = set(stored(config, "bid_prices")["model_version"])
            assert set(stored(config, "controls")["model_version"]) == versions
            return versions

        for arguments in (["init", "b.csv"], ["check", "ddbp.yaml"]):
            job = [sys.executable, "-m", "ddbp_spark", *arguments]
            succeed(job, tmp_path, SPARK_REMOTE=f"sc://127.0.0.1:{port}")
        models_after("run")
        # After a pause, the window has moved on by a date, and a fare was corrected.
        let_time_pass(tmp_path / "out", 9)
        frame.loc[0, "price"] += 1
        frame[frame["departure"] > frame["departure"].min()].to_csv(tmp_path / "b.csv", index=False)
        assert (models_after("run"), models_after("rollback")) == ({"2"}, {"1"})
    assert stored(config, "observations")["departure"].nunique() == 40


def test_two_training_processes_are_as_good_as_one(spark, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    config = config_for(tmp_path, bookings(days=200), model={})
    alone = ddbp_spark.run(config, spark)
    before = np.concatenate(stored(config, "bid_prices")["bid_prices"])
    shared = ddbp_spark.run(config | {"model": {"processes": 2}}, spark)
    assert shared.validation_error == pytest.approx(alone.validation_error, rel=0.01)
    assert np.concatenate(stored(config, "bid_prices")["bid_prices"]) == pytest.approx(
        before, abs=3
    )
