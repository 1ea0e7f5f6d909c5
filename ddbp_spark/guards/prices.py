"""Judges tonight's prices against the live ones, on the departures that both have.

A departure's `level` is the sum of its bid prices at tonight's lead time: the revenue that it
still expects. It is taken after feedback, and before any override, which is the analyst's word.
"""

from collections.abc import Collection, Mapping

import pandas as pd

from ddbp_spark.guards.findings import Finding

# Settings that move prices on purpose. `feedback` is not among them: with the right alpha it
# changes the shape of the prices, and leaves their level.
_METHOD = (
    *("proration", "sellout_correction", "exclude", "dcps", "covariates."),
    *("model.kind", "model.trend", "model.half_life_days"),
)
# A new method may move any one resource, and all of them by a lot, but not by a unit's worth.
_NEW_METHOD_FACTOR = 4.0
# Less than this share of a fare per departure is no move, however small the prices were.
_NEGLIGIBLE_FARES = 0.1
_REMEDY = "Check what changed in the config, such as feedback.alpha, and in the feed."


def is_same_method(then: Mapping[str, str], now: Mapping[str, str]) -> bool:
    """Whether two models were learnt in the same way, by their runs' parameters."""

    def method(parameters: Mapping[str, str]) -> dict[str, str]:
        return {k: v for k, v in parameters.items() if k.startswith(_METHOD) and v != "[]"}

    return not (then and now) or method(then) == method(now)


def check_prices(levels: pd.DataFrame, young: Collection[str], change: float) -> list[Finding]:
    """The resources whose level rose by over the share `change`, or fell by as large a factor.

    `levels` is indexed by resource. It has the summed levels `live` and `now`, the number of
    `departures` behind them, a typical `fare`, and whether both came of the `same_method`.
    `young` resources are still finding their level, and are not judged.
    """
    levels = levels.assign(negligible=_NEGLIGIBLE_FARES * levels["fare"] * levels["departures"])
    is_steady = levels["same_method"] & ~levels.index.isin(list(young))
    findings = [
        Finding("prices", str(resource), _describe(row), _REMEDY)
        for resource, row in levels[is_steady].iterrows()
        if _has_moved(row, 1 + change)
    ]
    new_method = levels.loc[~levels["same_method"], ["live", "now", "departures", "negligible"]]
    if _has_moved(new_method.sum(), max(_NEW_METHOD_FACTOR, 1 + change)):
        findings.append(Finding("prices", None, _describe(new_method.sum()), _REMEDY))
    return findings


def _has_moved(level: pd.Series, factor: float) -> bool:
    low, high = sorted((level["live"], level["now"]))
    return bool(high > low * factor and high - low > level["negligible"])


def _describe(level: pd.Series) -> str:
    now, live = (level[name] / level["departures"] for name in ("now", "live"))
    return (
        f"the bid prices of {level['departures']:,.0f} departures would add up to {now:,.2f} each, "
        f"against {live:,.2f} in the live table"
    )
