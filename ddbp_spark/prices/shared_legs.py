"""Prices rows of one request that are on the same leg, such as a row for each traveller."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddbp_spark.core.arrays import Array
from ddbp_spark.prices.table import PriceTable

_TAKEN = ("quantity", "weight", "volume")
_REMAINING = ("remaining_capacity", "remaining_volume")


def leg_totals_in_turn(
    prices: PriceTable,
    request: Array,
    resource: Array,
    departure: Array,
    amounts: Mapping[str, Array],
) -> Array:
    """Each row's bid price, once the earlier rows of its request have taken their part of its leg.

    So the rows of a request on a leg add up to the price of one row with their summed amounts,
    at the longest of their lead times. From the first row that does not fit, they are infinite.
    The arrays are by row, and `amounts` is as for `PriceTable.leg_totals`.

    A row whose `request` is None is a request of its own. Rows that differ in what remains were
    counted down by the caller, and are priced as they are.
    """
    totals = prices.leg_totals(resource, departure, amounts)  # which also checks each row
    keys = pd.DataFrame({"request": request, "resource": resource, "departure": departure})
    keys = keys.assign(**{name: amounts[name] for name in _REMAINING if name in amounts})
    shared = np.flatnonzero(keys["request"].notna() & keys.duplicated(keep=False))
    if not len(shared):
        return totals
    keys = keys.iloc[shared]
    leg = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    rows = pd.DataFrame({name: values[shared] for name, values in amounts.items()})
    # Running totals need one curve. With cancellations, the longest lead time may not be dearest.
    rows["lead_time"] = rows.groupby(leg)["lead_time"].transform("max")

    taken = [name for name in _TAKEN if name in rows]
    rows[taken] = rows.groupby(leg)[taken].cumsum()
    so_far = {name: rows[name].to_numpy() for name in amounts}
    through_row = prices.leg_totals(resource[shared], departure[shared], so_far)
    before_row = pd.Series(through_row).groupby(leg).shift(fill_value=0.0).to_numpy()
    has_room = np.isfinite(through_row)
    totals[shared] = np.inf
    totals[shared[has_room]] = np.maximum(through_row[has_room] - before_row[has_room], 0.0)
    return totals
