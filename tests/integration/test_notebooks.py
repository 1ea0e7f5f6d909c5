import runpy
from types import SimpleNamespace

import pytest

from tests.support import AS_OF, ROOT, bookings


def execute(spark, name, **widgets):
    """Databricks' own globals are stood in for. Spark, Delta and MLflow are real."""
    path = ROOT / "notebooks" / name
    assert path.read_text().startswith("# Databricks notebook source\n")
    dbutils = SimpleNamespace(widgets=SimpleNamespace(text=widgets.setdefault, get=widgets.get))
    shown = []
    runpy.run_path(
        str(path),
        {"spark": spark, "dbutils": dbutils, "display": shown.append, "displayHTML": shown.append},
    )
    return shown


def test_quick_start(spark, compiled, tmp_path):
    report, prices, quoted = execute(spark, "quick_start.py", folder=str(tmp_path))
    assert "Needs attention" in report
    assert prices.count() > 0
    assert [row.accept for row in quoted.collect()] == [True, True]


@pytest.mark.long
def test_own_bookings_from_and_to_catalog_tables(spark, tmp_path):
    spark.createDataFrame(bookings()).write.format("delta").saveAsTable("default.own_bookings")
    widgets = {
        "bookings": "default.own_bookings",
        "output": "spark_catalog.rm",
        "capacity": "8",
        "as_of": str(AS_OF),
    }
    scores, prices = execute(
        spark, "own_bookings.py", tracking_uri=f"sqlite:///{tmp_path}/mlflow.db", **widgets
    )
    assert len(scores) == 15  # five policies, for two resources and for both
    assert prices.count() == 8 * spark.table("rm.bid_prices").count()


def test_the_papers_study(spark, tmp_path):
    summary, report = execute(spark, "paper_study.py", folder=str(tmp_path), scenarios="1")
    assert summary.set_index(["study", "policy"])["exact mean"]["baseline", "paper"] > -1.25
    assert "the paper&#x27;s, %" in report
