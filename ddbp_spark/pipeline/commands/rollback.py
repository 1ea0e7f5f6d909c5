"""`ddbp rollback`: undoes the latest publication, in the table and in the alias."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.runtime.failures import is_missing_version
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.publications import (
    OTHERS,
    Stacks,
    model_of,
    rollback_note,
    standing_publications,
)
from ddbp_spark.pipeline.steps.publishing import as_champion

_NOTHING_EARLIER = "There is no earlier publication to go back to."


def rollback(job: Context) -> None:
    """With `resources`, each of those goes back one publication, and the others stay.

    The champion becomes the model of the latest publication that still stands for any resource.
    """
    tables, named = job.tables, job.config.resources
    stacks = standing_publications(tables, named)
    scope = Scope(only=named) if named else _of_latest_publication(stacks)
    undone = {name: stack.pop() for name, stack in stacks.items() if scope.covers(name) and stack}
    standing = [stack[-1] for stack in stacks.values() if stack]
    if not (undone and standing) or min(undone.values()).version == 0:
        raise DataError(_NOTHING_EARLIER)

    tables.keep_old_versions(BID_PRICES)
    with _unless_vacuumed():
        if named:
            rows = _rows_before(
                tables, {name: undone[name].version for name in named if name in undone}
            )
            _check_all_have_rows(named, rows)
        else:
            rows = scope.inside(tables.read(BID_PRICES, max(undone.values()).version - 1))
        champion = job.registry.version(model_of(max(standing), tables))
        with as_champion(job, champion):
            is_whole = scope.sql is None
            tables.write(
                BID_PRICES, rows, scope.sql, new_schema=is_whole, note=rollback_note(scope)
            )
    job.result.gate = "the champion again"
    if named:
        job.result.gate = f"the champion; the prices of {a_few(named)} went back one publication"
    job.note_tables(BID_PRICES)


def _of_latest_publication(stacks: Stacks) -> Scope:
    """The resources whose prices are of the latest publication."""
    tops = {name: stack[-1] for name, stack in stacks.items() if stack}
    if not tops:
        raise DataError(_NOTHING_EARLIER)
    latest = max(tops.values())
    covered = {name for name, top in tops.items() if top == latest}
    if OTHERS in covered:
        return Scope(held=frozenset(str(name) for name in stacks.keys() - covered))
    return Scope(only=sorted(map(str, covered)))


def _rows_before(tables: Tables, published_in: dict[str, int]) -> DataFrame:
    """Each resource's rows as they were before the table's version that is given for it."""
    if not published_in:
        raise DataError(_NOTHING_EARLIER)
    resources = defaultdict(list)
    for name, version in published_in.items():
        resources[version].append(name)
    parts = (Scope(own).inside(tables.read(BID_PRICES, at - 1)) for at, own in resources.items())
    return reduce(lambda left, right: left.unionByName(right, allowMissingColumns=True), parts)


def _check_all_have_rows(named: list[str], rows: DataFrame) -> None:
    found = {row.resource for row in rows.select("resource").distinct().collect()}
    if absent := sorted(set(named) - found):
        raise DataError(f"There is no earlier publication of {a_few(absent)}. Check `resources`.")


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
