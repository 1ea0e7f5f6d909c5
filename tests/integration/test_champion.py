"""Registries that do not know the live prices, and retries.

The first tests take each step's decisions on a real store with no JVM. The last run the whole job.
"""

import shutil
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

import ddbp_spark
from ddbp_spark import ConfigError, GateError, SetupError
from ddbp_spark.guards.holds import Holds
from ddbp_spark.pipeline.runtime.lease import LAPSE_SECONDS, Lease
from ddbp_spark.pipeline.runtime.tables import Tables
from ddbp_spark.pipeline.steps import reporting
from ddbp_spark.pipeline.steps.champion import champion_to_beat
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.publishing import as_champion
from ddbp_spark.pipeline.steps.retrying import register_once
from ddbp_spark.registry.models import Registry
from ddbp_spark.registry.version import Label
from tests import nightly
from tests.browser import chromium
from tests.browser import opened as opened_page
from tests.integration.test_registry import ESTIMATOR, config_of, opened, original, out, train
from tests.nightly import export, tonight
from tests.support import config_for, stored

__all__ = ["original", "out"]
OTHER_MODEL = replace(ESTIMATOR, trained_before=ESTIMATOR.trained_before + 1)


@contextmanager
def command(out, live=None, attempt=None):
    """A command's context, as if the `live` model's prices were published."""
    registry = Future()
    registry.set_result(opened(out))
    application, number = attempt or ("local-1", None)
    spark = SimpleNamespace(conf={"spark.app.id": application, "spark.app.attempt.id": number})
    with ExitStack() as stack:
        job = Context(
            "run", spark, config_of(out), None, None, None, registry, Holds(0.25), False, stack
        )
        job.live_model = live
        yield job


def verdict(out, live):
    """The champion's number, or why the run is held."""
    with command(out, live) as job:
        champion = champion_to_beat(job)
    assert job.holds.stop_the_run == (champion is None)
    return champion.number if champion else job.holds.findings[0].detail


def label_of(version):
    return Label(version.number, version.run_id)


def registered(out, model=ESTIMATOR, ending="passed", **settings):
    """The version of a command that ends so."""
    with suppress(OSError, GateError), command(out, **settings) as job:
        version = register_once(job, model, None)
        job.registry.tag(job.run_id, {"ddbp.outcome": "held" if ending == "held" else "passed"})
        if ending in ("failed", "held"):
            raise OSError if ending == "failed" else GateError("held")
    if ending == "killed":
        job.registry.client.update_run(job.run_id, "RUNNING")
    return version.number


def test_a_registry_that_lacks_the_live_model_holds_the_run(out):
    first = label_of(opened(out).champion())
    assert verdict(out, first) == "1"
    assert verdict(out, Label("1", "elsewhere")).endswith("has another model under that number")
    assert verdict(out, Label("7", "elsewhere")).endswith("has no such version")
    opened(out).client.delete_registered_model_alias("bid_prices", "champion")
    assert verdict(out, first).endswith("has no champion")


def test_the_champion_may_be_ahead_of_the_table_whose_version_may_be_deleted(out):
    first, registry = label_of(opened(out).champion()), opened(out)
    train(out)  # with no tags, as by the first release
    assert verdict(out, first) == "2"
    registry.client.delete_model_version("bid_prices", "1")
    assert verdict(out, first) == "2"
    registry.promote(registered(out, live=first))
    assert verdict(out, first) == "3"
    assert verdict(out, Label("1", "elsewhere")).endswith("has no such version")


def test_a_training_that_was_accepted_vouches_for_the_strangers_prices(out):
    stranger = Label("1", "elsewhere")
    opened(out).promote(registered(out, live=stranger))
    assert verdict(out, stranger) == "2"


def test_a_champion_whose_files_are_gone_holds_the_run(out):
    live = label_of(opened(out).champion())
    shutil.rmtree(out / "mlartifacts")
    assert "files of the champion, version 1" in verdict(out, live)


@pytest.mark.parametrize(
    ("ending", "expected"), [("passed", "34"), ("held", "34"), ("failed", "23"), ("killed", "23")]
)
def test_only_a_run_that_died_or_failed_is_taken_up_and_only_once(out, ending, expected):
    assert registered(out, ending=ending) == "2"
    assert registered(out) + registered(out) == expected


def test_another_model_is_no_retry(out):
    assert registered(out, ending="killed") + registered(out, OTHER_MODEL) == "23"


def test_a_version_is_taken_up_though_its_run_died_before_it_set_the_alias(out):
    registered(out, ending="killed")
    opened(out).nominate("1", {})
    assert registered(out) == "2"
    aliases = opened(out).client.get_registered_model("bid_prices").aliases
    assert str(aliases["challenger"]) == "2"


