import pandas as pd
import pytest

from ddbp_spark import load_config
from ddbp_spark.guards.findings import Finding
from ddbp_spark.guards.holds import Holds
from ddbp_spark.guards.prices import (
    NEW_FEEDBACK,
    NEW_METHOD,
    STEADY,
    YOUNG,
    basis_of,
    check_off_sale,
    check_prices,
)
from ddbp_spark.registry.parameters import as_parameters


def holds_with(at_fault, resources, share=0.25, accept=False):
    holds = Holds(share, accept)
    findings = [Finding("volume", f"R{n}", "sold 2, against 1", "Look.") for n in range(at_fault)]
    holds.add(findings, [f"R{n}" for n in range(resources)])
    return holds


@pytest.mark.parametrize(
    ("at_fault", "resources", "share", "stops"),
    [
        (0, 1, 0.25, False),
        (1, 1, 0.25, True),
        (1, 2, 0.25, False),
        (2, 4, 0.25, True),
        (500, 2000, 0.25, False),
        (501, 2000, 0.25, True),
        (1, 2000, 0, True),
    ],
)
def test_only_a_few_resources_are_held_alone(at_fault, resources, share, stops):
    assert holds_with(at_fault, resources, share).stop_the_run is stops


def test_a_finding_of_no_one_resource_stops_the_run_unless_it_is_accepted():
    for accept in (False, True):
        holds = holds_with(1, 100, accept=accept)
        holds.add([Finding("gate", None, "its error is higher", "Look.")])
        assert (holds.stop_the_run, bool(holds.resources)) == (not accept, not accept)


def test_the_message_of_many_findings_stays_short():
    lines = holds_with(400, 2000).lines()
    assert (lines[0], lines[-1]) == ("volume, R0: sold 2, against 1.", "Look.")
    assert lines[-2].endswith("and 390 more.")
    assert len(lines) == 7


def judged(now, earlier=1000.0, basis=STEADY):
    columns = {"earlier": earlier, "now": now, "departures": 10, "fare": 50, "basis": basis}
    return [each.resource for each in check_prices(pd.DataFrame(columns, list("ABC")), 0.4)]


def test_prices_are_held_for_a_large_move_either_way():
    assert judged([1390, 720, 1000]) == []
    assert judged([1410, 710, 0]) == ["A", "B", "C"]


def test_a_move_of_next_to_no_money_is_none():
    assert judged([40, 0, 1000], earlier=[0, 40, 0]) == ["C"]


@pytest.mark.parametrize("basis", [YOUNG, NEW_METHOD, NEW_FEEDBACK])
def test_no_leeway_covers_a_mistyped_alpha(basis):
    assert judged([60, 3000, 400], basis=basis) == ["A"]


def test_a_new_method_may_move_one_resource_further_than_all():
    assert judged([200, 1000, 1000], basis=NEW_METHOD) == []
    assert judged([200, 200, 200], basis=NEW_METHOD) == [None]


def test_proration_is_a_change_of_method_unless_feedback_changes_with_it():
    then = {"proration": "equal", "feedback.alpha": "100", "as_of": "2026-01-01"}
    assert basis_of(then, then | {"proration": "distance"}, False) == NEW_METHOD
    assert basis_of(then, then | {"covariates.numeric": '["x"]'}, False) == NEW_METHOD
    assert (
        basis_of(then | {"dcps_used": "[7]"}, then | {"as_of": "", "exclude": "[]"}, False)
        == STEADY
    )
    assert basis_of(then, then, True) == YOUNG
    assert basis_of(then, then | {"proration": "distance", "feedback.alpha": "1"}, True) == STEADY
    without = {"proration": "equal"}
    assert basis_of(without, then, False) == NEW_FEEDBACK
    assert basis_of(then | {"feedback.shock": "0.25"}, without, False) == NEW_METHOD
    assert basis_of(then, then | {"feedback.alpha_by_resource.C": "1"}, True) == STEADY
    assert basis_of({}, then, False) == STEADY


@pytest.mark.parametrize(
    ("then", "now", "basis"),
    [
        ({}, {}, STEADY),
        ({}, {"predecessors": {"B": "A"}}, NEW_METHOD),
        ({}, {"holidays": {"country": "PT"}}, NEW_METHOD),
        ({}, {"availability": "monday.csv"}, NEW_METHOD),
        ({"availability": False}, {"availability": "monday.csv"}, NEW_METHOD),
        ({"availability": "monday.csv"}, {"availability": "tuesday.csv"}, STEADY),
    ],
)
def test_an_unused_setting_or_a_logs_new_file_is_no_change_of_method(then, now, basis):
    least = {"bookings": "a.csv", "output": "o"}
    then, now = (as_parameters(load_config(least | each)) for each in (then, now))
    of_release_1_0 = {key: value for key, value in then.items() if key != "predecessors"}
    assert basis_of(then, now, False) == basis_of(of_release_1_0, now, False) == basis


def test_a_route_may_go_off_sale_but_not_most_of_a_network():
    found = [bool(check_off_sale(*each, 0.25)) for each in ((2, 2), (3, 4), (25, 100), (26, 100))]
    assert found == [False, True, False, True]


def test_the_sum_of_all_resources_is_named_among_many_findings():
    holds = holds_with(5, 10)
    holds.add([Finding("volume", None, "sold 2, against 1", "Look.")])
    assert "volume, likewise: all resources." in holds.lines()
