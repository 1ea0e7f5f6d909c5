"""The Delta tables under `output`: each write is one commit, and each table knows its format."""

import json
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.locations import is_catalog_schema
from ddbp_spark.errors import ConfigError, DataError, SetupError, redact
from ddbp_spark.pipeline.runtime.failures import first_line
from ddbp_spark.pipeline.runtime.lease import Lease
from ddbp_spark.pipeline.runtime.places import Place, locate
from ddbp_spark.pipeline.runtime.session import cores, with_settings
from ddbp_spark.pipeline.runtime.sql import quoted
from ddbp_spark.prices.formats import FORMAT_PROPERTY, TABLE_FORMAT, check_table_format

OBSERVATIONS, DEPARTURES = "observations", "departures"
REJECTS, BID_PRICES, SCORECARD = "rejects", "bid_prices", "scorecard"
BOOK, CONTROLS, CONTROLS_HISTORY = "book", "controls", "controls_history"
JOB_TABLES = (REJECTS, OBSERVATIONS, DEPARTURES, BID_PRICES, CONTROLS, CONTROLS_HISTORY, SCORECARD)
# Delta refuses to read a version older than the first of these, and in time forgets the commits
# older than the second. A rollback must work after any pause, so for bid_prices they are endless.
_FILE_RETENTION = "delta.deletedFileRetentionDuration"
_KEEP_ALL = dict.fromkeys((_FILE_RETENTION, "delta.logRetentionDuration"), "interval 10000 days")


