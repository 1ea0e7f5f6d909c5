"""Thirty nights of accidents, pauses, kills and rollbacks leave what a clean rebuild gives."""

import time

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import GateError
from tests import nightly
from tests.nightly import champion, export, let_time_pass, levels, night, tonight
from tests.support import kill_tree, stored
from tests.trials.test_crashes import launch

NIGHTS = 30
SETTINGS = {"model": {}, "feedback": {"alpha": 100}}


def with_moved_bookings(frame):
    """Every fifth booking was first made for a day earlier."""
    frame = frame.assign(booking_id=frame.index)
    moved = frame[(frame.index % 5 == 0) & (frame["departure"] > night(-80))]
    first_made = moved.assign(departure=moved["departure"] - pd.Timedelta(days=1))
    first_made["cancelled_at"] = nightly.booked_on(first_made)
    return pd.concat([frame, first_made])


def accidents(folder, number):
    """Each gives that night's export and settings."""

    def of_night(taken):
        return with_moved_bookings(export(taken))

    clean = of_night(number)
    last_day = clean[(clean["resource"] == "A") & (clean["departure"] == night(number - 1))]
    return {
        "clean": (clean, {}),
        "cents": (nightly.in_cents(clean), {}),
        "zero prices": (nightly.all_free(clean), {}),
        "half lost": (nightly.half_lost(clean), {}),
        "loaded twice": (nightly.loaded_twice(clean), {}),
        "vanished": (clean[clean["resource"] != "C"], {}),
        "alpha": (clean, {"feedback": {"alpha": 1}}),
        "stale": (of_night(number - 25), {}),
        "cut": (clean[nightly.booked_on(clean) >= night(-80)], {}),
        "early schedule": (clean, {"schedule": nightly.schedule(folder, -180, 160)}),
        "thin new route": (
            pd.concat([clean, last_day[:3].assign(resource="new", booking_id=None)]),
            {},
        ),
    }


def plan(rng):
    """Every accident once, and then each kind of event a few times, in a random order."""
    names = ["cents", "zero prices", "half lost", "loaded twice", "vanished", "alpha", "stale"]
    names += ["cut", "early schedule"]
    events = [*names, *rng.choice(names, 3), *["kill"] * 4, *["pause", "rollback"] * 3]
    events += ["clean"] * (NIGHTS - 3 - len(events))
    # The new route comes last, since it would rightly be missed on the night after.
    return ["clean", "clean", *map(str, rng.permutation(events)), "thin new route"]


def kill_a_run(config, folder, rng):
    stage = rng.choice(["Training", "Storing", "Storing", "Publishing"])
    job = launch(config, folder)
    assert any(line.startswith(stage) for line in job.stderr)
    time.sleep(rng.uniform(0, 2))
    kill_tree(job.pid)
    assert job.wait() != 0, "the run ended before it was killed"


def assert_only_whole_departures(config):
    """Each stored departure has what it earned in the end, with no gap in a resource's dates."""
    table = stored(config, "observations").query("lead_time == 20 and resource != 'new'")
    found = table.set_index(["resource", "departure"])["prices"].map(sum)
    standing = export(200).query("cancelled_at.isna()")
    earned = standing.groupby(["resource", "departure"])["price"].sum()
    assert found.tolist() == pytest.approx(earned[found.index].tolist())
    for _, dates in table.groupby("resource")["departure"]:
        assert (dates.max() - dates.min()).days + 1 == len(dates) >= 60


def test_thirty_nights(spark, tmp_path):
    rng, number, published = np.random.default_rng(0), 0, []
    for event in plan(rng):
        number += 1
        if event == "pause":
            number += 9
            let_time_pass(tmp_path / "out", 9)
        cases = accidents(tmp_path, number)
        frame, settings = cases.get(event, cases["clean"])
        config = tonight(tmp_path, number, frame, **SETTINGS | settings)
        before = levels(config) if published else None

        if event == "kill":
            kill_a_run(config, tmp_path, rng)
            assert levels(config).tolist() == pytest.approx(before.tolist(), rel=0.1)
            assert stored(config, "bid_prices")["model_version"].nunique() <= 2
        if event in cases.keys() - {"clean", "thin new route", "stale", "cut", "early schedule"}:
            with pytest.raises(GateError):
                ddbp_spark.run(config, spark)
        else:
            published.append(ddbp_spark.run(config, spark).model_version)
        if event == "rollback":
            ddbp_spark.vacuum(config, spark)
            ddbp_spark.rollback(config, spark)
            assert champion(config) == max(stored(config, "bid_prices")["model_version"], key=int)
            assert int(champion(config)) < int(published[-1])

        assert_only_whole_departures(config)
        if before is not None:
            move = (levels(config) / before.reindex(levels(config).index).fillna(before.mean())) - 1
            print(f"night {number}, {event}: the largest move is {move.abs().max():.1%}")
            assert move.abs().max() <= 0.1

    rebuilt = config | {"output": str(tmp_path / "rebuilt"), "incremental": False}
    ddbp_spark.run(rebuilt, spark)
    for name in ("observations", "departures", "rejects", "bid_prices"):
        found, expected = (
            stored(each, name).drop(columns=["model_version", "run_id"], errors="ignore")
            for each in (config, rebuilt)
        )
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
