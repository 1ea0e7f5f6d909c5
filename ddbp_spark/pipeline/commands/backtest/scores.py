"""From the outcomes of the replays to the `backtest` table's rows."""

import numpy as np
import pandas as pd

from ddbp_spark.backtest.intervals import FEWEST_WEEKS, draw_weeks, gain_intervals
from ddbp_spark.backtest.scoring import POLICIES
from ddbp_spark.errors import a_few
from ddbp_spark.model.cancellations.allowance import Allowance

SUMS = ["earned", "showed", "denied", "capacity"]  # the figures of `Market.outcome`
DENIALS = ["denied", "denied_share"]


def with_revenue(outcomes: pd.DataFrame, allowance: Allowance | None) -> pd.DataFrame:
    """Add `revenue`: what each row's resource earned, less the cost of its denials."""
    overbooks = allowance is not None and allowance.overbooking
    cost = allowance.denied_costs(outcomes["resource"]) if allowance and overbooks else 0
    return outcomes.assign(revenue=outcomes["earned"] - cost * outcomes["denied"])


def scores_of(totals: pd.DataFrame, seed: int) -> pd.DataFrame:
    """From rows of `with_revenue` by resource, week and policy. A null resource is the total."""
    policies = pd.Index([name for name in POLICIES if name in set(totals["policy"])])
    weeks = pd.Index(np.unique(totals["week"]))
    draws = draw_weeks(len(weeks), seed)
    # In one order, so that the sums do not depend on that of Spark's tasks.
    totals = totals.sort_values(["resource", "week"])
    totals = totals.assign(
        policy=policies.get_indexer(pd.Index(totals["policy"])),
        week=weeks.get_indexer(pd.Index(totals["week"])),
    )
    frames = []
    for resource, own in [(None, totals), *totals.groupby("resource")]:
        rows = own.groupby("policy")[["revenue", *SUMS]].sum().set_index(policies)
        weekly = np.zeros((len(policies), len(weeks)))
        np.add.at(weekly, (own["policy"], own["week"]), own["revenue"])
        low, high = gain_intervals(weekly, weekly[policies.get_loc("first_come")], draws).T
        least, most = rows["revenue"][["first_come", "hindsight"]]
        gap = most - least if most - least > 1e-9 * most else np.nan
        columns = {
            "revenue": rows["revenue"],
            "load_factor": (rows["showed"] - rows["denied"]) / rows["capacity"],
            "gap_captured": (rows["revenue"] - least) / gap,
            "denied": rows["denied"],
            "denied_share": (rows["denied"] / rows["showed"]).fillna(0),
            "gain": (rows["revenue"] - least) / (least if least > 0 else np.nan),
        }
        values = {name: column.to_numpy() for name, column in columns.items()}
        values |= {"gain_low": low, "gain_high": high}
        frames.append(pd.DataFrame({"resource": resource, "policy": policies} | values))
    return pd.concat(frames, ignore_index=True)


def interval_notes(scores: pd.DataFrame) -> list[str]:
    """Why some of the scores have no interval, if any has none."""
    lacking = scores["resource"][scores["gain_low"].isna()]
    if lacking.empty:
        return []
    whose = "" if lacking.isna().any() else f" of {a_few(sorted(set(lacking)))}"
    return [
        f"The gains{whose} have no interval, which takes sales in {FEWEST_WEEKS} whole weeks of "
        "departures. Set backtest.cutoff to an earlier date."
    ]
