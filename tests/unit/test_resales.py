"""The sell-out correction restores the requests that resales of cancelled units hid."""

import numpy as np
import pytest

from ddbp_spark.core.itinerary import Legs
from ddbp_spark.core.resales import find_resales
from ddbp_spark.core.sellouts import NOT_CANCELLED
from ddbp_spark.simulation.learning import Cancelled, SalesRecord

DAYS, HORIZON, CAPACITY = 300, 40, 20


def sold_first_come(rate, daily_risk, seed, limit=CAPACITY):
    """Each booking's day, lead time and cancel_lead, by a slow plain simulation."""
    rng, sold = np.random.default_rng(seed), []
    for day in range(DAYS):
        moments = np.sort(rng.uniform(0, HORIZON, rng.poisson(rate * HORIZON)))[::-1]
        ends = []
        for moment in moments:
            if sum(end < moment for end in ends) < limit:
                ends.append(moment - rng.exponential(1 / daily_risk))
                sold.append((day, int(moment), int(ends[-1]) if ends[-1] > 0 else NOT_CANCELLED))
    return np.array(sold).T


@pytest.mark.parametrize(("rate", "daily_risk", "limit"), [(1.2, 0.02, 20), (2.0, 0.03, 23)])
def test_the_completed_demand_is_what_was_asked_for(rate, daily_risk, limit):
    day, lead_time, cancel_lead = sold_first_come(rate, daily_risk, 0, limit)
    stays = cancel_lead == NOT_CANCELLED

    def legs(rows):
        ones = np.ones(rows.sum(), int)
        sold = {"booking": np.flatnonzero(rows), "day": day[rows], "lead_time": lead_time[rows]}
        return Legs(itinerary=ones, resource=ones - 1, price=ones * 1.0, quantity=ones, **sold)

    record = SalesRecord(
        legs(stays), np.array([CAPACITY]), DAYS, Cancelled(legs(~stays), cancel_lead[~stays])
    )
    late = (record.completed(0).legs.lead_time < 15).sum() / DAYS
    asked = rate * (1 - np.exp(-15 * daily_risk)) / daily_risk
    assert (lead_time[stays] < 15).sum() / DAYS < 0.6 * asked
    assert late == pytest.approx(asked, rel=0.1)


@pytest.mark.parametrize(("rate", "limit"), [(0.2, CAPACITY), (1.2, np.inf)])
def test_nothing_is_hidden_where_nobody_was_refused(rate, limit):
    day, lead_time, cancel_lead = sold_first_come(rate, 0.03, 1, limit)
    found = find_resales(day, lead_time, cancel_lead, day * 0 + 1, day * 0 + CAPACITY)
    assert not found.lost.any()
