"""`ddbp vacuum`: deletes the files that neither the tables nor a rollback need any more."""

import datetime as dt
import math

from ddbp_spark import progress
from ddbp_spark.pipeline.changes.memo import MEMOS
from ddbp_spark.pipeline.runtime.tables import BID_PRICES
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.publications import model_of, standing_publications

ROLLBACK_REACH = 7  # publications that can always be undone
_LEAST_DAYS = 7  # Delta's own default, which spares readers that are still at work


def vacuum(job: Context) -> None:
    job.check_stores()
    tables = job.tables
    job.result.notes += job.registry.notes
    with progress.stage("Vacuuming"):
        for name in filter(tables.exists, (*job.table_names, *MEMOS)):
            if name != BID_PRICES:
                tables.vacuum(name)
            elif days := _days_to_keep(job):
                tables.vacuum(name, days)
            else:
                job.result.notes.append(
                    "bid_prices was left as it is: MLflow does not know the model of a recent "
                    "publication, so its age is unknown."
                )
                continue
            job.note_tables(name)


def _days_to_keep(job: Context) -> int | None:
    """Enough to undo the latest publications, or None if their age cannot be told.

    A publication removes files after its model was trained. The time of its commit would not do:
    Delta takes that from a file's date, which a copy of the folder resets.
    """
    stacks = standing_publications(job.tables).values()
    latest = sorted({each for stack in stacks for each in stack})[-ROLLBACK_REACH:]
    job.tables.keep_old_versions(BID_PRICES)
    trained = [job.registry.trained_at(*model_of(each, job.tables)) for each in latest]
    known = [each for each in trained if each is not None]
    if not known or len(known) < len(trained):
        return None
    age = dt.datetime.now(dt.UTC) - min(known)
    return max(math.ceil(age / dt.timedelta(days=1)) + 1, _LEAST_DAYS)  # a day for clocks' errors
