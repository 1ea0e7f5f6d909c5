"""A single CSV file and the output on HDFS, both by paths with no scheme."""

from pathlib import Path

import pytest

from tests.nightly import export
from tests.trials.cluster.deployment import Deployment
from tests.trials.cluster.machine import JOB_SECONDS
from tests.trials.cluster.scenario import TestScenario
from tests.trials.cluster.servers import hdfs

__all__ = ["TestScenario"]


class OnHdfs(Deployment):
    name = "hdfs"

    def __init__(self, machine, registry, hadoop_conf):
        super().__init__(machine, registry, "HDFS", hadoop_conf)
        self.table = f"hdfs://{machine.values['NAMENODE']}{self.config['output']}/bid_prices"
        self._hadoop_conf, self._source = hadoop_conf, Path(self.config["bookings"]["source"])
        hdfs.shell(machine, hadoop_conf, "-mkdir", "-p", self._source.parent)

    def deliver(self, bookings):
        file = self.machine.new_folder("export") / self._source.name
        bookings.to_csv(file, index=False)
        hdfs.shell(self.machine, self._hadoop_conf, "-put", "-f", file, self._source)


@pytest.fixture(scope="module")
def storage(machine, registry, hadoop_conf):
    return OnHdfs(machine, registry, hadoop_conf)


@pytest.fixture(scope="module")
def second_night(storage, standalone, first_night):
    """It loses a worker, which holds cached bookings by then."""
    storage.deliver(export(1))
    job = storage.submit("run", 1)
    job.wait_until(lambda: "Building observations" in job.printed, JOB_SECONDS)
    assert [worker["coresused"] for worker in standalone.workers("ALIVE")] == [1, 1]
    standalone.kill_a_worker()
    assert "Publishing" not in job.printed
    return storage.outcome(job)


def test_the_first_night_writes_nothing_to_the_drivers_disk(storage, first_night):
    assert not Path(storage.config["output"]).exists()


def test_a_lost_worker_costs_only_time(standalone, second_night):
    assert len(standalone.workers("ALIVE")) == 1
    assert set(second_night.prices["model_version"]) == {"2"}
