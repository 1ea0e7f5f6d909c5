"""The look-up and one Monte Carlo scenario, which need no Spark."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ddbp_spark import BidPrices
from ddbp_spark.config.main_job import ModelSettings
from ddbp_spark.config.study import SingleLeg
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.simulation import single_leg
from ddbp_spark.simulation.dp import optimal_bid_prices, policy_value
from ddbp_spark.simulation.selling import sell
from tests.perf.measure import show, timed
from tests.perf.training import LARGE_BATCH, TABLE_1_BATCH, grid, in_plain_torch, padded, warm_up
from tests.reference import algorithm_1, sell_one_by_one


def lookup(_, runs):
    rng, dcps = np.random.default_rng(0), np.array([0, 1, 3, 7, 14, 21, 30, 45, 60, 90])
    shape = (100, 90, len(dcps), 100)
    rows = np.sort(rng.random(shape))[..., ::-1].cumsum(axis=2)
    weights = np.stack([np.interp(np.arange(91), dcps, each) for each in np.eye(len(dcps))], 1)
    dense = weights @ rows
    names = [f"R{index}" for index in range(shape[0])]
    resource, day, lead = (each.ravel() for each in np.indices(shape[:3]))
    table = pa.table(
        {
            "resource": pa.array(names).take(resource),
            "departure": day.astype("datetime64[D]"),
            "lead_time": dcps[lead],
            "bid_prices": pa.ListArray.from_arrays(np.arange(len(day) + 1) * 100, rows.ravel()),
            "bucket_edges": pa.nulls(len(day)),
        }
        | {
            name: pa.repeat(value, len(day))
            for name, value in (
                ("dimension", "units"),
                ("capacity", 100.0),
                ("first_dcp", 90),
                ("time_unit", "day"),
            )
        }
    )
    prices = BidPrices(table)
    resource, day, lead, unit = (rng.integers(0, size, 2_000_000) for size in dense.shape)
    asked = pd.Categorical.from_codes(resource, names), day.astype("datetime64[D]"), lead, unit + 1
    floor, expected = timed(lambda: dense[resource, day, lead, unit], 5 * runs)
    ours, found = timed(lambda: prices.lookup(*asked), 5 * runs)
    np.testing.assert_allclose(found, expected)
    show("Batch look-up / NumPy indexing", ours, floor, "<= 5")


def scenario(_, runs):
    """One scenario of the paper's baseline study, on one thread, and the training inside it.

    Both ways sell 300 flights under the optimum, observe them at ten DCPs, train Table 1's network
    with Table 1's settings, and sell 300 more under each policy. They share the dynamic program and
    the drawing of customers. The plain way loops over customers, and gives `in_plain_torch` a row
    for each observation. The last line tells what it would gain by leaving Table 1's batch size.
    """
    warm_up()
    case, lead_times = SingleLeg(), np.arange(-1, 300)
    demand, dcps = single_leg.demand_of(case, 3.0), single_leg.paper_dcps(case)

    def ours():
        rng = np.random.default_rng(0)
        history = single_leg.sold_history(case, 3.0, rng)
        matrix = history.matrices(history.learn(ModelSettings(kind="paper"), dcps))[0]
        customers = demand.draw(300, rng)
        sell(customers, demand, optimal_bid_prices(demand, 100), dp=True)
        sell(customers, demand, matrix)
        return history, matrix

    def plain_sales(customers, price_of):
        flights = zip(customers.time.T, customers.willingness.T, strict=True)
        return [sell_one_by_one(*flight, 100, price_of) for flight in flights]

    def plain(batch_size):
        rng, best = np.random.default_rng(0), optimal_bid_prices(demand, 100).values[::-1].T
        best = np.pad(best, ((0, 0), (1, 0)))

        def optimal(time, seats):
            return 100 + np.interp(time - 1, lead_times, best[seats - 1])

        flights = [
            [(*sale, 1) for sale in each] for each in plain_sales(demand.draw(300, rng), optimal)
        ]
        observed = np.array(
            [[(algorithm_1(each, 100, dcp) + [0] * 100)[:100] for dcp in dcps] for each in flights]
        )
        places = grid(dcps, 100)
        splits = [  # the last fifth of the flights validate
            (np.tile(places, (len(part), 1)), part.ravel() / 100)
            for part in np.split(observed, [240])
        ]
        seconds, predict = timed(lambda: in_plain_torch(*splits, batch_size), 1)
        training[batch_size].append(seconds)
        estimate = 100 * predict(places).reshape(len(dcps), 100)
        customers, curves = demand.draw(300, rng), np.pad(estimate[::-1].T, ((0, 0), (1, 0)))
        plain_sales(customers, optimal)
        plain_sales(
            customers,
            lambda time, seats: 100 + np.interp(int(time), [-1, *dcps[::-1]], curves[seats - 1]),
        )
        return estimate

    def revenue(estimate):
        return policy_value(demand, BidPriceMatrix(np.array(dcps), estimate))

    training = {TABLE_1_BATCH: [], LARGE_BATCH: []}
    ours()  # imports
    fast, (history, matrix) = timed(ours, 3 * runs)
    slow, estimate = timed(lambda: plain(TABLE_1_BATCH), runs)
    show("A scenario, the plain way / ours", slow, fast, ">= 20")
    own_revenue = policy_value(demand, matrix)
    print(f"  expected revenue: ours {own_revenue:.0f}, plain {revenue(estimate):.0f}")

    by_row = np.median(training[TABLE_1_BATCH])
    seconds, _ = timed(lambda: history.learn(ModelSettings(kind="paper"), dcps), 3 * runs)
    show("  its training, row by row / the same network pooled", by_row, seconds, ">= 30")
    seconds, model = timed(lambda: history.learn(ModelSettings(), dcps), 3 * runs)
    fresh = single_leg.sold_history(SingleLeg(flights=3000), 3.0, np.random.default_rng(1))
    targets = padded(fresh.observe(dcps)[0], 100)
    errors = [
        np.sqrt(((each[:, None] - targets) ** 2).mean())
        for each in (history.matrices(model)[0].values, estimate)
    ]
    show("  its training, row by row / the default model", by_row, seconds, ">= 30")
    print(f"  error on 3,000 fresh flights: ours {errors[0]:.2f}, row by row {errors[1]:.2f}")

    tuned, estimate = timed(lambda: plain(LARGE_BATCH), runs)
    print(
        f"  the plain way in batches of {LARGE_BATCH:,} / ours: {tuned / fast:.2f} "
        f"({tuned:.3g} s), with expected revenue {revenue(estimate):.0f}"
    )
