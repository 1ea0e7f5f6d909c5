"""A night with restored demand and displacement equals a rebuild, though it redoes little."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.pipeline.changes import bookings as booking_changes
from ddbp_spark.pipeline.stages import displace
from ddbp_spark.pipeline.steps import displacing, packing
from tests.support import AS_OF, config_for, stored

pytestmark = pytest.mark.usefixtures("compiled")
DAYS, CAPACITY = 130, 6
# A night flight connects to B on the next day, so every date is linked to the one before.
ROUTES = ([("A", 0)], [("B", 0)], [("A", 0), ("B", 1)], [("C", 0)], [("B", 0), ("C", 0)])


def network(seed=0):
    """First come, first served. A tenth of the bookings cancel, and are not resold."""
    rng, rows, held = np.random.default_rng(seed), [], {}
    for back in range(-3, DAYS):
        day = AS_OF - dt.timedelta(back)
        for lead in sorted(rng.integers(5, 20, 14), reverse=True):
            route = ROUTES[rng.integers(len(ROUTES))]
            legs = [(name, day + dt.timedelta(later), lead + later) for name, later in route]
            if any(held.get(leg[:2], 0) >= CAPACITY for leg in legs):
                continue
            booking, fare = len(rows), float(rng.integers(50, 150) * len(legs))
            cancelled_at = day - dt.timedelta(4) if rng.random() < 0.1 else None
            for leg in legs:
                held[leg[:2]] = held.get(leg[:2], 0) + 1
                rows.append((booking, *leg, fare, cancelled_at))
    columns = ["booking_id", "resource", "departure", "lead_time", "price", "cancelled_at"]
    return pd.DataFrame(rows, columns=columns)


@pytest.fixture
def worked_out(monkeypatch):
    """Has small data treated as large, and lists the periods packed and the blocks displaced."""
    monkeypatch.setattr(booking_changes, "REMEMBERED_FROM_ROWS", 1)
    monkeypatch.setattr(displace, "LEGS_PER_BLOCK", 100)  # four days
    monkeypatch.setattr(displace, "MAX_ROUNDS", 2)  # few, so that their reach is used up
    found = {}

    def watch(module, name, place):
        function = getattr(module, name)

        def watched(*arguments):
            found[name] = found.get(name, 0) + len(arguments[place])
            return function(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(packing, "pack", 1)
    watch(displacing, "displace_fares", 2)
    return found


def assert_equals_a_rebuild(spark, config, worked_out):
    """Returns what the night worked out, as shares of what the rebuild did."""
    full = config | {"output": f"{config['output']}_full", "incremental": False}
    counts, results = [], []
    for each in (config, full):
        worked_out.clear()
        results.append(ddbp_spark.observe(each, spark, accept=True))
        counts.append(dict(worked_out))
    notes = ([note for note in each.notes if "Accepted" not in note] for each in results)
    assert next(notes) == next(notes)
    for table in ("observations", "departures"):
        pd.testing.assert_frame_equal(stored(config, table), stored(full, table), check_exact=True)
    return {name: counts[0].get(name, 0) / count for name, count in counts[1].items()}


def test_a_new_date_and_a_late_correction(spark, tmp_path, worked_out):
    frame = network()
    settings = {"capacity": CAPACITY, "sellout_correction": True, "proration": "displacement"}
    yesterday = AS_OF - dt.timedelta(1)
    earlier = frame[(frame["departure"] < yesterday) | (frame["booking_id"] % 3 > 0)]
    ddbp_spark.observe(config_for(tmp_path, earlier, as_of=yesterday, **settings), spark)

    corrected = frame.loc[frame["departure"] == AS_OF - dt.timedelta(110), "booking_id"].iloc[0]
    frame.loc[frame["booking_id"] == corrected, "price"] += 40
    config = config_for(tmp_path, frame, **settings)
    shares = assert_equals_a_rebuild(spark, config, worked_out)
    assert 0 < shares["pack"] < 0.25
    assert 0 < shares["displace_fares"] < 0.75
    assert stored(config, "observations")["completed"].map(np.any).any()


@pytest.mark.long
@pytest.mark.parametrize("proration", ["displacement", "equal"])
@pytest.mark.parametrize("has_ids", [True, False])
def test_nights_on_which_more_than_the_bookings_change(
    spark, tmp_path, worked_out, proration, has_ids
):
    frame = network(seed=1)
    if not has_ids:
        frame = frame.drop(columns="booking_id").assign(nights=1 + frame.index % 2)
    settings = {"capacity": CAPACITY, "sellout_correction": True, "proration": proration}
    ddbp_spark.observe(config_for(tmp_path, frame, **settings), spark)
    excluded = {"start": AS_OF - dt.timedelta(50), "end": AS_OF - dt.timedelta(45)}
    for change in ({"dcps": [20, 9, 0]}, {"exclude": [excluded]}, {"capacity": CAPACITY + 1}):
        settings |= change
        config = config_for(tmp_path, frame, **settings)
        # With more room nothing may sell out, and then not even a rebuild packs.
        assert assert_equals_a_rebuild(spark, config, worked_out).get("pack", 0) == 0
    later = frame[frame["departure"] > AS_OF - dt.timedelta(DAYS - 20)]
    assert_equals_a_rebuild(spark, config_for(tmp_path, later, **settings), worked_out)


@pytest.mark.long
def test_a_session_with_large_arrow_types_gives_the_same(spark, tmp_path):
    settings = {"capacity": CAPACITY, "sellout_correction": True, "proration": "displacement"}
    usual = config_for(tmp_path, network(), **settings)
    large = usual | {"output": str(tmp_path / "large")}
    ddbp_spark.observe(usual, spark)
    spark.conf.set("spark.sql.execution.arrow.useLargeVarTypes", "true")
    try:
        ddbp_spark.run(large, spark)
    finally:
        spark.conf.unset("spark.sql.execution.arrow.useLargeVarTypes")
    pd.testing.assert_frame_equal(stored(usual, "observations"), stored(large, "observations"))
