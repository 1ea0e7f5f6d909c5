"""The scorecard's section of the morning's report."""

from typing import Any

import pandas as pd

from ddbp_spark.report.interactive import InteractivePage
from ddbp_spark.review.scorecard import RECENT_DAYS, Scorecard

_LISTED = 15
_COLUMNS = {
    "departures": ",d",
    "revenue": ",.0f",
    "share_of_hindsight": ".1%",
    "spoiled": ",.0f",
    "early_sell_outs": ",.0f",
    "denied": ",.0f",
    "bid_price_bias": "+.0%",
    "verdict": "",
}
_TITLES = {
    "early_sell_outs": "early sell-outs",
    "bid_price_bias": "prices over worth",
    "verdict": "bid prices were",
}


def add(page: InteractivePage, scorecard: Scorecard | None, today: int) -> None:
    page.heading("Scorecard")
    if scorecard is None:
        page.text("No departure has flown since the prices went live.")
        return
    whole, recent = scorecard.totals(), scorecard.totals(today - RECENT_DAYS)
    first, last = pd.to_datetime(scorecard.by_day["day"].agg(["min", "max"]), unit="D")
    page.text(
        f"The departures that have flown since the prices went live, {first:%Y-%m-%d} to "
        f"{last:%Y-%m-%d}. Hindsight fills each with its best demand, refused requests included."
    )
    if not (scorecard.sees_refusals and whole["restored"].any()):
        page.text(
            "What the bid prices refused was not restored on these departures. Hindsight then "
            "flatters the revenue, and the prices look higher beside the worth than they were.",
            note=True,
        )
    for dimension, figures in whole.iterrows():
        if len(whole) > 1:
            page.text(f"By {dimension}:")
        page.tiles(_tiles(figures))
    periods = pd.concat({"since live": whole, f"last {RECENT_DAYS} days": recent}, names=["period"])
    _table(page, periods.reset_index(), "period")
    _chart(page, scorecard)
    page.text("The resources that missed the most revenue:")
    _table(page, scorecard.resources().nlargest(_LISTED, "missed"), "resource")


def by_series(scorecard: Scorecard | None) -> dict[tuple[Any, Any], str]:
    """A line for each resource and dimension that has a score."""
    if scorecard is None:
        return {}
    return {
        (row.resource, row.dimension): (
            f"{row.departures:,} flown since the prices went live: "
            f"{_share(row.share_of_hindsight, '.1%')} of hindsight. Bid prices: {row.verdict}."
        )
        for row in scorecard.resources().itertuples()
    }


def _share(value: Any, spec: str) -> str:
    return "-" if pd.isna(value) else format(value, spec)


def _tiles(figures: pd.Series) -> dict[str, str]:
    return {
        "of the revenue in hindsight": _share(figures["share_of_hindsight"], ".1%"),
        f"spoiled, of {figures['unsold']:,.0f} unsold": f"{figures['spoiled']:,.0f}",
        "early sell-outs": f"{figures['early_sell_outs']:,.0f}",
        "denied": f"{figures['denied']:,.0f}",
        f"bid prices over worth: {figures['verdict']}": _share(figures["bid_price_bias"], "+.0%"),
    }


def _table(page: InteractivePage, rows: pd.DataFrame, key: str) -> None:
    keys = [key] if (rows["dimension"] == "units").all() else [key, "dimension"]
    formats = {_TITLES.get(name, name): spec for name, spec in _COLUMNS.items()}
    page.table(rows[[*keys, *_COLUMNS]].rename(columns=_TITLES), formats)


def _chart(page: InteractivePage, scorecard: Scorecard) -> None:
    days = scorecard.by_day.groupby("day")[["revenue", "hindsight_revenue"]].sum()
    dates = pd.to_datetime(days.index, unit="D").strftime("%Y-%m-%d").tolist()
    traces = [
        {"name": name, "x": dates, "y": days[column].round().tolist()}
        for name, column in (("earned", "revenue"), ("in hindsight", "hindsight_revenue"))
    ]
    page.chart("Revenue against hindsight, by date", traces, "departure", "revenue")
