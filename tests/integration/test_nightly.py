"""The change plan. Only large histories use its memos, which are here tried on small ones."""

import datetime as dt
import logging
import shutil

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable

import ddbp_spark
from ddbp_spark.model import examples
from ddbp_spark.pipeline.changes import bookings as booking_changes
from ddbp_spark.pipeline.changes import fingerprints
from ddbp_spark.pipeline.changes.memo import CELLS_MEMO
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS, Tables
from ddbp_spark.pipeline.steps.fitting import pool_observations
from tests.support import AS_OF, FORMAT_1, bookings, config_for, stored


def ago(days):
    return str(AS_OF - dt.timedelta(days))


def itineraries():
    """On each date: a local booking, a stay of three nights, and a connection to two days on."""
    rows = []
    for back in range(-2, 70):
        rows += [
            (f"local{back}", "A", ago(back), 3, 50.0 + back, 1),
            (f"stay{back}", "B", ago(back), 8, 300.0 + back, 3),
            (f"link{back}", "A", ago(back), 9, 200.0 + back, 1),
            (f"link{back}", "C", ago(back - 2), 11, 200.0 + back, 1),
        ]
    columns = ["booking_id", "resource", "departure", "lead_time", "price", "nights"]
    return pd.DataFrame(rows, columns=columns)


def test_a_night_that_reads_only_the_changed_dates_equals_a_full_rebuild(
    spark, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(booking_changes, "REMEMBERED_FROM_ROWS", 1)
    monkeypatch.setattr(logging.getLogger("ddbp_spark"), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, "ddbp_spark")
    frame, settings = itineraries(), {"bookings": {"max_reject_share": 0.1}}

    def leg(booking, resource):
        return (frame["booking_id"] == booking) & (frame["resource"] == resource)

    frame.loc[leg("link60", "A"), "departure"] = "unreadable"
    frame.loc[leg("link65", "C"), "price"] = -1.0
    ddbp_spark.observe(config_for(tmp_path, frame, as_of=ago(1), **settings), spark)

    frame.loc[leg("link60", "A"), "departure"] = ago(60)  # brings back its other leg
    frame.loc[leg("link50", "A"), "price"] = -1.0  # has its other leg rejected
    frame.loc[leg("stay40", "B"), "nights"] = 1
    frame = frame[~leg("link30", "C")]  # leaves the whole fare to the other leg
    frame.loc[1000] = ("local20", "C", ago(12), 11, 70.0, 1)  # halves an old booking's share
    nightly = config_for(tmp_path, frame, **settings)
    full = nightly | {"output": str(tmp_path / "full"), "incremental": False}
    found, expected = ddbp_spark.observe(nightly, spark), ddbp_spark.observe(full, spark)

    assert "dates changed, or link to one that did" in caplog.text
    assert (found.rows, found.notes) == (expected.rows, expected.notes)
    # The new date's three departures, and those left with bookings by the five edits above.
    assert (found.rows.rejected, found.rebuilt) == (4, 3 + 2 + 1 + 3 + 1 + 2)
    for table in ("observations", "departures", "rejects"):
        pd.testing.assert_frame_equal(stored(nightly, table), stored(full, table))

    # No booking changes now, so the legs that Algorithm 1 needs are not at hand.
    wider = {"capacity": {"A": 1, "B": 8, "C": 8}}
    assert ddbp_spark.observe(nightly | wider, spark).rebuilt == 69
    ddbp_spark.observe(full | wider, spark)
    pd.testing.assert_frame_equal(stored(nightly, "observations"), stored(full, "observations"))
    assert len(DeltaTable(tmp_path / "out" / "observations").file_uris()) <= 2


def test_pooling_only_the_changed_cells_equals_pooling_them_all(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "MAX_CELLS", 100)  # three weeks to a cell
    frame = bookings(days=140, per_day=3)
    tables = Tables(spark, str(tmp_path / "out"))
    config = config_for(tmp_path, frame, as_of=ago(1), model={})

    def pooled(remembered_in):
        plan = ChangePlan(ddbp_spark.load_config(config | {"as_of": AS_OF}), remembered_in)
        with Cache() as cache:
            found = pool_observations(tables.read(OBSERVATIONS), plan, cache)
            found.store()
        return found

    ddbp_spark.observe(config, spark)
    assert pooled(tables).pooling.weeks == 3

    frame.loc[300, "price"] += 1
    frame = frame[frame["departure"] != AS_OF - dt.timedelta(90)]
    ddbp_spark.observe(config_for(tmp_path, frame), spark)
    expected = pooled(None).examples
    for _ in range(2):
        remembered = pooled(tables)
        assert remembered.changes.kept is not None
        found = remembered.examples
        pd.testing.assert_frame_equal(found.cells, expected.cells)
        np.testing.assert_array_equal(found.targets, expected.targets)
    assert tables.version(CELLS_MEMO) == 1
    revenue = np.einsum("ck,ck,c", found.targets[:, 0], found.widths, found.cells["count"])
    best = frame.sort_values("price").groupby(["resource", "departure"]).tail(8)
    assert revenue == pytest.approx(best["price"].sum())


def test_a_new_version_of_the_method_rebuilds_the_stored_observations(spark, tmp_path, monkeypatch):
    shutil.copytree(FORMAT_1, tmp_path / "out")
    monkeypatch.setattr(fingerprints, "METHOD_VERSION", fingerprints.METHOD_VERSION + 1)
    result = ddbp_spark.observe(config_for(tmp_path), spark)
    assert result.rebuilt == result.departures == 80
