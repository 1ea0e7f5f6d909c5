"""A release runs for two nights. Today's code reads what it left, runs a third, and rolls back.

Each fixture is one step, and depends on the step before. It records what it saw, so the tests
can run in any order, or alone.
"""

import datetime as dt
from dataclasses import asdict, dataclass

import mlflow
import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable

import ddbp_spark
from tests.support import AS_OF, stored
from tests.trials.released import businesses
from tests.trials.released.businesses import HUB_LEGS
from tests.trials.released.differences import assert_none, in_answers
from tests.trials.released.releases import TODAY, run_program

ONE_NIGHT_ONLY = ["continuous_pricing", "cargo"]
KEYS = ["resource", "departure", "lead_time"]


@dataclass
class State:
    """What an output folder holds, read without the product."""

    champion: str
    bid_prices: pd.DataFrame
    observations: pd.DataFrame
    departures: pd.DataFrame
    rejects: pd.DataFrame

    @classmethod
    def of(cls, folder):
        store = f"sqlite:///{folder}/out/mlflow.db"
        aliases = mlflow.MlflowClient(store, store).get_registered_model("bid_prices").aliases
        names = ("bid_prices", "observations", "departures", "rejects")
        tables = {name: stored({"output": folder / "out"}, name) for name in names}
        return cls(str(aliases["champion"]), **tables)


def assert_same_rows(then, now):
    """Today's table may have more columns."""
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6)


@pytest.fixture(scope="module")
def folder(release, tmp_path_factory):
    return tmp_path_factory.mktemp("upgrade")


@pytest.fixture(scope="module")
def live(release, folder):
    """Each business, after the release has published its prices."""
    first_night = businesses.airline(folder / "airline", night=0)
    live = {
        "airline": businesses.airline(folder / "airline", night=1),
        "continuous_pricing": businesses.continuous_pricing(folder / "continuous_pricing"),
        "cargo": businesses.cargo(folder / "cargo"),
    }
    configs = [business.config for business in (first_night, *live.values())]
    run_program("nightly", release, configs=configs)
    return live


@pytest.fixture(scope="module")
def left(live, folder):
    """Each business's state, as the release left it."""
    return {name: State.of(folder / name) for name in live}


@pytest.fixture(scope="module")
def first_prices(live, folder):
    """The airline's prices of the release's first night."""
    table = DeltaTable(folder / "airline" / "out" / "bid_prices", version=0)
    return table.to_pyarrow_dataset().to_table().to_pandas().sort_values(KEYS, ignore_index=True)


@pytest.fixture(scope="module")
def answers(release, live):
    """What the user's program gets from the release's code, and from today's."""
    asked = {name: asdict(business) for name, business in live.items()}
    return [run_program("user", tree, businesses=asked) for tree in (release, TODAY)]


@pytest.fixture(scope="module")
def third_night(folder):
    return businesses.airline(folder / "airline", night=2).config


@pytest.fixture(scope="module")
def next_run(left, first_prices, answers, third_night, folder, spark):
    """The result of today's run on one more day of data, and the state after it."""
    return ddbp_spark.run(third_night, spark), State.of(folder / "airline")


@pytest.fixture(scope="module")
def rollbacks(next_run, third_night, folder, spark):
    """The state after one rollback, and after a second."""
    states = []
    for _ in range(2):
        ddbp_spark.rollback(third_night, spark)
        states.append(State.of(folder / "airline"))
    return states


@pytest.mark.parametrize("way", ["library", "commands", "model"])
@pytest.mark.parametrize("name", ["airline", *ONE_NIGHT_ONLY])
def test_a_users_program_gets_the_same_answers(answers, name, way):
    then, now = (each[name] for each in answers)
    assert then["library"]["whole request"]["bid_price"] > 0
    assert max(then["model"]["bid_price"]) > 0
    assert_none(in_answers(then[way], now[way]))


def test_spark_reads_the_same_prices(live, left, answers, folder, spark):
    name = "continuous_pricing"
    output = folder / name / "out"
    requests = pd.DataFrame(live[name].requests).reset_index(names="request_id")
    quoted = ddbp_spark.quote_requests(spark.createDataFrame(requests), output)
    prices = [row.bid_price for row in quoted.orderBy("request_id").collect()]
    assert prices == pytest.approx(answers[0][name]["library"]["lookup"])

    rows = ddbp_spark.long_view(output, spark).orderBy(*KEYS, "remaining_capacity").collect()
    expected = np.concatenate(left[name].bid_prices["bid_prices"])
    assert [row.bid_price for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize("name", ONE_NIGHT_ONLY)
def test_publishing_the_releases_champion_again_gives_its_prices(
    live, left, answers, folder, spark, name
):
    assert ddbp_spark.publish(live[name].config, spark).published > 0
    assert_same_rows(left[name].bid_prices, State.of(folder / name).bid_prices)


def test_the_next_run_builds_only_the_new_departures(left, next_run):
    result, state = next_run
    is_new = state.observations["departure"] == AS_OF + dt.timedelta(1)
    assert set(state.observations[is_new]["resource"]) == set(HUB_LEGS)
    assert result.rebuilt == len(HUB_LEGS)
    kept = state.observations[~is_new].reset_index(drop=True)
    assert_same_rows(left["airline"].observations.drop(columns="fingerprint"), kept)


def test_the_next_model_faces_the_releases_champion_and_takes_the_next_number(left, next_run):
    result, state = next_run
    assert left["airline"].champion == "2"
    assert "version 2" in result.gate
    assert (result.model_kind, result.model_version, state.champion) == ("monotone", "3", "3")
    assert set(state.bid_prices["model_version"]) == {"3"}


def test_the_next_prices_are_at_the_releases_level(left, next_run):
    _, state = next_run
    both = left["airline"].bid_prices.merge(state.bid_prices, on=KEYS, suffixes=("_then", "_now"))
    level = both.groupby("resource")[["mean_bid_price_then", "mean_bid_price_now"]].mean()
    assert set(level.index) == set(HUB_LEGS)
    assert np.allclose(level["mean_bid_price_now"], level["mean_bid_price_then"], rtol=0.1)


@pytest.mark.parametrize("table", ["bid_prices", "observations", "departures", "rejects"])
def test_the_next_run_keeps_each_column_and_its_type(left, next_run, table):
    then, now = (getattr(state, table).dtypes for state in (left["airline"], next_run[1]))
    assert_none(in_answers(then.to_dict(), now.to_dict()))


def test_a_rollback_returns_to_the_releases_prices_and_champion(left, rollbacks):
    assert rollbacks[0].champion == "2"
    assert_same_rows(left["airline"].bid_prices, rollbacks[0].bid_prices)


def test_a_second_rollback_reaches_the_releases_first_publication(first_prices, rollbacks):
    assert set(first_prices["model_version"]) == {"1"}
    assert rollbacks[1].champion == "1"
    assert_same_rows(first_prices, rollbacks[1].bid_prices)
