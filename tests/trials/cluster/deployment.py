"""The job as some recipes set it up: its commands, and what they leave for readers."""

import json
import os
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import yaml
from deltalake import DeltaTable, QueryBuilder

from tests.nightly import CAPACITY, DAYS_AHEAD, night
from tests.support import ROOT, saved
from tests.trials.cluster.installing import BIN, IVY_SETTINGS
from tests.trials.cluster.processes import LOOPBACK

# A request for the last of five seats, 20 days ahead.
RESOURCE, DEPARTURE, LEAD_TIME, REMAINING = "B", night(22), 20, 5
_ONE_SMALL_MACHINE = {
    "spark.driver.host": LOOPBACK,
    "spark.ui.enabled": "false",
    "spark.locality.wait": "0",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.codegen.wholeStage": "false",
    # Spark would describe each query's plan at length, for a UI that is off.
    "spark.sql.ui.explainMode": "simple",
    "spark.sql.maxPlanStringLength": "100",
}


def business(number):
    """That night's config, but for where things are."""
    publish = {"days_ahead": DAYS_AHEAD}
    return {"as_of": night(number), "capacity": CAPACITY, "dcps": [20, 7, 0], "publish": publish}


def read_prices(location, storage_options=None):
    """A `bid_prices` table in a fixed order, through delta-rs and not through the product."""
    engine = QueryBuilder().register("prices", DeltaTable(location, None, storage_options))
    rows = engine.execute("SELECT * FROM prices ORDER BY resource, departure, lead_time")
    return pd.DataFrame(pa.RecordBatchReader.from_stream(rows).read_all().to_pylist())


@dataclass
class Outcome:
    """What readers found after some jobs had ended."""

    jobs: list
    prices: pd.DataFrame
    versions: list[str]
    champion: str


class Deployment:
    """A subclass is a kind of storage."""

    name: str
    table: str  # the location of `bid_prices`, for delta-rs
    quote_options = ()

    def __init__(self, machine, registry, heading, hadoop_conf=None):
        self.machine, self._registry = machine, registry
        recipes = [machine.recipe(each) for each in ("Standalone Spark", "MLflow server", heading)]

        def joined(file):
            return "".join(recipe.blocks.get(file, "") for recipe in recipes)

        self.config = yaml.safe_load(joined("ddbp.yaml"))
        self.spark_conf = machine.new_folder(f"{self.name}-conf")
        (self.spark_conf / "spark-defaults.conf").write_text(joined("spark-defaults.conf"))
        self.add_spark_defaults(_ONE_SMALL_MACHINE | IVY_SETTINGS)
        if hive_site := joined("hive-site.xml"):
            (self.spark_conf / "hive-site.xml").write_text(hive_site)
        self.variables = {"SPARK_CONF_DIR": str(self.spark_conf)}
        if hadoop_conf:
            self.variables["HADOOP_CONF_DIR"] = str(hadoop_conf)

    def deliver(self, bookings):
        """Replace the source's rows."""
        raise NotImplementedError

    def add_spark_defaults(self, settings):
        with (self.spark_conf / "spark-defaults.conf").open("a") as file:
            file.writelines(f"{key} {value}\n" for key, value in settings.items())

    def submit(self, command, number):
        """Start a command of that night, in a new working folder."""
        folder = self.machine.new_folder(f"{self.name}-{command}-{number}")
        saved(business(number) | self.config, folder)
        words = ["spark-submit", ROOT / "jobs" / "ddbp.py", command, "config.yaml"]
        return self.machine.start(words, folder, self.variables)

    def outcome(self, *jobs, exit_codes=(0,)):
        """Wait for the jobs, which must end with those codes in any order."""
        self.machine.finish(*jobs)
        assert sorted(job.exit_code for job in jobs) == sorted(exit_codes), "\n".join(
            map(str, jobs)
        )
        prices = read_prices(self.table, self.machine.s3_access)
        (run_id,) = set(prices["run_id"])
        return Outcome(list(jobs), prices, *self._registry.model_of(run_id))

    def quote(self, number):
        """The answer of `ddbp quote` on that night, where there is no Java to be found."""
        folder = self.machine.new_folder(f"{self.name}-quote-{number}")
        config = saved(business(number) | self.config, folder)
        request = ("--leg", RESOURCE, DEPARTURE, REMAINING, "--lead-time", LEAD_TIME)
        words = ["ddbp", "quote", config, *self.quote_options, *request, "--json"]
        no_java = {"PATH": str(BIN), "JAVA_HOME": os.devnull}
        job = self.machine.start(words, folder, self.variables | no_java)
        self.machine.finish(job)
        assert job.exit_code == 0, job
        return json.loads(job.printed)
