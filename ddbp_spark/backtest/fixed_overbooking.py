"""First come, first served up to a fixed share beyond capacity: what a hotel does by hand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddbp_spark.backtest.baselines import first_come
from ddbp_spark.backtest.market import Market
from ddbp_spark.backtest.policies import Policy
from ddbp_spark.backtest.replay import replay
from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations.allowance import units_beyond

_LEAST_SHARE, _STEP = 0.01, 1.25  # each share that is tried is a quarter more than the last


def fixed_policy(market: Market, shares: Mapping[str, float]) -> Policy:
    """`shares` are by resource. One that has none is not overbooked."""
    share = market.departures["resource"].map(dict(shares)).fillna(0).to_numpy(float)
    return Policy.fixed(first_come, units_beyond(market.capacity, share))


def try_shares(past: Market, max_share: float) -> pd.DataFrame:
    """`Market.outcome` for each `share` that is tried. All resources try each at once."""
    outcomes, tried, sold = [], np.empty(0), np.zeros(1, bool)
    for share in _shares_to_try(max_share):
        beyond = units_beyond(past.capacity, share)
        if not (sold.all() or np.array_equal(beyond, tried)):  # else it would sell the same again
            tried, sold = beyond, replay(past.requests, past.capacity, first_come, beyond)
        outcomes.append(past.outcome(sold).assign(share=share))
    return pd.concat(outcomes)


def best_shares(tried: pd.DataFrame) -> dict[str, float]:
    """From rows of resource, share and net `revenue`: the least share that earned the most."""
    most = tried.groupby("resource")["revenue"].transform("max")
    best = tried[np.isclose(tried["revenue"], most, rtol=1e-9)]
    return {str(name): share for name, share in best.groupby("resource")["share"].min().items()}


def _shares_to_try(max_share: float) -> Array:
    steps = np.log(max(max_share, _LEAST_SHARE) / _LEAST_SHARE) / np.log(_STEP)
    return np.unique([0, *_LEAST_SHARE * _STEP ** np.arange(steps), max_share])
