"""Makes a model version the champion, and its prices live.

The alias leads and the table follows. A crash between the two leaves whole prices of the earlier
champion, until the next publication.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.aside import meanwhile
from ddbp_spark.pipeline.runtime.long_view import add_long_view
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, CONTROLS, CONTROLS_HISTORY
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.controls import publish_controls
from ddbp_spark.pipeline.steps.pricing import Priced
from ddbp_spark.pipeline.steps.publications import publication_note, standing_publications
from ddbp_spark.registry.version import Version


@contextmanager
def publish_prices(job: Context, version: Version, priced: Priced) -> Iterator[DataFrame | None]:
    """Replace the prices of the run's resources in one commit, but for those that are held.

    The controls are written beside the block, since a small commit keeps only one core busy.
    Yields the table as it was before, if there was one.
    """
    tables, scope, as_of = job.tables, job.scope, job.config.as_of
    labels = {"model_version": version.number, "run_id": version.run_id, "as_of": as_of}
    rows = scope.inside(priced.rows).withColumns({k: F.lit(v) for k, v in labels.items()})
    if priced.nights_of_count is None:
        rows = rows.withColumn("held_on", F.lit(as_of))
    else:
        rows = rows.join(F.broadcast(priced.nights_of_count), "resource", "left")
    with as_champion(job, version), progress.stage("Publishing"):
        tables.keep_old_versions(BID_PRICES)
        earlier = tables.snapshot_if_any(BID_PRICES)
        note = publication_note(version, as_of, scope, job.is_retry)
        tables.write(BID_PRICES, rows, scope.sql, note=note)
    job.note_tables(BID_PRICES, CONTROLS, CONTROLS_HISTORY)
    if job.is_retry:  # the table before may have been tonight's first attempt
        earlier = _publication_before(job)
    live = rows if scope.sql is None else tables.snapshot(BID_PRICES)
    with meanwhile(lambda: publish_controls(job, live)):
        add_long_view(tables)
        yield earlier


def _publication_before(job: Context) -> DataFrame | None:
    """The table as it was before the latest publication that stands for the run's resources."""
    named = job.config.resources
    stacks = standing_publications(job.tables, named)
    latest = max(stack[-1] for name, stack in stacks.items() if stack and job.scope.covers(name))
    return job.tables.read(BID_PRICES, latest.version - 1) if latest.version else None


@contextmanager
def as_champion(job: Context, version: Version) -> Iterator[None]:
    """Promote the version, and put the alias back if the block fails. A first champion stays."""
    before = job.registry.champion_number()
    job.promote(version.number)
    try:
        yield
    except Exception:
        # Another writer may have a champion of its own by now. Leave it, as a crash would.
        if before is not None and not job.tables.may_have_another_writer:
            job.registry.promote(before)
        raise
    job.note_version(version)


def version_to_publish(job: Context, number: str | None) -> Version:
    """The version with that number, or else the champion."""
    number = number or job.registry.champion_number()
    if number is None:
        raise DataError(f"The model {job.registry.name} has no champion. Run `ddbp train`.")
    return job.registry.version(number)