class Tables:
    def __init__(self, spark: SparkSession, output: str) -> None:
        if "${" in output:
            raise ConfigError(
                f"output {output} holds ${{, which Spark would substitute. Rename it."
            )
        self.spark, self.in_catalog = spark, is_catalog_schema(output)
        place = Place(output, None) if self.in_catalog else locate(spark, output)
        self.output, self.folder = place.name, place.path  # a folder only on the driver's disk
        self.lease: Lease | None = None  # on which the right to write rests, if on any
        self._checked: set[str] = set()
        self._versions: dict[str, int] = {}  # the latest that is known, until our next commit

    def location(self, name: str) -> str:
        return f"{self.output}.{name}" if self.in_catalog else f"{self.output.rstrip('/')}/{name}"

    def _sql_name(self, name: str) -> str:
        return self.location(name) if self.in_catalog else f"delta.{quoted(self.location(name))}"

    def exists(self, name: str) -> bool:
        """Whether the table is there. One of a format that we cannot read is an error."""
        if name in self._checked:
            return True
        location = self.location(name)
        if self.in_catalog:
            if not self.spark.catalog.tableExists(location):
                return False
        elif self.folder and not any((self.folder / name).glob("_delta_log/[0-9]*.json")):
            return False
        is_known_to_exist = self.in_catalog or self.folder
        try:
            properties = self._properties(name)
        except AnalysisException:
            if is_known_to_exist:
                raise
            return False
        if not properties and not is_known_to_exist:
            return False
        check_table_format(location, properties)
        self._checked.add(name)
        return True

    def read(self, name: str, version: int | None = None) -> DataFrame:
        if not self.exists(name):
            raise DataError(
                f"{self.location(name)} does not exist yet. Use `ddbp run`, or run the stages "
                "in order: observe, train, publish."
            )
        reader = self.spark.read.format("delta")
        if version is not None:
            reader = reader.option("versionAsOf", version)
        return (reader.table if self.in_catalog else reader.load)(self.location(name))

    def snapshot(self, name: str) -> DataFrame:
        """The table as it is now, whatever is written to it later."""
        return self.read(name, self.version(name))

    def snapshot_if_any(self, name: str) -> DataFrame | None:
        return self.snapshot(name) if self.exists(name) else None

    def open(self, name: str) -> None:
        """Load the table's list of files, if it exists. Delta keeps that for later reads."""
        if (table := self.snapshot_if_any(name)) is not None:
            table.inputFiles()

    def write(
        self,
        name: str,
        frame: DataFrame,
        replace_where: str | None = None,
        append: bool = False,
        new_schema: bool = False,
        note: dict[str, Any] | None = None,
    ) -> None:
        """Replace the table's rows, or some of them, in one commit. Unless that commit creates
        the table, it carries the note. Columns that the table lacks are added to it."""
        # Over Spark Connect, strings from a UDF would be stored with a collation.
        strings = [column for column, dtype in frame.dtypes if dtype.startswith("string")]
        frame = frame.withColumns({column: F.col(column).cast("string") for column in strings})
        self._before_commit(name)
        options = {"userMetadata": json.dumps(note)} if note else {}
        if not self.exists(name):
            if self.in_catalog:
                self.create_schema()
            creator = frame.writeTo(self._sql_name(name)).using("delta")
            properties = {
                FORMAT_PROPERTY: str(TABLE_FORMAT),
                "delta.enableDeletionVectors": "false",
                # The keys come first. Statistics on the other columns would only slow the writes.
                "delta.dataSkippingNumIndexedCols": "3",
            }
            for key, value in (properties | (_KEEP_ALL if name == BID_PRICES else {})).items():
                creator = creator.tableProperty(key, value)
            creator.create()
            self._checked.add(name)
            return
        if replace_where:
            options["replaceWhere"] = replace_where
        options["overwriteSchema" if new_schema else "mergeSchema"] = "true"
        writer = frame.write.format("delta").mode("append" if append else "overwrite")
        writer = writer.options(**options)
        if self.in_catalog:
            writer.saveAsTable(self.location(name))
        else:
            writer.save(self.location(name))

    def create_schema(self) -> None:
        """Create the output's schema, unless it is there."""
        try:
            if not self.spark.catalog.databaseExists(self.output):
                self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self.output}")
        except AnalysisException as error:
            folder = self.output.replace("`", "")
            raise ConfigError(
                f"output {folder} is taken for catalog.schema, which Spark cannot create: "
                f"{first_line(error)}\nName a catalog that it has, such as spark_catalog for a "
                f"Hive metastore, or write ./{folder} for a folder."
            ) from None

    def commits(self, name: str, most: int = 1) -> list[Row]:
        """The latest commits, newest first."""
        commits = self.spark.sql(f"DESCRIBE HISTORY {self._sql_name(name)} LIMIT {most}")
        return commits.select(
            "version", "operation", "operationParameters", "userMetadata"
        ).collect()

    def version(self, name: str) -> int | None:
        """The table's latest version, or None if it does not exist."""
        if name not in self._versions and self.exists(name):
            self._versions[name] = self.commits(name)[0].version
        return self._versions.get(name)

    def keep_old_versions(self, name: str) -> None:
        """Have Delta keep all of the table's versions readable, until `vacuum` removes them."""
        if self.exists(name) and not _KEEP_ALL.items() <= self._properties(name).items():
            self._set_properties(name, _KEEP_ALL)

    def vacuum(self, name: str, days: int | None = None) -> None:
        """Delete the files that the table has not used for `days`, or for its own retention."""
        if days is not None:
            # RETAIN cannot be below the table's retention, short of reconfiguring the session.
            self._set_properties(name, _KEEP_ALL | {_FILE_RETENTION: f"interval {days} days"})
        self._before_commit(name)
        try:
            # Delta would list the files in 10,000 tasks, which takes minutes on one machine.
            tasks = {"spark.sql.sources.parallelPartitionDiscovery.parallelism": cores(self.spark)}
            with_settings(self.spark, tasks).sql(f"VACUUM {self._sql_name(name)}").collect()
        finally:
            if days is not None:
                self.keep_old_versions(name)

    @property
    def may_have_another_writer(self) -> bool:
        """Whether this run's lease on the output has lapsed."""
        return self.lease is not None and not self.lease.is_held

    def require_sole_writer(self) -> None:
        """Call it before each change to the output: to a table, or to its model's aliases."""
        if self.may_have_another_writer:
            raise SetupError(
                f"This run could not reach {redact(self.output)} for so long that another may "
                "have taken over, so it writes no more. Check the storage, and run again."
            )

    def _before_commit(self, name: str) -> None:
        self.require_sole_writer()
        self._versions.pop(name, None)

    def _properties(self, name: str) -> dict[str, str]:
        rows = self.spark.sql(f"SHOW TBLPROPERTIES {self._sql_name(name)}").collect()
        return {row.key: row.value for row in rows}

    def _set_properties(self, name: str, properties: dict[str, str]) -> None:
        self._before_commit(name)
        pairs = ", ".join(f"'{key}' = '{value}'" for key, value in properties.items())
        self.spark.sql(f"ALTER TABLE {self._sql_name(name)} SET TBLPROPERTIES ({pairs})").collect()
