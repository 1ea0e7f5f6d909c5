"""Nights that keep the champion, under `model.retrain_every_days`."""

from pathlib import Path

import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import load_config
from ddbp_spark.registry.models import Registry
from tests import nightly
from tests.nightly import night
from tests.support import stored

pytestmark = pytest.mark.long


def tonight(folder, number, every=3):
    model = {"kind": "mean", "retrain_every_days": every}
    return nightly.tonight(folder, number, model=model, overbooking={"denied_cost": 400})


def live(config):
    prices = stored(config, "bid_prices")
    return {*zip(prices["model_version"], prices["as_of"], strict=True)}


def test_nights_between_trainings_publish_with_the_champion(spark, tmp_path):
    assert ddbp_spark.run(tonight(tmp_path, 0, every=1), spark).training_due is None

    config = tonight(tmp_path, 1)
    output = Path(config["output"])
    before = nightly.files(output)
    assert ddbp_spark.run(config, spark, dry_run=True).kept == "1"
    assert nightly.files(output) == before

    # The first attempt publishes, and then fails to write its report.
    (output / ".report.html").mkdir()
    with pytest.raises((OSError, ddbp_spark.SetupError)):
        ddbp_spark.run(config, spark)
    assert live(config) == {("1", night(1))}
    (output / ".report.html").rmdir()
    spark.sql(f"VACUUM delta.`{output / 'observations'}`")
    result = ddbp_spark.run(config, spark)
    assert (result.kept, result.model_version, result.training_due) == ("1", "1", night(3))
    assert stored(config, "observations")["departure"].max() == night(0)
    export = nightly.export(1)
    on_hand = export["cancelled_at"].isna() & (export["departure"] >= night(1))
    controls = stored(config, "controls")
    assert controls["expected_shows"].sum() < controls["held"].sum() == on_hand.sum()

    registry = Registry(load_config(config), read_only=True)
    assert registry.latest().number == "1"
    experiment = registry.client.get_experiment_by_name("ddbp").experiment_id
    run = registry.client.search_runs([experiment])[0]
    assert (run.info.run_name, run.data.params["kept_version"]) == ("keep", "1")

    kept = stored(config, "bid_prices")
    ddbp_spark.rollback(config, spark)
    assert live(config) == {("1", night(0))}
    ddbp_spark.publish(config, spark)
    pd.testing.assert_frame_equal(stored(config, "bid_prices"), kept)

    # A model of `train` is as old as the history of night 1, and is kept past the first's date.
    config = tonight(tmp_path, 3)
    assert ddbp_spark.train(config, spark).training_due == night(4)
    assert ddbp_spark.run(config, spark, dry_run=True).kept == "2"

    ddbp_spark.observe(config, spark)
    result = ddbp_spark.run(config, spark)
    assert (result.kept, result.model_version, result.training_due) == (None, "3", night(6))
    assert "`ddbp observe`, or a run that did not finish, changed" in str(result)