def test_a_later_attempt_of_an_application_takes_up_even_a_held_version(out):
    attempts = [("app_1", "1"), ("app_1", "2"), ("app_1", "2"), ("app_2", "1")]
    assert [registered(out, ending="held", attempt=each) for each in attempts] == [*"2234"]


def test_a_writer_whose_lease_lapsed_leaves_its_heirs_champion(out):
    own = train(out)
    with command(out) as job:
        job.tables = Tables(job.spark, "main.rm")
        job.tables.lease = lease = Lease(None)
        lease._renewed = time.time()
        with pytest.raises(SetupError, match="writes no more"), as_champion(job, own):
            lease._renewed -= LAPSE_SECONDS
            heirs = train(out)
            job.tables.require_sole_writer()
        assert job.registry.champion_number() == heirs.number

        with pytest.raises(SetupError, match="writes no more"), as_champion(job, own):
            pass
        assert job.registry.champion_number() == heirs.number


def versions(config):
    return "".join(stored(config, "bid_prices").groupby("resource")["model_version"].max())


@pytest.mark.parametrize("name", ["run", "train", "publish", "rollback", "vacuum"])
def test_a_catalog_output_with_no_store_is_refused_before_anything_is_made(
    spark, tmp_path, monkeypatch, name
):
    config = config_for(tmp_path, output="spark_catalog.no_store")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match=r"Set mlflow\.tracking_uri"):
        getattr(ddbp_spark, name)(config, spark)
    assert [each.name for each in tmp_path.iterdir()] == ["bookings.parquet"]
    assert not spark.catalog.databaseExists("no_store")


@pytest.mark.long
def test_a_lost_store_holds_every_command_until_one_run_is_accepted(spark, tmp_path):
    config = config_for(tmp_path)
    for _ in range(2):
        ddbp_spark.run(config, spark)
    (tmp_path / "out" / "mlflow.db").unlink()
    before = nightly.live_state(config)
    for held in (ddbp_spark.run, ddbp_spark.train, ddbp_spark.publish):
        with pytest.raises(GateError, match=r"(?s)of version 2, .* no champion.*--accept"):
            held(config, spark)
    assert nightly.live_state(config) == before

    only_a = config | {"resources": ["A"]}
    assert "Accepted: registry" in str(ddbp_spark.run(only_a, spark, accept=True))
    assert versions(config) == "12"
    # The new store's versions 1 and 2 are not those of the earlier prices.
    assert "same model as version 1" in ddbp_spark.run(only_a, spark).gate
    ddbp_spark.rollback(only_a, spark)
    with pytest.raises(ConfigError, match=r"Nothing was rolled back: .* version 2"):
        ddbp_spark.rollback(only_a, spark)
    assert (versions(config), nightly.champion(config)) == ("12", "1")


@pytest.mark.long
def test_a_retry_repeats_neither_a_warm_started_version_nor_its_publication(
    spark, tmp_path, monkeypatch
):
    def fail(*_):
        raise OSError("the driver's disk is full")

    settings = {"model": {"warm_start": True}}
    ddbp_spark.run(tonight(tmp_path, 0, **settings), spark)
    config = tonight(tmp_path, 1, **settings)
    earlier = stored(config, "controls").query("resource == 'A'").set_index("departure").bid_price
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        patch.setattr(reporting, "deliver", fail)
        ddbp_spark.run(config, spark)
    registry = Registry(ddbp_spark.load_config(config))
    assert (versions(config), registry.parameters_of("2")["warm"]) == ("2222", "True")

    retried = ddbp_spark.run(config, spark)
    assert "not registered again" in str(retried)
    assert (versions(config), registry.latest().number) == ("2222", "2")
    with chromium() as browser, opened_page(browser, retried.report) as page:
        page.locator("#matches").get_by_role("button", name="A", exact=True).click()
        expect(page.locator("#resource")).to_have_text("A")
        page.click(f"[data-date='{nightly.night(5)}']")  # its move is from last night, not tonight
        expect(page.locator("#remarks")).to_contain_text(f"{earlier[nightly.night(5)]:,.2f}")
    ddbp_spark.rollback(config, spark)
    assert (versions(config), nightly.champion(config)) == ("1111", "1")


@pytest.fixture
def set_attempt(spark):
    """Number the session's attempt, as Spark does on YARN."""
    keys = "spark.app.attempt.id", "spark.sql.legacy.setCommandRejectsSparkCoreConfs"
    spark.conf.set(keys[1], "false")
    yield partial(spark.conf.set, keys[0])
    for key in keys:
        spark.conf.unset(key)


@pytest.mark.long
def test_a_second_attempt_after_exit_code_3_is_held_with_the_same_version(
    spark, tmp_path, set_attempt
):
    config = tonight(tmp_path, 0, nightly.loaded_twice(export(0)))
    for attempt in "12":
        set_attempt(attempt)
        with pytest.raises(GateError, match="duplicates, B"):
            ddbp_spark.run(config, spark)
        assert versions(config) == "111"
