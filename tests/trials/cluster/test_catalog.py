"""The source and the output as tables of a Hive metastore, which the job must find by itself."""

import pyarrow as pa
import pytest
from deltalake import write_deltalake

from ddbp_spark.pipeline.runtime.delta_jars import EXTENSION, delta_package
from tests.nightly import export
from tests.trials.cluster.deployment import Deployment
from tests.trials.cluster.scenario import TestScenario
from tests.trials.cluster.servers import metastore

__all__ = ["TestScenario"]


class InCatalog(Deployment):
    name = "catalog"

    def __init__(self, machine, registry, hadoop_conf):
        super().__init__(machine, registry, "Hive metastore", hadoop_conf)
        root = f"hdfs://{machine.values['NAMENODE']}"
        self.table, self._source = f"{root}/warehouse/revenue.db/bid_prices", f"{root}/sales"
        self.quote_options = ("--set", f"output={self.table}")
        self.deliver(export(0))
        self._register_source(self.config["bookings"]["source"])

    def deliver(self, bookings):
        rows = pa.Table.from_pandas(bookings, preserve_index=False)
        write_deltalake(self._source, rows, mode="overwrite")

    def _register_source(self, table):
        statements = (
            f"CREATE SCHEMA {table.partition('.')[0]}; "
            f"CREATE TABLE {table} USING delta LOCATION '{self._source}'"
        )
        catalog = "org.apache.spark.sql.delta.catalog.DeltaCatalog"
        command = [
            *("spark-sql", "--master", "local[1]", "--packages", delta_package()),
            *("--conf", f"spark.sql.extensions={EXTENSION}"),
            *("--conf", f"spark.sql.catalog.spark_catalog={catalog}"),
            *("--conf", "spark.databricks.delta.snapshotPartitions=1", "-e", statements),
        ]
        self.machine.run("spark-sql", command, self.variables)


@pytest.fixture(scope="module")
def storage(machine, registry, hadoop_conf):
    metastore.start(machine, hadoop_conf)
    return InCatalog(machine, registry, hadoop_conf)
