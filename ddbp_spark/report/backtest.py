"""The report of a backtest."""

from ddbp_spark.report.figures import PageWithFigures
from ddbp_spark.results import RECORDED_DEMAND_ONLY, BacktestResult

_LISTED = 25
_FORMATS = {
    "revenue": ",.0f",
    "load_factor": ".1%",
    "gap_captured": ".1%",
    "gain": "+.1%",
    "gain_low": "+.1%",
    "gain_high": "+.1%",
    "denied": ",.0f",
    "denied_share": ".2%",
}


def backtest_report(result: BacktestResult) -> str:
    page, scores = PageWithFigures("Backtest"), result.scores
    cutoff, scale = scores.iloc[0][["cutoff", "capacity_scale"]]
    page.text(
        f"First trained on departures before {cutoff}. Bookings made before then are on hand under "
        f"every policy. Later ones are replayed in booking order, on {scale:.0%} of the capacity. "
        "The gap runs from first come to hindsight. The gain is over first come. Its 95% "
        "interval, from low to high, comes from resampling whole weeks of departures."
    )
    figures = [name for name in _FORMATS if name in scores]
    if "denied" in figures:
        page.text(
            "Units that show beyond capacity are denied. Revenue is net of their cost, and the "
            "load factor counts those that were served."
        )
    page.text(RECORDED_DEMAND_ONLY, note=True)
    total = scores[scores["resource"].isna()]
    page.heading("All resources")
    page.table(total[["policy", *figures]], _FORMATS)
    with page.figure("Revenue over first come, first served", height=2.4) as axes:
        others = total[1:]
        axes[0, 0].barh(others["policy"], 100 * others["gain"].fillna(0))
        low, high = 100 * others["gain_low"], 100 * others["gain_high"]
        axes[0, 0].hlines(others["policy"], low, high, color="black")
        axes[0, 0].set(xlabel="per cent over first come, first served, with 95% intervals")

    largest = scores.groupby("resource")["revenue"].max().nlargest(_LISTED).index
    page.heading(
        "By resource",
        f"The {len(largest)} largest. Where bookings span resources, revenue is prorated, and one "
        "resource may rightly lose so that another gains.",
    )
    page.table(scores[scores["resource"].isin(largest)][["resource", "policy", *figures]], _FORMATS)
    for note in result.notes:
        page.text(note, note=True)
    return page.html()
