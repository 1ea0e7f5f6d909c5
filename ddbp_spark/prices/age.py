"""The date as of which rows were published.

A row carries it in `as_of`. Rows of the first release do not, but most of its commits have a note
with that date and the model's run. The latest commit alone would not do: it may be a rollback, and
a resource that it left out keeps its older rows.
"""

import datetime as dt
from collections import defaultdict
from contextlib import suppress
from itertools import takewhile
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from ddbp_spark.prices.reader import TableReader, selection

if TYPE_CHECKING:
    from ddbp_spark.prices.publications import Publication

AS_OF = "as_of"
_COMMITS_SEARCHED = 100


def read_dated(prices: TableReader, columns: list[str], where: str) -> pa.Table:
    """Some rows, with `as_of` after the `columns`. It is null where it cannot be known."""
    stored = prices.stored("run_id", AS_OF)
    rows = prices.read([*columns, *stored], where)
    as_of = rows[AS_OF] if AS_OF in stored else pa.nulls(len(rows), pa.date32())
    if as_of.null_count and "run_id" in stored:
        as_of = pc.coalesce(as_of, _dates_from_notes(prices, rows, pc.is_null(as_of)))
    return rows.select(columns).append_column(AS_OF, as_of)


def oldest(dates: pa.Array | pa.ChunkedArray) -> dt.date | None:
    """The oldest date, or None if any is unknown, since that one may be older still."""
    return pc.min(dates, skip_nulls=False).as_py()


def _dates_from_notes(prices: TableReader, rows: pa.Table, undated: pa.Array) -> pa.Array:
    """For each of the rows, the date of the publication that wrote its resource, or null."""
    # It brings in the model's modules, which a look-up of dated rows need not wait for.
    from ddbp_spark.prices.publications import OTHERS, is_traceable, stacks_of

    stacks = stacks_of(list(takewhile(is_traceable, prices.commits(_COMMITS_SEARCHED))))
    if not any(each.as_of for stack in stacks.values() for each in stack):
        return pa.nulls(len(rows), pa.date32())
    # A publication replaces all rows of a resource, and prices no departure before its own date.
    # That tells apart the publications of one model.
    names = pc.unique(rows["resource"].filter(undated))
    whole = prices.read(["resource", "run_id", "departure"], selection(names.to_pylist()))
    firsts = whole.group_by(["resource", "run_id"]).aggregate([("departure", "min")])
    found: dict[str, list[dt.date | None]] = defaultdict(list)
    for each in firsts.to_pylist():
        dates = _publication_dates(stacks.get(each["resource"], stacks[OTHERS]), each["run_id"])
        possible = (day for day in dates if day <= each["departure_min"])
        found[each["resource"]].append(next(possible, None))
    by_name = [oldest(pa.array(found[name], pa.date32())) for name in names.to_pylist()]
    return pa.array(by_name, pa.date32()).take(pc.index_in(rows["resource"], names))


def _publication_dates(standing: list["Publication"], run_id: str) -> list[dt.date]:
    """Those of one run by the first release, which alone wrote undated rows. Newest first."""
    dates = []
    for each in reversed(standing):
        if each.model and each.model.run_id == run_id and not each.names_its_resources:
            with suppress(ValueError):  # someone else's note
                dates.append(dt.date.fromisoformat(str(each.as_of)))
    return dates
