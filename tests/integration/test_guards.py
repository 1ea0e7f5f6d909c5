"""Accidents are held, and real change passes. Each test starts from a copy of one good night."""

import shutil
from contextlib import nullcontext
from pathlib import Path

import mlflow
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import GateError
from ddbp_spark.cli import main
from tests import nightly
from tests.nightly import export, files, levels, live_state, night, tonight
from tests.support import saved, stored

FEEDBACK = {"feedback": {"alpha": 100}}


@pytest.fixture(scope="module")
def good_night(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("good_night")
    ddbp_spark.run(tonight(folder, model={}), spark)
    return folder / "out"


@pytest.fixture
def folder(good_night, tmp_path):
    shutil.copytree(good_night, tmp_path / "out")
    return tmp_path


def rows_of(resource, config, table):
    return stored(config, table).query("resource == @resource").reset_index(drop=True)


def test_a_broken_feed_changes_nothing_and_the_next_clean_run_passes(spark, folder, capsys):
    config = tonight(folder, 1, model={})
    before, level = live_state(config), levels(config)
    for accident, check in ((nightly.half_lost, "volume"), (nightly.all_free, "fare level")):
        with pytest.raises(GateError, match=rf"(?s){check}, A: .* against .*--accept") as caught:
            ddbp_spark.run(tonight(folder, 1, accident(export(1)), model={}), spark)
        assert caught.value.result.published is None
    with pytest.raises(SystemExit, match="3"):
        main(["run", saved(tonight(folder, 1, nightly.in_cents(export(1)), model={}), folder)])
    assert "fare level, A" in capsys.readouterr().err
    assert live_state(config) == before

    result = ddbp_spark.run(tonight(folder, 1, model={}), spark)
    assert (result.rebuilt, result.model_version, result.held) == (4, "2", {})
    assert levels(config).tolist() == pytest.approx(level.tolist(), rel=0.03)


def test_one_resource_is_held_and_the_others_are_published(spark, folder):
    config = tonight(folder, 1, nightly.loaded_twice(export(1)), model={})
    before = {name: rows_of("B", config, name) for name in ("observations", "bid_prices")}
    with pytest.raises(GateError, match="1 of 4 resources are held") as caught:
        ddbp_spark.run(config, spark)
    result = caught.value.result
    for name, rows in before.items():
        pd.testing.assert_frame_equal(rows_of("B", config, name), rows)
    versions = stored(config, "bid_prices").groupby("resource")["model_version"].max()
    assert versions.to_dict() == {"A": "2", "B": "1", "C": "2", "D": "2"}

    assert ([*result.held], result.published) == (["B"], 3 * nightly.DAYS_AHEAD)
    assert "Held     B: duplicates" in str(result)
    assert "1 resources keep their last good" in Path(result.report).read_text()
    run = mlflow.MlflowClient(result.tracking_uri).get_run(result.run_id)
    assert (run.data.tags["ddbp.outcome"], run.data.metrics["held_resources"]) == ("partly held", 1)

    caught_up = ddbp_spark.observe(tonight(folder, 2, model={}), spark)
    assert caught_up.rebuilt == 4 + 1


def test_a_mistyped_alpha_is_held_until_it_is_accepted(spark, folder):
    config = tonight(folder, 1, model={}, feedback={"alpha": 1})
    before, level = live_state(config), levels(config)
    with pytest.raises(GateError, match=r"prices, A: .* would add up to .* against 8\d\d"):
        ddbp_spark.run(config, spark)
    assert live_state(config) == before

    # It stays held when every live departure has flown.
    with pytest.raises(GateError, match="prices, A"):
        ddbp_spark.train(config | {"as_of": night(nightly.DAYS_AHEAD + 5)}, spark)

    accepted = ddbp_spark.run(config, spark, accept=True)
    assert "Accepted: prices, A" in str(accepted)
    assert (levels(config) / level - 1).to_dict() == pytest.approx(accepted.moves, abs=0.05)
    assert max(accepted.moves.values()) < -0.5


@pytest.mark.long
def test_the_registered_model_keeps_the_alpha_of_a_held_resource(spark, folder):
    ddbp_spark.run(tonight(folder, 0, model={}, **FEEDBACK), spark)
    config = tonight(folder, 1, model={}, feedback={"alpha": 100, "alpha_by_resource": {"C": 1}})
    with pytest.raises(GateError, match="prices, C") as caught:
        ddbp_spark.run(config, spark)
    assert caught.value.result.rebuilt == 3
    assert rows_of("C", config, "observations")["departure"].max() == night(-1)
    version = mlflow.MlflowClient(caught.value.result.tracking_uri).get_model_version_by_alias(
        "bid_prices", "champion"
    )
    asked = {"resource": "C", "departure": pd.Timestamp(night(24)), "lead_time": 20}
    served = mlflow.pyfunc.load_model(version.source).predict(
        pd.DataFrame(asked | {"remaining_capacity": range(1, nightly.CAPACITY + 1)})
    )
    assert int(version.version) == 3
    assert served["bid_price"].sum() == pytest.approx(levels(config)["C"], rel=0.03)


def test_a_dry_run_writes_nothing_and_real_change_passes(spark, folder):
    frame = export(1)
    frame["price"] *= 1.1
    first_day = frame[(frame["resource"] == "A") & (frame["departure"] == night(0))][:3]
    frame = pd.concat([frame, first_day.assign(resource="new")]).assign(distance=1.0)
    config = tonight(folder, 1, frame, model={}, proration="distance")
    before, level = files(config["output"]), levels(config)

    preview = ddbp_spark.run(config, spark, dry_run=True)
    assert files(config["output"]) == before
    assert preview.moves == pytest.approx(dict.fromkeys("ABCD", 0.1), abs=0.03)
    assert "nothing was written" in str(preview)

    result = ddbp_spark.run(config, spark)
    assert (result.rebuilt, result.published) == (preview.rebuilt, preview.published)
    assert levels(config).tolist() == pytest.approx([*level * 1.1, level.mean() * 1.1], rel=0.1)


def test_a_first_run_holds_what_the_data_alone_gives_away(spark, tmp_path):
    config = tonight(tmp_path, 0, nightly.all_free(export()))
    with pytest.raises(GateError, match="would be held"):
        ddbp_spark.run(config, spark, dry_run=True)
    assert not (tmp_path / "out").exists()

    config = tonight(tmp_path, 0, nightly.loaded_twice(export()))
    with pytest.raises(GateError, match="duplicates, B"):
        ddbp_spark.observe(config, spark)
    assert set(stored(config, "observations")["resource"]) == set("ACD")
    with pytest.raises(GateError, match="without feedback"):
        ddbp_spark.train(config | {"feedback": {"alpha": 1}}, spark)
    # The held resource has no observations, which does not make its name a typing error.
    feedback = {"alpha": 100, "alpha_by_resource": {"B": 90}}
    with pytest.raises(GateError, match="1 of 4 resources would be held"):
        ddbp_spark.run(config | {"feedback": feedback}, spark, dry_run=True)


@pytest.mark.long
def test_with_displacement_a_mended_resource_catches_up_while_another_is_held(spark, tmp_path):
    def observe(number, *doubled):
        frame = export(number)
        for name in doubled:
            frame = nightly.loaded_twice(frame, name)
        config = tonight(tmp_path, number, frame, proration="displacement", guards=half)
        with pytest.raises(GateError) if doubled else nullcontext():
            ddbp_spark.observe(config, spark)
        return stored(config, "observations").groupby("resource")["departure"].nunique().tolist()

    half = {"max_held_share": 0.5}
    observe(0)
    assert observe(9, "B", "C") == [99, 90, 90, 99]
    assert observe(10, "C") == [100, 100, 90, 100]
