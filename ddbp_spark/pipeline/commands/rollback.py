"""`ddbp rollback`: undoes the latest publication, in the table and in the alias."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.pipeline.runtime.failures import is_missing_version
from ddbp_spark.pipeline.runtime.long_view import add_long_view
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, CONTROLS, CONTROLS_HISTORY, Tables
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.controls import roll_controls_back
from ddbp_spark.pipeline.steps.publications import (
    model_of,
    rollback_note,
    standing_publications,
)
from ddbp_spark.pipeline.steps.publishing import as_champion
from ddbp_spark.prices.publications import OTHERS, Publication, Stacks
from ddbp_spark.registry.version import Version

_NOTHING_EARLIER = "There is no earlier publication to go back to."


def rollback(job: Context) -> None:
    """With `resources`, the latest publication of any of them is undone, for those alone.

    The champion becomes the model of the latest publication that still stands for any resource.
    """
    job.check_stores()
    tables, named = job.tables, job.config.resources
    stacks = standing_publications(tables, named)
    tables.keep_old_versions(BID_PRICES)
    with _unless_vacuumed():
        undone = _latest_publication(tables, stacks, named)
        scope = _scope_of(undone, stacks, named)
        rows = scope.inside(tables.read(BID_PRICES, undone.version - 1))
        standing = [
            each
            for name, stack in stacks.items()
            for each in stack
            if each < undone or not scope.covers(name)
        ]
        if not standing or (named and rows.isEmpty()):
            raise DataError(_NOTHING_EARLIER)
        undone_on = _as_of(scope.inside(tables.read(BID_PRICES)))
        with as_champion(job, _version_of(job, max(standing))):
            note, is_whole = rollback_note(undone, scope), scope.sql is None
            tables.write(BID_PRICES, rows, scope.sql, new_schema=is_whole, note=note)
    roll_controls_back(job, scope, undone_on)
    add_long_view(tables)
    job.result.notes += job.registry.notes
    job.result.notes.append("The last report still shows the prices that were undone.")
    job.result.gate = "the champion again"
    if named:
        job.result.gate = f"the champion; the prices of {a_few(scope.only or [])} went back"
    job.note_tables(BID_PRICES, CONTROLS, CONTROLS_HISTORY)


def _version_of(job: Context, publication: Publication) -> Version:
    registry, label = job.registry, model_of(publication, job.tables)
    try:
        return registry.version(*label)
    except ConfigError:
        raise ConfigError(
            f"Nothing was rolled back: the model {registry.name} at {registry.registry_uri} lacks "
            f"the earlier prices' version {label.number}, from the MLflow run {label.run_id}. "
            "Check mlflow.tracking_uri and mlflow.model_name. If that version is lost, price "
            "again with another: ddbp publish CONF --version N"
        ) from None


def _as_of(prices: DataFrame) -> dt.date | None:
    return prices.select(F.max("as_of")).collect()[0][0] if "as_of" in prices.columns else None


def _latest_publication(tables: Tables, stacks: Stacks, named: list[str] | None) -> Publication:
    """The latest that stands for any of the `named` resources, or for any at all."""
    candidates = {each for name in named or stacks for each in stacks[name] if each.version > 0}
    for each in sorted(candidates, reverse=True):
        if not named or each.names_its_resources or _priced_any(tables, each, named):
            return each
    raise DataError(_NOTHING_EARLIER)


def _priced_any(tables: Tables, publication: Publication, named: list[str]) -> bool:
    rows = Scope(only=named).inside(tables.read(BID_PRICES, publication.version))
    return not rows.where(F.col("run_id") == model_of(publication, tables).run_id).isEmpty()


def _scope_of(publication: Publication, stacks: Stacks, named: list[str] | None) -> Scope:
    """The resources for which it stands, among the `named` ones if there are any."""
    covered = {name for name in named or stacks if publication in stacks[name]}
    if OTHERS in covered:
        return Scope(held=frozenset(str(name) for name in stacks.keys() - covered))
    return Scope(only=sorted(map(str, covered)))


@contextmanager
def _unless_vacuumed() -> Iterator[None]:
    try:
        yield
    except (PySparkException, Py4JError) as error:
        if not is_missing_version(error):
            raise
        raise DataError(
            "The earlier prices were vacuumed, so nothing was rolled back. To price again with an "
            "earlier model: ddbp publish CONF --version N"
        ) from None
