"""The backtest with cancellations, denied service, a log of prices, and retraining."""

import pickle
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ddbp_spark
from ddbp_spark.backtest.market import Market, by_slot
from ddbp_spark.backtest.scoring import POLICIES, decide, score
from ddbp_spark.errors import ConfigError, DataError
from ddbp_spark.model.examples import day_numbers
from ddbp_spark.pipeline.commands.backtest import command
from ddbp_spark.pipeline.runtime.tables import Tables
from tests.nightly import night
from tests.support import config_for, stored

RELEASED = {"resource": "A", "policy": "old", "revenue": 1.0, "load_factor": 1.0}
RELEASED |= {"gap_captured": 1.0, "cutoff": night(0), "capacity_scale": 1.0}


def hotel():
    """Four rooms, and five requests a night at 100. The first is a no-show, who pays a fee of 30.

    All five come on the night 8. The no-show of the night 0 has lost its price.
    """
    rows = [
        (night(day), lead_time, 1, 100.0, night(day) if lead_time == 5 and day != 8 else None)
        for day in range(-60, 10)
        for lead_time in (5, 4, 3, 2, 1)
    ]
    rows.append((night(-1), 9, 2, 100.0, None))  # it goes on into the first replayed night
    frame = pd.DataFrame(
        rows, columns=["departure", "lead_time", "nights", "price", "cancelled_at"]
    )
    frame.loc[frame["departure"] < night(-1), "price"] = 20.0  # so that 100 is a good fare
    is_blanked = frame["cancelled_at"].notna() & (frame["departure"] == night(0))
    return frame.assign(resource="A", cancellation_fee=30.0, price=frame["price"].mask(is_blanked))


def test_an_overbooked_hotel_earns_its_fees_and_pays_for_its_denials(spark, tmp_path):
    # The night 6 closes for its last two requests. The night 7 is too dear for its second alone.
    log = [(6, 30, "0"), (6, 2, "closed"), (7, 4, "100.5"), (7, 3, "100")]
    rows = "".join(f"A,{night(day)},{lead_time},{price}\n" for day, lead_time, price in log)
    (tmp_path / "log.csv").write_text(f"resource,departure,lead_time,bid_price\n{rows}")
    backtest = {"cutoff": night(0), "present_prices": str(tmp_path / "log.csv")}
    settings = {"overbooking": {"denied_cost": 150}, "backtest": backtest}
    config = config_for(tmp_path, hotel(), capacity=4, as_of=night(10), dcps=[5, 3, 0], **settings)
    config["bookings"] |= {"price_per": "leg_unit", "columns": {"nights": "nights"}}
    released = spark.createDataFrame(pa.Table.from_pylist([RELEASED]))
    Tables(spark, config["output"]).write("backtest", released)

    result = ddbp_spark.backtest(config, spark)
    total = result.scores[result.scores["resource"].isna()].set_index("policy")
    # First come fills three rooms a night, and four on the night 8. An allowance of one room
    # sells one more, but not on the night 0, which filled before the cut-off.
    figures = total[["revenue", "load_factor", "denied", "denied_share"]]
    assert figures.loc["first_come"].tolist() == [3100 + 9 * 30, 31 / 40, 0, 0]
    assert figures.loc["fixed_overbooking"].tolist() == [4000 + 9 * 30 - 150, 39 / 40, 1, 1 / 40]
    assert figures.loc["bid_prices"].tolist() == figures.loc["fixed_overbooking"].tolist()
    assert figures.loc["hindsight"].tolist() == [3900 + 9 * 30, 39 / 40, 0, 0]
    assert total["revenue"]["present_system"] == total["revenue"]["fixed_overbooking"] - 3 * 100
    assert "no price for 26 of the 35 legs" in str(result)
    assert total["gain"]["hindsight"] == pytest.approx(800 / 3370)
    assert stored(config, "backtest")["gain"].max() == pytest.approx(800 / 3370)
    assert stored(config, "backtest")["gain_low"].isna().all()
    assert "The gains have no interval" in str(result)
    assert stored(config, "backtest")["denied"].sum() == pytest.approx(
        result.scores["denied"].sum()
    )
    assert "2.50%" in str(result)
    assert "denied share" in Path(result.report).read_text()
    assert "11% of the cancelled legs have no price" in str(result)


