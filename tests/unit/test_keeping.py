"""When a night may keep the champion, and when it must train."""

import datetime as dt
from dataclasses import replace

import pytest

from ddbp_spark import ConfigError, load_config
from ddbp_spark.guards.prices import STEADY, basis_of
from ddbp_spark.registry.keeping import Champion, Record, Shape, reason_to_train, setting_hashes
from ddbp_spark.registry.parameters import as_parameters
from ddbp_spark.results import RunResult

MONDAY = dt.date(2026, 3, 2)
SHAPE = Shape([20, 7, 0], frozenset({"units"}), frozenset("AB"))
# Longer than a parameter of an MLflow run.
EXCLUDE = [{"resource": f"flight {number}"} for number in range(50)]


def config(*overrides, day=1, **settings):
    usual = {"bookings": {"source": "/in/monday.csv"}, "output": "/out", "exclude": EXCLUDE}
    usual |= {"as_of": MONDAY + dt.timedelta(day), "model": {"retrain_every_days": 7}}
    return load_config(usual | settings, overrides)


RECORD = Record(MONDAY, setting_hashes(config(day=0)), False, MONDAY, 0)
CHAMPION = Champion(RECORD, SHAPE, is_latest=True, is_finished=True, has_its_history=True)


def reason(tonight=None, history=SHAPE, accept=False, **champion):
    return reason_to_train(replace(CHAMPION, **champion), tonight or config(), history, accept)


def test_a_weekly_champion_is_kept_from_its_own_day_to_the_sixth_after():
    assert [day for day in range(-2, 10) if not reason(config(day=day))] == [0, 1, 2, 3, 4, 5, 6]
    assert RECORD.due(config()) == dt.date(2026, 3, 9)


def test_by_default_even_a_second_run_on_one_day_trains():
    assert reason(config(day=0, model={}))


def test_the_interval_is_at_least_a_day_and_may_be_endless():
    with pytest.raises(ConfigError, match="retrain_every_days"):
        config("model.retrain_every_days=0")
    assert reason(config("model.retrain_every_days=99999999999", day=5000)) is None


@pytest.mark.parametrize(
    "override",
    [
        *("model.retrain_every_days=3", "publish.days_ahead=9", "guards.price_change=2"),
        *("spark.master=local[1]", "gate.tolerance=1", "backtest.retrain_every_days=5"),
        *("output=/moved", "mlflow.experiment=other", "incremental=false"),
        *("bookings.source=/in/tuesday.csv", "bookings.max_reject_share=0.5", "model.seed=0"),
    ],
)
def test_a_setting_that_shapes_no_model_keeps_the_champion(override):
    assert reason(config(override)) is None


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("model.half_life_days=90", "model.half_life_days"),
        ("proration=distance", "proration"),
        ("capacity=12", "capacity"),
        ("feedback.alpha=50", "feedback"),
        ("overbooking.denied_cost=400", "overbooking"),
        ("cancellations=true", "cancellations"),
        ("availability=false", "availability"),
        ("schedule=/in/schedule.csv", "schedule"),
        ("resources=[A]", "resources"),
        ("bookings.where=price > 0", "bookings.where"),
    ],
)
def test_any_other_setting_trains_and_is_named(override, named):
    assert reason(config(override)) == f"{named} changed since the champion was trained"


def test_a_change_at_the_end_of_a_long_setting_is_seen():
    assert "exclude changed" in reason(config(exclude=[*EXCLUDE, {"resource": "A"}]))


def test_ignoring_a_column_is_a_change():
    bookings = {"source": "/in/monday.csv", "columns": {"quantity": None}}
    assert "bookings.columns changed" in reason(config(bookings=bookings))


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"accept": True}, "--accept"),
        ({"record": None}, "no earlier `ddbp run`"),
        ({"record": replace(RECORD, had_holds=True)}, "resources were held"),
        ({"record": replace(RECORD, release="0.9")}, "release 0.9"),
        ({"is_latest": False}, "rolled back"),
        ({"is_finished": False}, "trained the champion did not finish"),
        ({"has_its_history": False}, "changed the stored observations"),
        ({"history": replace(SHAPE, dcps=[21, 7, 0])}, "DCPs"),
        ({"history": replace(SHAPE, dimensions=frozenset({"weight"}))}, "dimensions"),
        ({"history": replace(SHAPE, resources=frozenset("ABC"))}, "lacks the history of C"),
    ],
)
def test_a_champion_that_may_not_suit_tonight_is_not_kept(facts, words):
    assert words in reason(**facts)


def test_a_resource_that_is_only_in_the_model_is_no_reason():
    assert reason(history=replace(SHAPE, resources=frozenset("A"))) is None


def test_a_record_fits_in_a_tag_and_any_other_text_is_none():
    assert len(RECORD.as_json()) < 5000
    assert Record.from_json(RECORD.as_json()) == RECORD
    assert [Record.from_json(text) for text in ("", "{}", "[]", '{"as_of": 3}')] == [None] * 4


def test_a_model_of_ddbp_train_is_as_old_as_the_stored_observations():
    wednesday = MONDAY + dt.timedelta(2)
    tuned = config("model.kind=mean", day=5)
    record = replace(RECORD, observed_on=wednesday).after_train(tuned, had_holds=False)
    assert record.as_of == wednesday
    assert reason(tuned, record=record) is None
    assert "model.kind changed" in reason(config(day=5), record=record)


@pytest.mark.parametrize("override", ["proration=distance", "model.seed=1", "feedback.alpha=50"])
def test_ddbp_train_does_not_vouch_for_observations_of_other_settings(override):
    assert RECORD.after_train(config(override), had_holds=False) is None


def test_the_interval_gives_no_leeway_in_the_price_guard():
    assert basis_of(as_parameters(config(model={})), as_parameters(config()), False) == STEADY


def test_the_summary_says_what_was_kept_and_until_when():
    result = RunResult(model_kind="mean", dcps=[7, 0], kept="3", training_due=MONDAY)
    assert str(result).splitlines() == [
        "Kept     version 3, with no training: mean, on 2 DCPs",
        "         training is next due on 2026-03-02",
    ]
