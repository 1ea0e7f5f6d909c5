"""Writes a report beside the tables, and logs it to MLflow."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ddbp_spark import progress
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.runtime.tables import DEPARTURES, OBSERVATIONS
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.observing import Observed
from ddbp_spark.pipeline.steps.publishing import Published

if TYPE_CHECKING:
    from ddbp_spark.registry.tracking import Tracker


def write_report(
    job: Context,
    model: Estimator,
    published: Published,
    observed: Observed | None = None,
    losses: Sequence[dict[str, float]] = (),
) -> None:
    """The report of a publication, once any history that was `observed` is stored."""
    # These import matplotlib, which takes seconds that `observe` and `train` need not spend.
    from ddbp_spark.pipeline.steps.report_data import gather_run_data
    from ddbp_spark.report.run import run_report

    with progress.stage("Writing the report"):
        # Tonight's departures are at hand, unless some are of the table as it was before.
        at_hand = observed.departures if observed and observed.scope.sql is None else None
        departures = at_hand or job.tables.read(DEPARTURES)
        data = gather_run_data(departures, job.tables.read(OBSERVATIONS), *published, job.config)
        calibration = model.allowance.calibration if model.allowance else None
        html = run_report(job.result, data, list(losses), calibration)
        folder = job.tables.folder
        job.result.report = deliver(html, "report.html", folder, job.registry, job.run_id)


def deliver(
    html: str, name: str, folder: Path | None, tracker: "Tracker | None", run_id: str | None
) -> str | None:
    """Write a report in the folder, and log it to the run. Returns where it is."""
    where = None
    if tracker and run_id:
        tracker.log_text(run_id, html, name)
        where = f"runs:/{run_id}/{name}"
    if folder:
        partial = folder / f".{name}"
        partial.write_text(html, encoding="utf-8")
        where = str(partial.replace(Path(folder, name)))
    return where
