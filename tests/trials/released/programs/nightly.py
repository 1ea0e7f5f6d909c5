"""Runs `ddbp run` on each config in turn, in one Spark session, since each start is slow."""

from unittest import mock

import launch
from pyspark import cloudpickle
from pyspark.sql import SparkSession

from ddbp_spark import cli


def main(configs):
    # The first run's session stays active, so the later runs use it, and its workers can be asked.
    with mock.patch.object(SparkSession, "stop"):
        for config in configs:
            cli.main(["run", config])
    spark = SparkSession.getActiveSession()
    try:
        launch.require_intended_code(files_on_workers(spark), "Spark's Python workers")
    finally:
        spark.stop()


def files_on_workers(spark):
    def report(_):
        import ddbp_spark  # noqa: F401

        return launch.product_files()

    cloudpickle.register_pickle_by_value(launch)  # this folder is not on the workers' path
    return spark.sparkContext.parallelize(range(4), 4).flatMap(report).collect()
