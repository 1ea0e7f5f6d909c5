"""One leg with cancellations and no-shows, through `ddbp run` and the look-up, against the DP.

Every gap is exact, and in per cent. Run with -s to see the figures.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import BidPrices
from ddbp_spark.config.study import OverbookedLeg
from ddbp_spark.core.sellouts import NOT_CANCELLED
from ddbp_spark.simulation.overbooking.exact import exact_outcome, optimum
from ddbp_spark.simulation.overbooking.leg import Leg
from ddbp_spark.simulation.overbooking.selling import Seller, first_come
from ddbp_spark.simulation.overbooking.study import learn_policies, sold_history
from tests.support import AS_OF, missed_aim

pytestmark = pytest.mark.usefixtures("compiled")
CAPACITY, DEPARTURES = 100, 400
MEAN_AIM, WORST_AIM = -0.5, -0.9
# Horizon, requests, fares, cancellations a day, no-shows, denied cost
CASES = {
    "A": (60, 150, (100, 200, 350), 0.002, 0.05, 400),
    "B": (100, 190, (100, 180, 400), 0.004, 0.08, 500),
    "C": (120, 230, (80, 150, 300), 0.006, 0.10, 400),
    "D": (200, 300, (100, 200, 400), 0.006, 0.10, 600),
    "E": (60, 135, (100, 150, 220), 0.004, 0.10, 250),
    "F": (30, 170, (100, 200, 350), 0.006, 0.05, 800),
}


@dataclass(frozen=True)
class Case:
    settings: OverbookedLeg
    leg: Leg
    past: Seller
    best: float
    tuned_limit: int

    def bookings(self, limit):
        """The export of a carrier that sold first come, first served. With no limit, to all."""
        legs, cancel_lead = sold_history(self.past, limit).ever_sold()
        departure = np.datetime64(AS_OF) - (DEPARTURES - legs.day)
        cancelled_at = pd.Series((departure - cancel_lead).astype(object))
        return pd.DataFrame({"departure": departure.astype(object), "price": legs.price}).assign(
            booked_at=(departure - legs.lead_time).astype(object),
            cancelled_at=cancelled_at.where(cancel_lead != NOT_CANCELLED, None),
        )

    def other_policies(self):
        """A job for each would take minutes, so ours are learnt in memory by the same code."""
        learnt = learn_policies(self.settings, sold_history(self.past, None), seed=0)
        return {
            "first_come": first_come(CAPACITY),
            "fixed_allowance": first_come(self.tuned_limit),
            "plain": learnt["plain"],
            "cancellations": learnt["cancellations"],
        }

    def scores(self, policy):
        outcome = exact_outcome(self.leg, policy)
        gap = outcome.revenue.item() / self.best - 1
        return 100 * pd.Series(
            {"gap": gap, "load": outcome.load_factor, "denied": outcome.denied_share}
        )


def case_of(seed, horizon, requests, fares, cancellations, no_shows, denied_cost):
    """The low fare is asked for early and the high one late."""
    curves = ({horizon - 1: 17, 0: 3}, 1, {horizon - 1: 1, 0: 40})
    classes = [
        {"fare": fare, "requests": requests * share, "arrival_curve": curve}
        for fare, share, curve in zip(fares, (0.55, 0.3, 0.15), curves, strict=True)
    ]
    rates = {"cancellation_rate": cancellations, "no_show_rate": no_shows}
    settings = OverbookedLeg(horizon=horizon, classes=classes, denied_cost=denied_cost, **rates)
    leg = Leg.of(settings)
    past = Seller(leg, leg.draw(DEPARTURES, np.random.default_rng(seed)))
    return Case(settings, leg, past, optimum(leg)[0], past.best_fixed_limit())


@pytest.fixture(scope="module")
def cases():
    return {name: case_of(seed, *case) for seed, (name, case) in enumerate(CASES.items())}


def overbooking(cases):
    return {"denied_cost": {name: case.leg.denied_cost for name, case in cases.items()}}


@pytest.fixture(scope="module")
def through_the_job(spark, tmp_path_factory):
    """Run the job with each case as a resource, and score the look-up's prices: a row a case."""

    def scores(cases, limit_of=lambda case: None, **settings):
        folder = tmp_path_factory.mktemp("overbooking")
        exports = [c.bookings(limit_of(c)).assign(resource=name) for name, c in cases.items()]
        pd.concat(exports).to_parquet(folder / "bookings.parquet", index=False)
        config = {
            "bookings": {"source": str(folder / "bookings.parquet")},
            "output": str(folder / "out"),
        }
        ddbp_spark.run(config | {"capacity": CAPACITY, "as_of": AS_OF} | settings, spark)
        prices = BidPrices.load(config["output"])
        rows = {name: c.scores(looked_up(prices, name, c.leg)) for name, c in cases.items()}
        return pd.DataFrame(rows).T

    return scores


def looked_up(prices, name, leg):
    """The policy for a departure whose sales are about to begin, as far as it is open."""
    departure, lead_times = np.datetime64(AS_OF) + leg.horizon, np.arange(leg.horizon)
    columns = []
    for held in range(leg.limit + 1):
        column = prices.lookup(*np.broadcast_arrays(name, departure, lead_times, CAPACITY - held))
        if np.isinf(column).all():
            return np.column_stack(columns)
        columns.append(column)
    pytest.fail(f"{name} is still open with {leg.limit} units held")


def show(title, scores):
    table = pd.concat(scores, axis=1).swaplevel(axis=1)
    for figure in ("gap", "load", "denied"):
        rows = pd.concat([table[figure], table[figure].agg(["mean"])])
        print(f"\n{title}: {figure}, %\n{rows.round(2).to_string()}")


def test_from_all_requests_overbooking_reaches_its_aim_and_beats_the_rest(cases, through_the_job):
    policies = {name: case.other_policies() for name, case in cases.items()}
    others = {
        policy: pd.DataFrame({n: case.scores(policies[n][policy]) for n, case in cases.items()}).T
        for policy in policies["A"]
    }
    ours = through_the_job(cases, overbooking=overbooking(cases))
    show("From all requests", others | {"overbooking": ours})
    assert ours["gap"].mean() >= MEAN_AIM
    assert ours["gap"].between(WORST_AIM, 0).all()
    assert all((ours["gap"] > other["gap"]).all() for other in others.values())


def test_a_case_alone_reaches_it_too(cases, through_the_job):
    alone = {"C": cases["C"]}
    ours = through_the_job(alone, overbooking=overbooking(alone))
    show("Alone", {"overbooking": ours})
    assert MEAN_AIM <= ours["gap"].item() <= 0


@pytest.fixture(scope="module")
def from_sales(cases, through_the_job):
    smallest = {name: cases[name] for name in "AEF"}
    settings = {"overbooking": overbooking(smallest), "sellout_correction": True}
    ours = through_the_job(smallest, lambda case: CAPACITY, **settings)
    show("From first-come sales up to capacity, corrected", {"overbooking": ours})
    return ours["gap"]


def test_from_first_come_sales_it_still_beats_a_fixed_allowance(cases, from_sales):
    for name, gap in from_sales.items():
        assert gap > cases[name].scores(first_come(cases[name].tuned_limit))["gap"]


def test_from_first_come_sales_it_keeps_its_figures(from_sales):
    assert from_sales.mean() >= -0.6
    assert from_sales.min() >= -1.2


@missed_aim
def test_from_first_come_sales_it_reaches_its_aim(from_sales):
    assert from_sales.mean() >= MEAN_AIM
    assert from_sales.min() >= WORST_AIM
