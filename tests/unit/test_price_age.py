"""A look-up tells how old its prices are."""

import datetime as dt
import json

import pyarrow as pa
import pytest

from ddbp_spark import BidPrices, Leg, Quote
from ddbp_spark.cli import main
from tests.support import FORMAT_1, saved
from tests.unit.published import DAY, Published, rows_of


def april(day):
    return dt.date(2026, 4, day)


def as_of(output, *names):
    prices = BidPrices.load(output, start=DAY)
    return prices.quote([Leg(name, DAY, 0, 1) for name in names]).as_of


def note(run_id, day):
    return json.dumps({"model_version": "1", "run_id": run_id, "as_of": str(april(day))})


def undated(name, run_id, day):
    """A resource's rows as the first release published them on a day."""
    return rows_of({name: 1}, [april(day), DAY], run_id)


def test_a_quote_is_as_old_as_its_oldest_leg(tmp_path):
    dates = [april(20), april(11), april(3)]
    Published(tmp_path).write(rows_of({"A": 1, "B": 2, "held": 3}, as_of=dates))
    assert (as_of(tmp_path, "A"), as_of(tmp_path, "A", "B")) == (april(20), april(11))
    assert BidPrices.load(tmp_path).as_of == april(3)
    assert BidPrices.load(tmp_path, resources=["A"]).as_of == april(20)
    assert BidPrices.load(tmp_path, resources=[]).as_of is None
    assert BidPrices.load(tmp_path).quote([Leg("A", DAY, 0, 1)]) == Quote(1.0)


def test_an_unknown_date_is_never_taken_for_a_newer_one(tmp_path):
    assert BidPrices.load(FORMAT_1).as_of is None
    rows = [rows_of({"A": 1}, run_id="new", as_of=[april(20)]), rows_of({"B": 1}, as_of=[None])]
    Published(tmp_path).write(pa.concat_tables(rows), note("new", 20))
    assert (as_of(tmp_path, "A"), as_of(tmp_path, "A", "B")) == (april(20), None)
    assert BidPrices.load(tmp_path).as_of is None


@pytest.mark.parametrize("later_run", ["first", "second"])
def test_undated_rows_are_as_old_as_the_standing_commit_that_published_them(tmp_path, later_run):
    table, retired = Published(tmp_path), undated("retired", "first", 3)
    table.write(pa.concat_tables([undated("A", "first", 3), retired]), note("first", 3))
    later = pa.concat_tables([undated("A", later_run, 9), retired])
    table.write(later, note(later_run, 9))
    table.write(later, "compacted by hand")
    assert (as_of(tmp_path, "A"), as_of(tmp_path, "retired")) == (april(9), april(3))
    table.restore(0)
    assert as_of(tmp_path, "A") == april(3)


def test_a_publication_that_was_rolled_back_dates_nothing(tmp_path):
    table = Published(tmp_path)
    for day in (3, 9):
        table.write(rows_of({"A": 1}), note("first", day))
    table.restore(0)
    assert as_of(tmp_path, "A") == april(3)


@pytest.mark.parametrize("later_note", [{}, {"only": None, "held": []}], ids=["1.0.0", "today"])
def test_a_rollback_by_a_note_undoes_the_date_of_the_resources_that_it_covers(tmp_path, later_note):
    table = Published(tmp_path)
    table.write(rows_of({"A": 1, "B": 1}), note("first", 1))
    later = rows_of({"A": 2, "B": 2}, as_of=[april(6) if later_note else None] * 2)
    table.write(later, json.dumps(json.loads(note("first", 6)) | later_note))
    undone = pa.concat_tables([rows_of({"A": 1}, as_of=[None]), later.slice(1)])
    table.write(undone, json.dumps({"rollback": 1, "only": ["A"], "held": []}))
    assert (as_of(tmp_path, "A"), as_of(tmp_path, "B")) == (april(1), april(6))


def test_after_a_restore_to_a_time_no_earlier_commit_dates_anything(tmp_path):
    table = Published(tmp_path)
    for day in (3, 9):
        table.write(rows_of({"A": 1}), note("first", day))
    table.restore(0, by_time=True)
    assert as_of(tmp_path, "A") is None


@pytest.mark.parametrize(
    "foreign",
    [
        {"run_id": "first"},
        {"rollback": "no"},
        {"run_id": "first", "model_version": "1", "as_of": ""},
    ],
)
def test_someone_elses_note_dates_nothing(tmp_path, foreign):
    table = Published(tmp_path)
    table.write(rows_of({"A": 1}), note("first", 3))
    table.write(rows_of({"A": 1}), json.dumps(foreign))
    assert as_of(tmp_path, "A") == april(3)


@pytest.mark.parametrize(
    ("pinned_days_ago", "published_days_ago", "flags", "warned"),
    [
        (None, 2, [], []),
        (None, 3, [], ["3 days before"]),
        (None, 3, ["--lead-time", "0"], ["3 days before"]),
        (1, 1, [], []),
        (9, 9, [], ["was 9 days ago"]),
        (9, 9, ["--lead-time", "0"], []),
        (9, 14, [], ["was 9 days ago", "5 days before"]),
    ],
)
def test_the_command_warns_of_old_dates_and_prints_its_answer_as_ever(
    tmp_path, capsys, pinned_days_ago, published_days_ago, flags, warned
):
    today = dt.datetime.now(dt.UTC).date()
    published, departure = today - dt.timedelta(published_days_ago), today + dt.timedelta(5)
    Published(tmp_path).write(rows_of({"A": 70}, [departure], as_of=[published]))
    config = {"bookings": {"source": "x.csv"}, "output": "."}
    if pinned_days_ago:
        config["as_of"] = today - dt.timedelta(pinned_days_ago)
    command = ["quote", saved(config, tmp_path), "--leg", "A", str(departure), "1", *flags]
    main(command)
    printed = capsys.readouterr()
    assert printed.out == "bid price 70.00\n"
    for words, line in zip(warned, printed.err.splitlines(), strict=True):
        assert words in line
    main([*command, "--json"])
    assert json.loads(capsys.readouterr().out)["as_of"] == str(published)
