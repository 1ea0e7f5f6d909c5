"""Sums of the `scorecard` table, and what they say of the prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

RECENT_DAYS = 28
SUMS = [
    *("revenue", "hindsight_revenue", "capacity", "sold", "unsold", "spoiled", "restored"),
    *("early_sell_out", "denied", "denied_cost", "mean_bid_price", "mean_worth"),
]
UNSEEN = "unclear, as refusals are not seen"
_LEAST_DATES = 7
_METRICS = [
    *("departures", "revenue", "hindsight_revenue", "share_of_hindsight", "unsold", "spoiled"),
    *("early_sell_outs", "denied", "bid_price_bias"),
]


@dataclass(frozen=True)
class Scorecard:
    """Both frames have a `dimension`, and `departures` and the SUMS.

    They also have the number of `dates` with a price to judge, and the sum of the `squares` of
    those dates' excess of bid price over worth. The departures of one date share their luck.
    """

    by_day: pd.DataFrame
    by_resource: pd.DataFrame
    sees_refusals: bool = True  # whether the job restores what the bid prices refuse
    has_feedback: bool = False  # fares are then set from the bid prices, and can't judge them

    def resources(self) -> pd.DataFrame:
        """The figures of each resource and dimension."""
        return self._judged(self.by_resource)

    def totals(self, since: int | None = None) -> pd.DataFrame:
        """The figures by dimension, of the departures from a day on, or of all."""
        days = self.by_day if since is None else self.by_day[self.by_day["day"] >= since]
        return self._judged(days.drop(columns="day").groupby("dimension").sum())

    def metrics(self, today: int) -> dict[str, float]:
        """For MLflow: of all departures, and of the recent ones."""
        periods = {"scorecard": None, f"scorecard_{RECENT_DAYS}d": today - RECENT_DAYS}
        return {
            f"{prefix}_{name}{'' if dimension == 'units' else f'_{dimension}'}": float(value)
            for prefix, since in periods.items()
            for dimension, figures in self.totals(since)[_METRICS].iterrows()
            for name, value in figures.dropna().items()
        }

    def _judged(self, sums: pd.DataFrame) -> pd.DataFrame:
        """With the shares, and a `verdict` on the bid prices that allows for chance."""
        excess, dates = sums["mean_bid_price"] - sums["mean_worth"], sums["dates"]
        scatter = (sums["squares"] - excess**2 / dates).clip(lower=0) * dates / (dates - 1)
        is_clear = excess.abs() > 2 * np.sqrt(scatter)
        is_high = is_clear & (excess > 0)
        verdicts = {
            "too few dates to tell": dates < _LEAST_DATES,
            "not judged under feedback": np.full(len(sums), self.has_feedback),
            # Whoever a high price turned away would have raised the worth.
            UNSEEN: is_high & ((sums["restored"] == 0) | (not self.sees_refusals)),
            "too high": is_high,
            "too low": is_clear,
        }
        return sums.rename(columns={"early_sell_out": "early_sell_outs"}).assign(
            missed=sums["hindsight_revenue"] - sums["revenue"],
            share_of_hindsight=_ratio(sums["revenue"], sums["hindsight_revenue"]),
            bid_price_bias=_ratio(excess, sums["mean_worth"]),
            verdict=np.select([*verdicts.values()], [*verdicts], "about right"),
        )


def _ratio(above: pd.Series, below: pd.Series) -> pd.Series:
    return above / below.where(below > 0)
