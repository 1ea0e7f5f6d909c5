"""Writes a report beside the tables, and logs it to MLflow."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pyspark.sql import DataFrame

from ddbp_spark import progress
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.runtime.aside import meanwhile
from ddbp_spark.pipeline.runtime.collecting import collect_arrow
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, DEPARTURES, SCORECARD
from ddbp_spark.pipeline.sources.columns import in_scope
from ddbp_spark.pipeline.stages.review import review
from ddbp_spark.pipeline.stages.score import sum_scores
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.pricing import Priced
from ddbp_spark.report.run import Morning, run_report
from ddbp_spark.report.sheets import Budget
from ddbp_spark.review.scorecard import Scorecard

if TYPE_CHECKING:
    from ddbp_spark.registry.tracking import Tracker


def write_report(
    job: Context, priced: Priced, earlier: DataFrame | None, losses: Sequence[dict[str, float]] = ()
) -> None:
    """Of a publication, once the history is stored. The scorecard's metrics are logged too.

    `earlier` is the `bid_prices` table as it was before.
    """
    config, model = job.config, priced.model
    today = int(day_numbers([config.as_of])[0])
    dimensions = len(model.dimensions)
    resources = len(priced.departures.keys() | job.holds.resources)  # any other is off sale now
    size = dimensions * sum(priced.departures.values())
    budget = Budget.of(dimensions * resources, size)
    with progress.stage("Writing the report"):
        with meanwhile(lambda: _scorecard(job)) as summed:
            live, departures = map(job.tables.read, (BID_PRICES, DEPARTURES))
            rows = review(live, earlier, departures, size, budget, config)
            series = collect_arrow(rows, "resource").to_pandas()
        if scorecard := summed.result():
            job.registry.log(job.run_id, metrics=scorecard.metrics(today))
        calibration = model.allowance.calibration if model.allowance else None
        html = run_report(job.result, Morning(today, series, scorecard, list(losses), calibration))
        folder = job.tables.folder
        job.result.report = deliver(html, "report.html", folder, job.registry, job.run_id)


def _scorecard(job: Context) -> Scorecard | None:
    if not job.tables.exists(SCORECARD):
        return None
    summed = sum_scores(in_scope(job.tables.read(SCORECARD), job.config), job.config)
    return summed if len(summed.by_day) else None


def deliver(
    html: str, name: str, folder: Path | None, tracker: "Tracker | None", run_id: str | None
) -> str | None:
    """Write a report in the folder, and log it to the run. Returns where it is."""
    where = None
    if tracker and run_id:
        tracker.log_text(run_id, html, name)
        where = f"runs:/{run_id}/{name}"
    if folder:
        draft = folder / f".{name}"
        draft.write_text(html, encoding="utf-8")
        where = str(draft.replace(Path(folder, name)))
    return where
