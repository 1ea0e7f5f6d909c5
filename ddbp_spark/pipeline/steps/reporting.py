"""Writes a report beside the tables, and logs it to MLflow."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ddbp_spark import progress
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.runtime.aside import meanwhile
from ddbp_spark.pipeline.runtime.tables import DEPARTURES, OBSERVATIONS
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.observing import Observed
from ddbp_spark.pipeline.steps.publishing import Published

if TYPE_CHECKING:
    from ddbp_spark.registry.tracking import Tracker


@contextmanager
def reporting(
    job: Context,
    model: Estimator,
    published: Published,
    observed: Observed | None = None,
    losses: Sequence[dict[str, float]] = (),
) -> Iterator[None]:
    """Write the report of a publication. It is drawn beside the block, which may store the history
    that was `observed`: by then it has read all that it needs. The block runs even if it fails."""
    try:
        draw = _gather(job, model, published, observed, losses)
    except Exception:
        yield
        raise
    # Drawing changes the process's warning filters. This restores them, whichever thread is last.
    with warnings.catch_warnings(), meanwhile(draw) as html:
        yield
    folder = job.tables.folder
    job.result.report = deliver(html.result(), "report.html", folder, job.registry, job.run_id)


def _gather(
    job: Context,
    model: Estimator,
    published: Published,
    observed: Observed | None,
    losses: Sequence[dict[str, float]],
) -> Callable[[], str]:
    """Read what the report shows. Returns what draws it, with no more use of Spark."""
    # These import matplotlib, which takes seconds that `observe` and `train` need not spend.
    from ddbp_spark.pipeline.steps.report_data import gather_run_data
    from ddbp_spark.report.run import run_report

    departures = observed.departures if observed else job.tables.read(DEPARTURES)
    observations = observed.observations if observed else job.tables.read(OBSERVATIONS)
    with progress.stage("Writing the report"):
        data = gather_run_data(departures, observations, *published, job.config)
    calibration = model.allowance.calibration if model.allowance else None
    return partial(run_report, job.result, data, list(losses), calibration)


def write_report(job: Context, model: Estimator, published: Published) -> None:
    """Of a publication from the stored history."""
    with reporting(job, model, published):
        pass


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
