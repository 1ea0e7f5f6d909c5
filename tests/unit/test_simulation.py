from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from ddbp_spark.config.study import CargoStudy, Network, SingleLeg, StudyConfig
from ddbp_spark.core.matrix import BidPriceMatrix
from ddbp_spark.errors import DataError
from ddbp_spark.simulation import emsr, network, single_leg
from ddbp_spark.simulation.cargo import run_cargo
from ddbp_spark.simulation.demand import Demand
from ddbp_spark.simulation.dp import optimal_bid_prices, optimal_values, policy_value
from ddbp_spark.simulation.selling import sell
from ddbp_spark.simulation.tasks import plan_tasks
from ddbp_spark.simulation.topaloglu import read_problem, read_problems
from tests.reference import closed_form_value, sell_one_by_one
from tests.support import DATA, needs_data

TABLE_2 = [336.54, 276.58, 200.00, 123.42, 63.46, 26.72, 9.10, 2.48, 0.54, 0.09]


@pytest.mark.parametrize(("rate", "seats"), [(1.0, 100), (3.6, 100), (0.3, 5)])
def test_dp_agrees_with_the_closed_form(rate, seats):
    value = optimal_values(Demand.stationary(rate, 100, 300), seats)[-1, -1]
    assert value == pytest.approx(closed_form_value(100, seats, 300 * rate), rel=1e-4)
    assert closed_form_value(100, 100, 300) == pytest.approx(10_861.68, abs=0.01)


def test_dp_with_varying_parameters_equals_equation_1_in_tiny_steps():
    demand = Demand(np.array([3.0, 1, 2]), np.array([200.0, 100, 50]), np.array([0.0, 150, 20]))
    value = np.zeros(4)
    for rate, alpha, p0 in zip(demand.rate, demand.alpha, demand.p0, strict=True):
        for _ in range(4000):
            price = np.maximum(p0, alpha + np.diff(value))
            sale = rate / 4000 * np.exp(-(price - p0) / alpha)
            value[1:] = sale * (price + value[:-1]) + (1 - sale) * value[1:]
    assert optimal_values(demand, 3)[-1] == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("bid_price", [0.0, 80.0, 400.0])
def test_the_best_price_under_weibull_demand_is_the_maximum(bid_price):
    demand = replace(Demand.stationary(1, 100, 1), shape=2.0)
    best = optimize.minimize_scalar(
        lambda p: -np.exp(-((p / 100) ** 2) / 2) * (p - bid_price), bounds=(bid_price, 900)
    )
    assert demand.best_price(np.array(bid_price), 0) == pytest.approx(best.x, abs=0.01)


def test_the_simulator_equals_a_loop_over_customers():
    demand = Demand.stationary(1, 100, 30)
    matrix = BidPriceMatrix(np.array([29]), np.array([[240.0, 120, 60, 30, 0]]))
    customers = demand.draw(20, np.random.default_rng(0))

    def price_of(time, seats):
        return 100 + matrix.values[0, seats - 1] * (int(time) + 1) / 30

    flights = zip(customers.time.T, customers.willingness.T, strict=True)
    expected = [
        sum(price for _, price in sell_one_by_one(*flight, 5, price_of)) for flight in flights
    ]
    assert sell(customers, demand, matrix).revenue == pytest.approx(expected)


def test_simulated_revenue_agrees_with_backward_recursion():
    demand = single_leg.demand_of(
        SingleLeg(capacity=20, horizon=50, arrival_curve={0: 3, 49: 1}), 3
    )
    customers, optimum = (
        demand.draw(20_000, np.random.default_rng(0)),
        optimal_bid_prices(demand, 20),
    )
    zero = BidPriceMatrix(np.array([0]), np.zeros((1, 20)))
    best = sell(customers, demand, optimum, dp=True).revenue.mean()
    assert best == pytest.approx(closed_form_value(100, 20, 60), rel=0.005)
    assert sell(customers, demand, zero).revenue.mean() == pytest.approx(
        policy_value(demand, zero), rel=0.005
    )


