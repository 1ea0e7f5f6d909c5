"""What every format does with tonight's state, its selection and its target."""

import subprocess
import sys

import pytest

from ddbp_spark.prices.exports.tonight import Tonight
from tests.unit.exports.exporting import day
from tests.unit.published import STATE, TODAY, live_rows

FORMATS = ["vectors", "classes", "stays", "opera"]


def one(name, number=1, price=10, **changes):
    return live_rows(name, day(number), {9: [price, 90], 0: [0, 40]}, **changes)


@pytest.fixture
def fares(exports):
    table = exports.file("fares.csv", "code,amount", "Y,100")
    return ["--classes", table, "--rates", table]


def test_an_export_reads_one_version_a_few_resources_at_a_time(exports, monkeypatch):
    monkeypatch.setattr("ddbp_spark.prices.exports.tonight._PRICES_AT_ONCE", 1)
    exports.publish(one("A", 9), one("B", 9))
    departures = Tonight("out", TODAY, None, None, None, pytest.fail).departures()
    assert next(departures).resource == "A"
    exports.publish(one("A", 9, 50, held=1), one("B", 9, 50, held=1))
    assert [(d.resource, d.held, d.ahead[0]) for d in departures] == [("B", 0, 10)]


def test_a_missed_night_counts_from_today_and_is_named(exports):
    exports.publish(one("A", 3), one("B", 3, 90, as_of=day(-2)), one("B", -1, as_of=day(-2)))
    rows = exports.csv("vectors", "--start", day(-5))
    assert [rows[-1][name] for name in ("lead_time", "as_of")] == ["3", "2026-04-23"]
    assert (len(rows), float(rows[-1]["bid_price"])) == (4, pytest.approx(30))
    assert "The state of B (2026-04-23) is of a night before 2026-04-25" in exports.warnings


def test_a_lead_time_that_had_passed_at_publication_is_an_error(exports):
    exports.publish(one("A", 12, first_dcp=30, as_of=day(5)))
    assert "has no price for 2026-04-25" in exports.error("vectors")


@pytest.mark.parametrize("form", FORMATS)
def test_rows_with_no_state_are_an_error_unless_left_out(exports, fares, form):
    exports.publish(one("A").drop_columns([*STATE, "overbooking_prices", "as_of"]))
    assert "has no state" in exports.error(form, *fares)
    exports.publish(one("A"), one("B", held=None, authorised=None, overbooking_prices=None))
    assert "no state for B" in exports.error(form, *fares)
    assert "No bid price matches a " in exports.error(form, *fares, "--resource=A", "--resource=a")
    assert "No bid price matches" in exports.error(form, *fares, "--start", day(2))
    exports.run(form, *fares, "--resource", "A")


@pytest.mark.parametrize(
    ("form", "change", "message"),
    [(form, {"dimension": "weight"}, "for cargo") for form in FORMATS[1:]]
    + [(form, {"time_unit": "hour"}, "count hours") for form in FORMATS[2:]],
)
def test_a_format_refuses_prices_that_it_cannot_express(exports, fares, form, change, message):
    exports.publish(one("A", **change))
    assert message in exports.error(form, *fares)


def test_a_wrong_flag_or_target_changes_nothing(exports, fares):
    exports.publish(one("A"))
    assert "Give --classes FILE" in exports.error("classes")
    assert "--max-nights is 0" in exports.error("stays", *fares, "--max-nights", 0)
    assert "both --classes and the target" in exports.error("classes", *fares, target="fares.csv")
    for form, target in (("vectors", "out"), ("vectors", "absent/a"), ("opera", "fares.csv")):
        assert "Cannot write" in exports.error(form, target=target)


def test_the_flags_import_nothing_heavy():
    script = (
        "import sys, ddbp_spark.cli; print(*{'numpy', 'pyarrow', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
