"""The settings of our own sessions that change nothing but their speed."""

import os
import re
import sys

SPEED = {
    "spark.sql.icu.caseMappings.enabled": "false",  # ICU takes seconds to load
    "spark.databricks.delta.snapshotPartitions": "1",
    # It would compare each published row with every resource's name in turn.
    "spark.databricks.delta.replaceWhere.constraintCheck.enabled": "false",
    # Finding that prices are too varied for a dictionary takes as long as writing them.
    "spark.hadoop.parquet.enable.dictionary#prices.list.element": "false",
    "spark.hadoop.parquet.enable.dictionary#bid_prices.list.element": "false",
    "spark.hadoop.parquet.size.statistics.enabled": "false",
    # Choosing an encoding for each cached column takes a fifth of proration's time.
    "spark.sql.inMemoryColumnarStorage.compressed": "false",
    # A partition has more departures than this table's default 65,536 places.
    "spark.sql.codegen.aggregate.map.twolevel.enabled": "false",
    # With any lower limit, Spark measures the whole batch at each row. Our groups are bounded.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
    # A run generates far more than the default 100 classes, and many of them again and again.
    "spark.sql.codegen.cache.maxEntries": "5000",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}
IN_ONE_PROCESS = {
    "spark.shuffle.compress": "false",  # no shuffle crosses a network
    # These guard a stage that is run again after an executor is lost, which cannot happen here.
    "spark.sql.shuffle.orderIndependentChecksum.enabled": "false",
    "spark.sql.shuffle.orderIndependentChecksum.enableFullRetryOnMismatch": "false",
    # Each copy of the session, as for a cache, would compile its generated classes anew.
    "spark.sql.artifact.isolation.enabled": "false",
    # Spark would describe each query's plan at length, for a UI that is off.
    "spark.sql.ui.explainMode": "simple",
    "spark.sql.maxPlanStringLength": "100",
}

# A batch job wants throughput, and no collections just to grow the heap or the class space.
_COLLECTOR = "-XX:+UseParallelGC"
_MEMORY = ["-XX:MetaspaceSize=512m", "-XX:InitialRAMPercentage=8"]
_HUGE_PAGES = ["-XX:+UseTransparentHugePages"] if sys.platform == "linux" else []
_QUICK_COMPILER = ["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=256m"]
# Spark's planning code runs too briefly to repay the optimising compiler, which would take a
# third of a run's processor time. The loops over rows pass these thresholds at once.
_THRIFTY_COMPILER = [
    *("-XX:Tier4InvocationThreshold=60000", "-XX:Tier4MinInvocationThreshold=10000"),
    *("-XX:Tier4CompileThreshold=150000", "-XX:Tier4BackEdgeThreshold=200000"),
    "-XX:CompileCommand=quiet",
]
# Planning code that is busy enough to pass those thresholds. It gets a size limit so low that the
# optimising compiler gives up at once, and the quick compiler's code stays.
_PLANNING_CLASSES = (
    *("org/codehaus/", "org/apache/xbean/", "java/io/Object", "scala/reflect/internal/"),
    *(f"org/apache/spark/sql/catalyst/{name}/" for name in ("trees", "analysis", "optimizer")),
    *(f"org/apache/spark/sql/catalyst/{name}/" for name in ("plans", "rules")),
)
_JAVA_VARIABLES = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS")


def jvm_options(brief: bool) -> str:
    """For a driver that is its own executor. A `brief` job gets only the quick compiler."""
    users = " ".join(os.environ.get(name, "") for name in _JAVA_VARIABLES)
    has_collector = re.search(r"-XX:\+Use\w+GC\b", users)  # Java refuses to start with two
    limits = (f"-XX:CompileCommand=MaxNodeLimit,{start}*.*,1" for start in _PLANNING_CLASSES)
    compiler = _QUICK_COMPILER if brief else [*_THRIFTY_COMPILER, *limits]
    return " ".join([*_MEMORY, *_HUGE_PAGES, *([] if has_collector else [_COLLECTOR]), *compiler])