def trips(seed, count, fares):
    """Stays of up to three nights in A. Half of them go on for a night in B, two days later."""
    rng = np.random.default_rng(seed)
    first, lead_time = rng.integers(-70, 16, count), rng.integers(0, 20, count)
    out = pd.DataFrame({"booking_id": seed * 10**6 + np.arange(count), "resource": "A"}).assign(
        day=first,
        booked=first - lead_time,
        nights=rng.integers(1, 4, count),
        price=rng.uniform(*fares, count).round(),
    )
    cancelled = rng.integers(out["booked"], first + 3)  # some are recorded after the first night
    out["cancelled"] = np.where(rng.random(count) < 0.25, cancelled, np.nan)
    back = out[::2].assign(resource="B", day=out["day"] + 2, nights=1)
    return pd.concat([out, back], ignore_index=True)


def replay_of(spark, folder, rows, log, monkeypatch):
    """What the backtest hands to its one replay task: the market, the forecasts and the models."""
    folder.mkdir()

    def spy(*inputs):
        (folder / f"{uuid.uuid4()}.task").write_bytes(pickle.dumps(inputs))
        return score(*inputs)

    monkeypatch.setattr(command, "score", spy)
    dates = {"departure": "day", "booked_at": "booked", "cancelled_at": "cancelled"}
    frame = rows.assign(**{n: rows[c].map(night, na_action="ignore") for n, c in dates.items()})
    settings = {
        "as_of": night(10),
        "dcps": None,
        "runs_daily": True,
        "sellout_correction": True,
        "overbooking": {"denied_cost": 400},
        "bookings": {"price_per": "booking", "columns": {"nights": "nights"}},
        "backtest": {"cutoff": night(0), "retrain_every_days": 4},
    }
    log.assign(departure=log["day"].map(night)).to_parquet(folder / "log.parquet")
    settings["availability"] = str(folder / "log.parquet")
    config = config_for(folder, frame.drop(columns=[*dates.values()]), **settings)
    said = "\n".join(ddbp_spark.backtest(config, spark).notes)
    assert "The policies learnt 3 times" in said
    assert "bookings that the bid prices in availability refused were restored" in said
    assert "the replay lacks the fares that they refused" in said
    (task,) = folder.glob("*.task")
    legs, departures, learnt = pickle.loads(task.read_bytes())
    departures = departures.sort_values(["day", "resource"], ignore_index=True)
    is_expected = legs["demand"].notna()
    return Market.of(legs[~is_expected], departures, 1), legs[is_expected], learnt


