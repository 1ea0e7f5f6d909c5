import datetime as dt
import re

import numpy as np
import pandas as pd

from ddbp_spark.report.run import RunData, run_report
from ddbp_spark.results import RowCounts, RunResult


def test_the_report_is_small_self_contained_and_escaped_with_5000_resources():
    names, day = [f"<script>${n}_$</script>" for n in range(5000)], dt.date(2026, 1, 1)
    resources = pd.DataFrame({"resource": names}).assign(
        departures=9, revenue=1.0, load_factor=0.9, sold_out=0.5, closed_at=3.0
    )
    rows = resources[["resource"]].assign(
        dimension="units", departure=day, lead_time=5, bucket_edges=None
    )
    curves = [np.array([9.0, 1])] * 4
    data = RunData(
        resources,
        rows[:25].assign(mean_bid_price=5.0),
        None,
        rows[:4].assign(bid_prices=curves),
        rows[:4].assign(prices=curves),
    )
    result = RunResult(
        rows=RowCounts(9, 0, 0, {"<b>": 1}), published=1, notes=["see https://me:pw@host"]
    )
    html = run_report(result, data, [])
    assert not re.search(r"<script|<link|me:pw|src=\"(?!data:)", html)
    assert "&lt;script&gt;" in html
    assert html.count("<tr>") < 20
    assert len(html) < 1_000_000
