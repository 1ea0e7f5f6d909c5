"""The job's own session keeps what the user and the cluster have set."""

import os
import subprocess
import sys

from tests.support import ROOT

# Any small package that Spark does not bring.
PACKAGE, ITS_CLASS = "org.apache.commons:commons-csv:1.10.0", "org.apache.commons.csv.CSVFormat"
EXTENSION = "org.example.NoSuchExtension"  # Spark only warns of one that it cannot load
PROGRAM = f"""
import sys, yaml
from ddbp_spark.config.main_job import Spark
from ddbp_spark.pipeline.runtime.launch import start

settings = Spark(master="local-cluster[1,1,1024]", conf=yaml.safe_load(sys.argv[1]))
spark = start(settings, brief=True)
spark._jvm.Thread.currentThread().getContextClassLoader().loadClass("{ITS_CLASS}")
spark._jsparkSession.sessionState().sqlParser().parsePlan("DESCRIBE HISTORY t")
print(spark.conf.get("spark.sql.extensions"), spark.conf.get("spark.sql.catalogImplementation"))
print(spark.conf.get("spark.jars"))
"""


def started(folder, conf):
    environment = os.environ | {"SPARK_CONF_DIR": str(folder), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", PROGRAM, str(conf)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    extensions, catalog, jars = done.stdout.split()
    assert EXTENSION in extensions.split(",")
    assert "delta-storage" in jars and "commons-csv" in jars  # so the executors get both
    return catalog


def test_the_users_packages_extensions_and_collector_go_with_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:+UseSerialGC")
    conf = {"spark.jars.packages": PACKAGE, "spark.sql.extensions": EXTENSION}
    assert started(tmp_path, conf) == "in-memory"


def test_those_of_the_cluster_stay_too_and_its_metastore_is_used(tmp_path):
    defaults = f"spark.jars.packages {PACKAGE}\nspark.sql.extensions {EXTENSION}\n"
    (tmp_path / "spark-defaults.conf").write_text(defaults)
    (tmp_path / "hive-site.xml").write_text("<configuration/>")
    assert started(tmp_path, {}) == "hive"
