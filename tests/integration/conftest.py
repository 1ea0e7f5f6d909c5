import pytest
from filelock import FileLock

from ddbp_spark.config.main_job import Spark
from ddbp_spark.pipeline.runtime.launch import start


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One session for all tests, since each costs some twenty seconds to start and warm up.

    It stands for a caller's: ANSI mode is on and the zone is far from UTC, unlike in our own.
    The data is tiny, so generating and optimising code costs more than it saves.
    """
    conf = {
        "spark.sql.ansi.enabled": "true",
        "spark.sql.session.timeZone": "Pacific/Auckland",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.databricks.delta.replaceWhere.constraintCheck.enabled": "true",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.codegen.factoryMode": "NO_CODEGEN",
        # Spark would describe each query's plan at length, for a UI that is off.
        "spark.sql.ui.explainMode": "simple",
        "spark.sql.maxPlanStringLength": "100",
    }
    # On a new machine, two test processes would download Delta's JARs over each other.
    with FileLock(tmp_path_factory.getbasetemp().parent / "spark.lock"):
        session = start(Spark(master="local[2]", conf=conf), brief=True)
    yield session
    session.stop()


@pytest.fixture(scope="module")
def compiled(spark):
    """For tests with enough rows that generating code pays."""
    spark.conf.set("spark.sql.codegen.factoryMode", "FALLBACK")
    yield
    spark.conf.set("spark.sql.codegen.factoryMode", "NO_CODEGEN")