def test_emsr_equals_table_2_and_the_estimate_converges_to_it():
    assert emsr.emsr().round(2).tolist() == TABLE_2
    misses = [
        np.abs(emsr.estimated_emsr(n, np.random.default_rng(0)) - TABLE_2).max()
        for n in (20, 200_000)
    ]
    assert misses[1] < 1.5 < misses[0]


@pytest.mark.parametrize("changes", [{}, {"willingness_shape": 2}, {"alpha": {299: 80, 0: 200}}])
def test_feedback_comes_closer_to_the_optimum_than_the_papers_method(changes):
    case = SingleLeg(
        scenarios=1,
        pairs=1,
        lambda_train=(3, 3),
        lambda_test=(2.4, 2.4),
        policies=["paper", "feedback"],
        **changes,
    )
    gaps = pd.DataFrame(single_leg.run_scenario(case, 0, 0)).set_index(["policy", "study"])[
        "exact_gap"
    ]
    assert (gaps["paper"] < gaps["feedback"]).all()
    assert (gaps["feedback"] < 0).all()
    if not changes:
        assert -0.0125 < gaps["paper", "baseline"] < -0.003
        assert gaps["feedback", "baseline"] > -0.0025


def test_cargo_bid_prices_earn_between_first_come_and_hindsight():
    rows = pd.DataFrame(run_cargo(CargoStudy(flights=100, test_flights=10), 0, 0)).set_index(
        "policy"
    )
    assert 0.3 < rows["gap_captured"]["from_all_requests"] < 1
    assert rows["gap_captured"]["from_bookings"] + 0.2 < rows["gap_captured"]["corrected"] < 1


def test_tasks_keep_the_keys_and_the_rows_that_release_1_1_stores(tmp_path):
    """The figures are that release's. If the rows must change, so must `tasks.ROWS_SINCE`."""
    (tmp_path / "tiny.txt").write_text(
        "20\n2\n1 0 4\n0 2 4\n2\n1 0 0 10.0\n1 2 1 90.0\n" + "0 [ 1 0 0 ] 0.2 [ 1 2 1 ] 0.1\n" * 20
    )
    config = StudyConfig(
        output="unused",
        single_leg={"a": {"scenarios": 1, "pairs": 0, "capacity": 20, "horizon": 40}},
        network={"problems": [str(tmp_path / "tiny.txt")]},
        cargo={"scenarios": 1, "flights": 100, "test_flights": 10},
    )
    tasks = plan_tasks(config)
    assert [task.key[:8] for task in tasks] == ["68a3952f", "8ce27554", "99c219cb", "1630d6a7"]

    # Some of the policies are enough, and what each earns does not depend on the others.
    case = config.single_leg["a"].model_copy(update={"policies": ["monotone", "feedback"]})
    rows = [*single_leg.run_scenario(case, 0, 0)]
    study = config.network.model_copy(update={"each_step": False})
    rows += network.run_problem(study, read_problem(tmp_path / "tiny.txt"), 0)
    assert [row["revenue"] for row in rows] == pytest.approx(
        [2190.09, 2187.58, 2190.28, 139.36, 139.36, 180.55], rel=1e-3
    )


@needs_data
def test_lp_bounds_match_the_published_ones():
    published = pd.read_csv(DATA / "network" / "published.csv", index_col="instance")["ub_DLP"]
    bounds = {
        each.name: network.lp_bound(each)[0] for each in read_problems([str(DATA / "network")])
    }
    assert bounds == pytest.approx(published.to_dict(), abs=1)


@needs_data
def test_the_correction_lifts_a_sold_out_history_to_the_best_published_policy():
    problem = read_problem(DATA / "network" / "rm_200_4_1.6_8.0.txt.gz")
    gaps = pd.DataFrame(network.run_problem(Network(problems=["x"]), problem, 0)).set_index(
        "policy"
    )["gap"]
    assert gaps["uncorrected"] < -0.15
    assert gaps["corrected_displaced"] > -0.025


def test_a_truncated_problem_file_is_refused(tmp_path):
    (tmp_path / "p.txt").write_text("# periods\n2\n1\n1 0 5\n1\n1 0 0 10.0\n0 [ 1 0 0 ] 0.5\n")
    with pytest.raises(DataError, match="ends too early"):
        read_problem(tmp_path / "p.txt")