@pytest.mark.long
def test_another_future_changes_no_earlier_training_or_decision(spark, tmp_path, monkeypatch):
    """From the night of the third training on, bookings, cancellations and the log differ."""
    rows, other = trips(1, 450, (50, 400)), trips(2, 900, (300, 900))
    # Every third night of B was closed for its last six days.
    changes = pd.DataFrame({"resource": "B", "lead_time": [30, 5], "bid_price": [0, np.inf]})
    log = changes.merge(pd.Series(range(-69, 20, 3), name="day"), how="cross")
    is_closed = (rows["day"] % 3 == 0) & (rows["day"] - rows["booked"] <= 5)
    rows = rows[~rows["booking_id"].isin(rows["booking_id"][is_closed & (rows["resource"] == "B")])]
    other_log = log[log["day"] - log["lead_time"] < 8]
    earlier = rows[rows["booked"] < 8].copy()
    stands, is_picked = ~(earlier["cancelled"] < 8), earlier["booking_id"] % 3 == 0
    # Of trips that ended before the cut-off, B alone is cancelled, which would raise the fare of A.
    began = earlier.groupby("booking_id")["day"].transform("min")
    is_picked &= (began > -3) | (earlier["resource"] == "B")
    earlier.loc[stands, "cancelled"] = np.where(is_picked[stands], 8, np.nan)
    changed = pd.concat([earlier, other[other["booked"] >= 8]])
    runs = [
        replay_of(spark, tmp_path / "a", rows, log, monkeypatch),
        replay_of(spark, tmp_path / "b", changed, other_log, monkeypatch),
    ]

    cutoff, today = day_numbers([night(0), night(8)])
    ahead = runs[0][0].departures.query(f"day >= {today}")
    seen = []
    for market, expected, learnt in runs:
        sold = decide(market, by_slot(expected, market.departures), learnt)[0]
        decisions = market.legs[["booked", "resource", "day", "fare"]].assign(**sold)
        demand = expected.query(f"first < {cutoff + 10}").groupby(["learnt_on", "resource", "day"])
        prices = [
            np.stack([matrix.values for _, matrix in model.each_matrix(ahead)])
            for model in learnt.models.values()
        ]
        seen.append((decisions.drop(columns="hindsight"), demand["demand"].sum(), prices))
    (one, demand, prices), (another, other_demand, other_prices) = seen
    assert set(one) >= set(POLICIES) - {"hindsight"}
    assert one.query(f"{cutoff + 4} <= booked < {today}")["bid_prices"].nunique() == 2
    assert len(one) != len(another)
    pd.testing.assert_frame_equal(one.query("booked < @today"), another.query("booked < @today"))
    pd.testing.assert_series_equal(demand, other_demand)
    np.testing.assert_allclose(prices, other_prices, rtol=1e-6)
    assert not np.allclose(prices[0], prices[2])


@pytest.mark.long
def test_every_policy_carries_on_through_a_rename(spark, tmp_path):
    """B has two seats. Two fares of 10 ask for them first, then two trips over A and B at 200."""
    rows = []
    for day in range(-60, 30):
        # A changes its name at the cut-off, and B in the replay.
        a, b = "A" if day < 0 else "Y", "B" if day < 20 else "Z"
        rows += [(None, b, night(day), 9, 10.0)] * 2
        rows += [(f"{day} {n}", name, night(day), 3, 200.0) for name in (a, b) for n in (1, 2)]
    columns = ["booking_id", "resource", "departure", "lead_time", "price"]
    settings = {
        "capacity": {"A": 9, "Y": 9, "B": 2, "Z": 2},
        "predecessors": {"Y": "A", "Z": "B"},
        "overbooking": {"denied_cost": 500},
        "bookings": {"price_per": "booking"},
    }
    frame = pd.DataFrame(rows, columns=columns).assign(cancelled_at=pd.Series(dtype="string"))
    config = config_for(tmp_path, frame, dcps=[9, 3, 0], **settings)
    result = ddbp_spark.backtest(config, spark)
    revenue = result.scores[result.scores["resource"].isna()].set_index("policy")["revenue"]
    assert revenue["first_come"] == 30 * 20
    # The first nine days had filled before the cut-off.
    assert set(revenue[["bid_prices", "deterministic_lp", "emsr_b"]]) == {9 * 20 + 21 * 400}
    assert "Z by 0.0%" in str(result)  # with no history, it would have no fixed share


@pytest.mark.long
def test_a_log_that_cannot_serve_is_refused_or_passed_over(spark, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(f"resource,departure,at,bid_price\nZ,{night(5)},{night(1)} 09:00,50\n")
    frame = hotel().drop(columns="nights")
    config = config_for(tmp_path, frame, backtest={"present_prices": str(log)})
    with pytest.raises(DataError, match="no price for any leg"):
        ddbp_spark.backtest(config, spark)
    result = ddbp_spark.backtest(config | {"backtest": {}, "availability": str(log)}, spark)
    assert "so there is no policy present_system" in str(result)
    assert "present_system" not in set(result.scores["policy"])

    cargo = {"backtest": config["backtest"], "bookings": {"price_per": "booking"}}
    with pytest.raises(ConfigError, match="Remove it for cargo"):
        ddbp_spark.backtest(config_for(tmp_path, frame.assign(weight=1.0), **cargo), spark)
