"""Opens a Delta folder or a catalog table so that the whole run sees the same rows.

Spark looks for a table's latest version at every pass over it. A load that lands between two
passes would give prices from one history, and accounts and fingerprints from another.
"""

from typing import NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.errors import DataError, redact
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.pipeline.sources.opened import FILE, LINE

# The whole path, since the values of partition columns are not in the file.
_OF_THE_FILE = ("file_path", "file_size", "file_modification_time")


class Pinned(NamedTuple):
    frame: DataFrame  # with FILE and LINE
    version: str
    place: tuple[str, ...] = ()  # as in `Opened`


def read_pinned(spark: SparkSession, name: str, in_catalog: bool, cache: Cache) -> Pinned:
    def rows(reader: DataFrameReader) -> DataFrame:
        frame = reader.table(name) if in_catalog else reader.format("delta").load(name)
        return frame.withColumns({FILE: F.lit(redact(name)), LINE: F.lit(None).cast("long")})

    if in_catalog and not spark.catalog.tableExists(name):
        raise DataError(f"{name} is neither a file nor a table. Check the `source` key.")
    table = name if in_catalog else f"delta.{quoted(name)}"
    try:
        version = spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0].version
        frame = rows(spark.read.option("versionAsOf", version))
    except AnalysisException:
        # The cache reads each row once. If it must read one again, it is from the same files.
        return Pinned(cache.keep(rows(spark.read)), "a table or view that has no versions")
    properties = {row.key: row.value for row in spark.sql(f"SHOW TBLPROPERTIES {table}").collect()}
    return Pinned(frame, f"Delta version {version}", _place(properties))


def _place(properties: dict[str, str]) -> tuple[str, ...]:
    if properties.get("delta.columnMapping.mode", "none") != "none":
        return ()  # a column can then be renamed or dropped, while all the files stay
    # Deletion vectors hide some of a file's rows, and a RESTORE can change which.
    hides_rows = any(
        "deletionvectors" in key.lower() and properties[key] != "false" for key in properties
    )
    return tuple(f"_metadata.{name}" for name in _OF_THE_FILE + ("row_index",) * hides_rows)
