"""The least that Spark must do, as a user would write it. Each is run as a program of its own."""

import os
import sys

from delta import configure_spark_with_delta_pip
from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

_BUCKETS = 50  # of the 5 million legs: few enough that pandas costs nothing per group


def session():
    """With a task for each core, and the job's own memory."""
    settings = {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.shuffle.partitions": len(os.sched_getaffinity(0)),
        "spark.driver.memory": "4g",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
    }
    return configure_spark_with_delta_pip(SparkSession.builder.config(map=settings)).getOrCreate()


def one_row(target):
    session().range(1).write.format("delta").save(target)


def pass_through(source, target):
    """Read, split the fares by booking, pass the rows through a pandas UDF, and write them."""
    bookings = session().read.parquet(source)
    weight = F.sqrt("distance")
    share = weight / F.sum(weight).over(Window.partitionBy("booking_id"))
    legs = bookings.select(
        *("flight", "flight_date", "days_before", "seats"),
        (F.col("fare") * share).alias("price"),
        F.pmod(F.xxhash64("flight", "flight_date"), F.lit(_BUCKETS)).alias("bucket"),
    )
    same = legs.groupBy("bucket").applyInPandas(lambda rows: rows, legs.schema)
    same.write.format("delta").save(target)


if __name__ == "__main__":
    {"one_row": one_row, "pass_through": pass_through}[sys.argv[1]](*sys.argv[2:])
