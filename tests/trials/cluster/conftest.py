"""The servers, each started when a test first needs it, and the nights, each after the last."""

import os
import signal

import pytest

from tests.nightly import export, in_cents
from tests.support import saved
from tests.trials.cluster.deployment import business, read_prices
from tests.trials.cluster.installing import IVY_SETTINGS, install_wheel, program
from tests.trials.cluster.machine import Machine
from tests.trials.cluster.processes import LOOPBACK
from tests.trials.cluster.servers import hdfs, mlflow_server, postgres, seaweedfs
from tests.trials.cluster.servers.standalone import Standalone

pytest.register_assert_rewrite("tests.trials.cluster.scenario")

_FOREIGN = (
    "AWS_",
    "DATABRICKS_",
    "HADOOP_",
    "HIVE_",
    "MLFLOW_",
    "PG",
    "PYSPARK_",
    "SPARK_",
    "WEED_",
)
_SEALED = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "NO_PROXY": LOOPBACK,
    "no_proxy": LOOPBACK,
    "PYTHONPATH": "",  # or a checkout could stand in for the wheel
}


@pytest.fixture(scope="session")
def sealed_environment():
    """Keeps the user's own keys, clusters and stores out of this process and all that it starts."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(_FOREIGN)]:
            patch.delenv(name)
        for name, value in _SEALED.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="session")
def machine(sealed_environment, tmp_path_factory):
    for name in ("weed", "initdb", "javac"):
        program(name)
    install_wheel()
    # As with Ctrl-C, pytest then stops the servers before it ends.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Machine(tmp_path_factory.mktemp("cluster")) as machine:
        machine.callback(signal.signal, signal.SIGTERM, earlier)
        yield machine


@pytest.fixture(scope="session")
def s3(machine):
    return seaweedfs.start(machine)


@pytest.fixture(scope="session")
def registry(machine, s3):
    postgres.start(machine)
    return mlflow_server.start(machine, s3)


@pytest.fixture(scope="session")
def hadoop_conf(machine):
    return hdfs.start(machine)


@pytest.fixture(scope="session")
def standalone(machine):
    return Standalone(machine)


@pytest.fixture(scope="session")
def run_locally(machine):
    """Gives a night's prices from plain `ddbp run`, on one disk and with no server."""
    folder = machine.new_folder("local")

    def run(number):
        export(number).to_parquet(folder / "bookings.parquet")
        places = {"bookings": {"source": "bookings.parquet"}, "output": "out"}
        spark = {"spark": {"conf": IVY_SETTINGS}}
        config = saved(business(number) | places | spark, folder)
        machine.run(f"local-run-{number}", ["ddbp", "run", config])
        return read_prices(folder / "out" / "bid_prices")

    return run


@pytest.fixture(scope="session")
def local_first_night(run_locally):
    return run_locally(0)


@pytest.fixture(scope="session")
def local_second_night(run_locally, local_first_night):
    return run_locally(1)


@pytest.fixture(scope="module")
def first_night(storage, standalone):
    standalone.add_missing_workers()
    storage.deliver(export(0))
    return storage.outcome(storage.submit("run", 0))


@pytest.fixture(scope="module")
def second_night(storage, first_night):
    """A storage's own module may replace this night with a harder one."""
    storage.deliver(export(1))
    return storage.outcome(storage.submit("run", 1))


@pytest.fixture(scope="module")
def held_night(storage, second_night):
    storage.deliver(in_cents(export(2)))
    return storage.outcome(storage.submit("run", 2), exit_codes=[3])


@pytest.fixture(scope="module")
def rollback(storage, held_night):
    return storage.outcome(storage.submit("rollback", 2))
