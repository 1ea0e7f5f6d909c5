"""The benchmark job: one Spark task per scenario, with the results kept as they come."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.errors import redact
from ddbp_spark.pipeline.runtime.exclusive import exclusive
from ddbp_spark.pipeline.runtime.session import cores
from ddbp_spark.pipeline.runtime.tables import Tables
from ddbp_spark.pipeline.steps.reporting import deliver
from ddbp_spark.registry.tracking import Tracker
from ddbp_spark.report.study import study_report
from ddbp_spark.results import StudyResult, TuneResult
from ddbp_spark.simulation import emsr, single_leg
from ddbp_spark.simulation.learning import pooled
from ddbp_spark.simulation.scores import COLUMNS, summarise
from ddbp_spark.simulation.tasks import Task

RESULTS = "results"
TASKS_PER_CORE_AND_COMMIT = 13


def simulate(spark: SparkSession, config: StudyConfig, tasks: list[Task]) -> StudyResult:
    """Run the tasks that the `results` table lacks, then summarise and report all of them."""
    tables = Tables(spark, config.output)
    with exclusive(tables):
        return _simulate(tables, config, tasks)


def _simulate(tables: Tables, config: StudyConfig, tasks: list[Task]) -> StudyResult:
    spark, tracker = tables.spark, Tracker(config, output_is_local=tables.folder is not None)
    done = set()
    if tables.exists(RESULTS):
        done = {row.task for row in tables.read(RESULTS).select("task").distinct().collect()}
    waiting = [task for task in tasks if task.key not in done]
    with tracker.run("simulate", config) as run_id:
        size = TASKS_PER_CORE_AND_COMMIT * cores(spark)
        with progress.stage(f"Simulating {len(waiting)} of {len(tasks)} tasks"):
            for start in range(0, len(waiting), size):
                progress.tick(f"{start} of {len(waiting)} tasks stored")
                rows = run_tasks(spark, waiting[start : start + size])
                tables.write(RESULTS, rows.repartition(1), append=True)

        own = tables.read(RESULTS).where(F.col("task").isin([task.key for task in tasks]))
        order = ["study", "case", "scenario", "policy", "round"]
        # A table that an earlier release wrote lacks the newer columns until a task is added.
        results = own.toArrow().to_pandas().reindex(columns=list(COLUMNS))
        results = results.sort_values(order, ignore_index=True)
        summary = summarise(results)
        tracker.log(run_id, metrics=_gap_metrics(summary))
        tuned = _tune(config, tracker, run_id) if config.tuning_trials else None
        html = study_report(results, summary, _appendix_b(config.seed), tuned)
        report = deliver(html, "study.html", tables.folder, tracker, run_id)
    location = redact(tables.location(RESULTS))
    return StudyResult(results, summary, len(tasks) - len(waiting), location, run_id, report)


def run_tasks(spark: SparkSession, tasks: list[Task]) -> DataFrame:
    """The tasks' rows of the `results` table, from one Spark task each."""

    def run(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        return (tasks[index].run() for batch in batches for index in batch["id"])

    schema = ", ".join(f"`{name}` {dtype}" for name, dtype in COLUMNS.items())
    return spark.range(0, len(tasks), 1, len(tasks)).mapInPandas(run, schema)


def _gap_metrics(summary: pd.DataFrame) -> dict[str, float]:
    """Each policy's mean and worst gap, under a name that MLflow accepts."""
    metrics = {}
    for row in summary.to_dict("records"):
        for figure in ("mean gap", "worst"):
            name = f"{row['study']}.{row['case']}.{row['policy']}.{figure}"
            metrics[re.sub(r"[^\w.]+", "_", name)] = row[figure]
    return metrics


def _tune(config: StudyConfig, tracker: Tracker, run_id: str) -> TuneResult:
    """Search Table 1 on one history of the first single-leg case, as in section 4.1.2."""
    from ddbp_spark.registry.tuning import tune

    case = next(iter(config.single_leg.values()))
    settings = ModelSettings(kind="paper", seed=config.seed)
    rng = np.random.default_rng([config.seed, 5])
    history = single_leg.sold_history(case, float(np.mean(case.lambda_train)), rng)
    observations, dcps = history.observe(single_leg.paper_dcps(case))
    examples, pooling = pooled(history.departures, observations, dcps, settings)
    with progress.stage("Tuning"):
        return tune(examples, pooling, settings, config.tuning_trials, tracker, run_id)


def _appendix_b(seed: int) -> pd.DataFrame:
    """Each seat's expected marginal revenue, and Algorithm 1's estimates of it."""
    rng = np.random.default_rng([seed, 6])
    estimates = {f"{n:,} flights": emsr.estimated_emsr(n, rng) for n in (5, 100, 100_000)}
    return pd.DataFrame({"seat": range(1, 11), "EMSR": emsr.emsr(), **estimates})
