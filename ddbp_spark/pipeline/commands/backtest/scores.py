"""From the outcomes of the replays to the `backtest` table's rows."""

import numpy as np
import pandas as pd

from ddbp_spark.backtest.scoring import POLICIES
from ddbp_spark.model.cancellations.allowance import Allowance

SUMS = ["earned", "showed", "denied", "capacity"]  # the figures of `Market.outcome`
DENIALS = ["denied", "denied_share"]


def with_revenue(outcomes: pd.DataFrame, allowance: Allowance | None) -> pd.DataFrame:
    """Add `revenue`: what each row's resource earned, less the cost of its denials."""
    overbooks = allowance is not None and allowance.overbooking
    cost = allowance.denied_costs(outcomes["resource"]) if allowance and overbooks else 0
    return outcomes.assign(revenue=outcomes["earned"] - cost * outcomes["denied"])


def scores_of(totals: pd.DataFrame) -> pd.DataFrame:
    """From rows of `with_revenue` by resource and policy. A null resource is the total."""
    policies = [name for name in POLICIES if name in set(totals["policy"])]
    whole = totals.groupby("policy")[["revenue", *SUMS]].sum().reset_index()
    frames = []
    for resource, rows in [(None, whole), *totals.groupby("resource")]:
        rows = rows.set_index("policy").loc[policies]
        least, most = rows["revenue"][["first_come", "hindsight"]]
        gap = most - least if most - least > 1e-9 * most else np.nan
        columns = {
            "revenue": rows["revenue"],
            "load_factor": (rows["showed"] - rows["denied"]) / rows["capacity"],
            "gap_captured": (rows["revenue"] - least) / gap,
            "denied": rows["denied"],
            "denied_share": (rows["denied"] / rows["showed"]).fillna(0),
        }
        values = {name: column.to_numpy() for name, column in columns.items()}
        frames.append(pd.DataFrame({"resource": resource, "policy": policies} | values))
    return pd.concat(frames, ignore_index=True)
