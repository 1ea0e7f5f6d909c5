"""The backtest with cancellations, no-shows and denied service."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import ddbp_spark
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
    settings = {"overbooking": {"denied_cost": 150}, "backtest": {"cutoff": night(0)}}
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
    assert stored(config, "backtest")["denied"].sum() == pytest.approx(
        result.scores["denied"].sum()
    )
    assert "2.50%" in str(result)
    assert "denied share" in Path(result.report).read_text()
    assert "11% of the cancelled legs have no price" in str(result)
