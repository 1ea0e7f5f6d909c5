"""A Delta table's files tell which dates changed, and a night still equals a rebuild."""

import pandas as pd
import pytest
from pyspark.sql import functions as F

import ddbp_spark
from ddbp_spark.pipeline.changes import bookings as booking_changes
from tests.integration.test_nightly import ago, itineraries
from tests.support import AS_OF, stored


class Business:
    """A table with a file for each departure date or two, and a night's check."""

    def __init__(self, spark, folder, monkeypatch, **properties):
        self.spark, self.table = spark, f"delta.`{folder / 'bookings'}`"
        self.config = {
            "bookings": {"source": str(folder / "bookings")},
            "capacity": 8,
            "as_of": AS_OF,
            "output": str(folder / "out"),
        }
        rows = spark.createDataFrame(itineraries()).withColumn("departure", F.to_date("departure"))
        rows = rows.withColumn("other_price", F.col("price") + 7)
        writer = rows.repartitionByRange(36, "departure").write.format("delta")
        writer.options(**properties).save(str(folder / "bookings"))

        self._hashed, digests_of = [], booking_changes.digests_of
        monkeypatch.setattr(booking_changes, "REMEMBERED_FROM_ROWS", 1)
        monkeypatch.setattr(
            booking_changes,
            "digests_of",
            lambda *given: self._hashed.append(1) or digests_of(*given),
        )
        ddbp_spark.observe(self.config, spark)

    def change(self, *statements):
        for statement in statements:
            self.spark.sql(statement.format(self.table)).collect()

    def night(self, **bookings):
        """Returns the departures that it rebuilt, and whether it hashed the rows' contents."""
        self._hashed.clear()
        nightly = self.config | {"bookings": self.config["bookings"] | bookings}
        full = nightly | {"output": f"{nightly['output']}_full", "incremental": False}
        found, expected = (ddbp_spark.observe(c, self.spark, accept=True) for c in (nightly, full))
        assert found.rows == expected.rows
        for table in ("observations", "departures"):
            pd.testing.assert_frame_equal(stored(nightly, table), stored(full, table))
        return found.rebuilt, bool(self._hashed)


def test_an_append_an_update_and_a_deletion_are_found_from_the_files(spark, tmp_path, monkeypatch):
    business = Business(spark, tmp_path, monkeypatch)
    business.change(
        # A second leg halves the share of an old booking, in a file that stays.
        f"INSERT INTO {{}} VALUES ('local20', 'C', DATE '{ago(12)}', 11, 70.0, 1, 0.0)",
        "UPDATE {} SET price = 5 WHERE booking_id = 'local40'",
        "DELETE FROM {} WHERE booking_id = 'local60'",
    )
    assert business.night() == (4, False)


@pytest.mark.long
def test_a_restore_that_only_swaps_which_rows_are_deleted(spark, tmp_path, monkeypatch):
    business = Business(spark, tmp_path, monkeypatch, **{"delta.enableDeletionVectors": "true"})
    business.change("DELETE FROM {} WHERE booking_id = 'local40'")
    assert business.night()[0] == 1
    business.change(
        "RESTORE TABLE {} TO VERSION AS OF 0", "DELETE FROM {} WHERE booking_id = 'stay40'"
    )
    assert business.night()[0] == 1 + 3


@pytest.mark.long
def test_the_contents_decide_where_the_files_cannot(spark, tmp_path, monkeypatch):
    business = Business(spark, tmp_path, monkeypatch)
    business.change("OPTIMIZE {}")
    assert business.night() == (0, True)
    assert business.night() == (0, False)
    rebuilt, hashed = business.night(columns={"price": "other_price"})
    assert rebuilt > 200 and hashed
    for _ in range(2):
        assert business.night(columns={"price": "other_price + 0"}) == (0, True)


@pytest.mark.long
def test_columns_that_swap_their_names_change_no_file(spark, tmp_path, monkeypatch):
    business = Business(spark, tmp_path, monkeypatch, **{"delta.columnMapping.mode": "name"})
    business.change(
        "ALTER TABLE {} RENAME COLUMN price TO old_price",
        "ALTER TABLE {} RENAME COLUMN other_price TO price",
    )
    rebuilt, hashed = business.night()
    assert rebuilt > 200 and hashed


@pytest.mark.long
def test_a_filter_that_swaps_two_rows_of_one_file(spark, tmp_path, monkeypatch):
    business = Business(spark, tmp_path, monkeypatch)
    business.change(
        "INSERT INTO {} SELECT /*+ COALESCE(1) */ * FROM VALUES "
        f"('one', 'C', DATE '{ago(12)}', 11, 70.0, 1, 0.0), "
        f"('other', 'C', DATE '{ago(12)}', 11, 90.0, 1, 0.0)"
    )
    for fraud in ("one", "other"):
        spark.sql(f"CREATE OR REPLACE TEMP VIEW fraud AS SELECT '{fraud}' AS id")
        rebuilt, hashed = business.night(where="booking_id NOT IN (SELECT id FROM fraud)")
    assert (rebuilt, hashed) == (1, True)
