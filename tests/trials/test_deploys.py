"""The product as users install and launch it."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyspark
import pytest

import ddbp_spark
from ddbp_spark.pipeline.runtime.delta_jars import delta_package
from tests.nightly import files, let_time_pass, night
from tests.support import (
    FORMAT_1,
    ROOT,
    bookings,
    config_for,
    ddbp,
    free_port,
    saved,
    serving,
    stored,
)

UV = Path(sys.executable).with_name("uv")
DELTA = [
    *("--conf", "spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension"),
    *("--conf", "spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog"),
]
LOOPBACK = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_SCALA_VERSION": "2.13"}
REGISTER = """
import pathlib, sys
import ddbp_spark
from ddbp_spark.model import storage
from ddbp_spark.registry.models import Registry

config = ddbp_spark.load_config(sys.argv[1])
try:
    registry = Registry(config)
    with registry.run("train", config) as run_id:
        model = storage.load(pathlib.Path(sys.argv[2]))
        registry.promote(registry.register(run_id, model, {"tag": "value"}).number)
    assert registry.latest().tags == {"tag": "value"}
    print(registry.champion().number)
except ddbp_spark.SetupError as error:
    print(repr(str(error))[1:-1])
"""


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
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed([sys.executable, "-m", "build", "--outdir", folder, ROOT], folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def from_wheel(wheel):
    return install(wheel.parent, f"{wheel}[spark]")


def skinny_environment(folder, wheel, constraints):
    """The wheel, installed over the mlflow-skinny of the constraints, as on Databricks.

    It is free to replace that. Only torch is left out, which is large and needs no MLflow.
    """
    (folder / "no_torch.txt").write_text("torch; python_version < '3'")
    install = [UV, "pip", "install", "--python", "env"]
    succeed([UV, "venv", "--python", sys.executable, "env"], folder)
    present = ("mlflow-skinny", "numpy", "pandas", "pyarrow", "sqlalchemy")
    succeed([*install, "-c", constraints, *present], folder)
    succeed([*install, "--overrides", "no_torch.txt", wheel], folder)
    return folder / "env" / "bin"


@pytest.fixture(scope="module")
def runtime(wheel, tmp_path_factory):
    oldest = ROOT / "tests" / "trials" / "oldest.txt"
    return skinny_environment(tmp_path_factory.mktemp("runtime"), wheel, oldest)


def register(programs, folder, **settings):
    """The champion's number after that environment has registered one more, or its error."""
    config = {"bookings": {"source": "a.csv"}, "output": str(folder / "out"), "mlflow": settings}
    model = FORMAT_1 / "model" / "artifacts" / "estimator"
    command = [programs / "python", "-I", "-c", REGISTER, saved(config, folder), model]
    return succeed(command, folder).splitlines()[-1]


def test_the_wheel_leaves_a_runtimes_mlflow_alone(runtime):
    installed = succeed([UV, "pip", "freeze", "--python", runtime / "python"], runtime).split()
    assert [each for each in installed if each.startswith("mlflow")] == ["mlflow-skinny==3.0.1"]


def test_the_oldest_mlflow_works_with_a_server_that_proxies_artifacts(runtime, tmp_path):
    port, work = free_port(), tmp_path / "work"
    server = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    server += ["--workers", "1", "--backend-store-uri", f"sqlite:///{tmp_path}/server.db"]
    quiet = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    work.mkdir()
    with serving(server, port, cwd=tmp_path, env=quiet):
        uri = f"http://127.0.0.1:{port}"
        assert [register(runtime, work, tracking_uri=uri) for _ in range(2)] == ["1", "2"]
    assert list(tmp_path.glob("mlartifacts/*/models/*/artifacts/MLmodel"))


def test_an_embedded_store_goes_from_the_oldest_mlflow_to_the_newest(runtime, wheel, tmp_path):
    newest = skinny_environment(tmp_path, wheel, ROOT / "constraints.txt")
    assert register(runtime, tmp_path) == "1"
    before = files(tmp_path / "out")
    message = register(newest, tmp_path)
    assert "made by an earlier MLflow" in message
    assert files(tmp_path / "out") == before
    program, *arguments = shlex.split(message.partition("run: ")[2])
    succeed([newest / program, *arguments], tmp_path)
    assert register(newest, tmp_path) == "2"
    assert "made by a later MLflow" in register(runtime, tmp_path)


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

        def models_after(name, *flags):
            job = [sys.executable, "-m", "ddbp_spark", name, saved(config, tmp_path), *flags]
            succeed(job, tmp_path, SPARK_REMOTE=f"sc://127.0.0.1:{port}")
            versions = set(stored(config, "bid_prices")["model_version"])
            assert set(stored(config, "controls")["model_version"]) == versions
            return versions

        for arguments in (["init", "b.csv"], ["check", "ddbp.yaml"]):
            job = [sys.executable, "-m", "ddbp_spark", *arguments]
            succeed(job, tmp_path, SPARK_REMOTE=f"sc://127.0.0.1:{port}")
        models_after("run", "--set", f"as_of={night(-2)}")
        # After a pause, the window has moved on by a date, and a fare was corrected.
        let_time_pass(tmp_path / "out", 9)
        frame.loc[0, "price"] += 1
        frame[frame["departure"] > frame["departure"].min()].to_csv(tmp_path / "b.csv", index=False)
        assert (models_after("run"), models_after("rollback")) == ({"2"}, {"1"})
        assert models_after("publish") == {"1"}
    assert stored(config, "observations")["departure"].nunique() == 40
    assert set(stored(config, "scorecard")["departure"]) == {night(-2), night(-1)}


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
