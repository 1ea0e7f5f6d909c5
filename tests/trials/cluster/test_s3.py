"""Partitioned Parquet and the output on S3, with packages and an extension of the user's own."""

import pyarrow as pa
import pytest
from pyarrow.fs import FileSelector
from pyarrow.parquet import write_to_dataset

from tests.nightly import export
from tests.trials.cluster.deployment import Deployment
from tests.trials.cluster.installing import own_classes
from tests.trials.cluster.scenario import TestScenario
from tests.trials.cluster.servers import mlflow_server

__all__ = ["TestScenario"]


class OnS3(Deployment):
    name = "s3"

    def __init__(self, machine, registry, s3):
        super().__init__(machine, registry, "S3")
        self.table = f"{self.config['output'].replace('s3a:', 's3:')}/bid_prices"
        self._s3, self._source = s3, self.config["bookings"]["source"].removeprefix("s3a://")
        s3.create_dir(self._source.partition("/")[0])
        self.add_spark_defaults(
            {"spark.driver.extraClassPath": own_classes(), "spark.sql.extensions": "OwnExtension"}
        )

    def deliver(self, bookings):
        rows = pa.Table.from_pandas(bookings, preserve_index=False)
        write_to_dataset(
            rows, self._source, ["resource"], self._s3, basename_template="{i}.parquet"
        )


@pytest.fixture(scope="module")
def storage(machine, registry, s3):
    return OnS3(machine, registry, s3)


@pytest.fixture(scope="module")
def second_night(storage, first_night):
    """It starts twice at once."""
    storage.deliver(export(1))
    return storage.outcome(storage.submit("run", 1), storage.submit("run", 1), exit_codes=[0, 1])


def test_the_first_night_has_the_users_extension_beside_deltas(first_night):
    assert "OwnExtension was applied" in first_night.jobs[0].printed


def test_the_first_night_leaves_its_model_on_s3(s3, first_night):
    files = s3.get_file_info(FileSelector(mlflow_server.BUCKET, recursive=True))
    assert "MLmodel" in {file.base_name for file in files}


def test_of_two_runs_at_once_one_is_refused(second_night):
    (refused,) = (job for job in second_night.jobs if job.exit_code)
    assert "Another run is writing" in refused.printed
