import pandas as pd
import pytest

from ddbp_spark.config.guards import Guards
from ddbp_spark.guards.feed import check_feed
from ddbp_spark.guards.tallies import WholeExport
from tests.unit.guards.exports import TODAY, bookings, departures, export, exported

A, B = (bookings(40, 20, seed, name, ahead=60) for seed, name in enumerate("AB"))
FIRST_RUN = pd.DataFrame()


def frame(own, as_of, daily=True, future=True):
    """The rows `own` of A, beside those of a B that goes on."""
    others = departures(export(B, as_of, future), as_of, daily)
    return pd.concat([departures(own, as_of, daily), others])


def stale(now, before, as_of, **limits):
    found = check_feed(now, before, as_of, Guards(**limits), exported=exported(now))
    return [each.resource for each in found if each.check == "freshness"]


@pytest.mark.parametrize("alone", [True, False], ids=["in its own bucket", "with the others"])
@pytest.mark.parametrize("daily", [True, False])
def test_a_frozen_resource_is_held_once_before_its_history_suffers(daily, alone):
    before, held = FIRST_RUN, []
    for as_of in range(TODAY, TODAY + 20):
        now = frame(export(A, TODAY), as_of, daily)
        now = now[now.resource == "A"] if alone else now
        whole = WholeExport(as_of > TODAY, True, as_of - 2) if alone else None
        found = check_feed(now, before, as_of, Guards(), exported=as_of - 1, whole=whole)
        held += [(as_of, each.resource, each.check) for each in found]
        before = now
    ((as_of, *what),) = held
    assert what == ["A", "freshness"]
    assert (export(A, TODAY).day < as_of).sum() > 0.95 * (A.day < as_of).sum()


@pytest.mark.parametrize("future", [True, False])
def test_a_first_run_finds_a_frozen_resource_unless_the_check_is_off(future):
    now = frame(export(A, TODAY, future), TODAY + 15, future=future)
    assert stale(now, FIRST_RUN, TODAY + 15) == ["A"]
    assert stale(now, FIRST_RUN, TODAY + 15, volume_change=1e6) == []


def test_the_quiet_nights_of_a_thin_resource_add_up():
    frozen = export(bookings(60, 3), TODAY)
    found = [stale(frame(frozen, TODAY + n), FIRST_RUN, TODAY + n) for n in (7, 35)]
    assert found == [[], ["A"]]


def test_a_stale_export_passes_until_only_some_resources_catch_up():
    whole = departures(export(pd.concat([A, B]), TODAY), TODAY + 25, daily=True)
    assert stale(whole, FIRST_RUN, TODAY + 25) == []
    assert stale(frame(export(A, TODAY), TODAY + 26), whole, TODAY + 26) == ["A"]


def test_a_low_season_in_an_export_of_past_dates_passes():
    """No departure so far was booked in the last six days, but the export holds them all."""
    low = A[(A.day < TODAY) | (A.lead_time >= 22)]
    now = frame(export(low, TODAY + 6, future=False), TODAY + 6, future=False)
    assert stale(now, FIRST_RUN, TODAY + 6) == []


def quiet_resources():
    """Each one's name, its rows, and whether it runs daily."""
    booked_on = A.day - A.lead_time
    yield "ended", A[A.day < TODAY], False
    yield "on a break", A[(A.day < TODAY) | (A.day >= TODAY + 55)], False
    yield "closing ten days early", A[A.lead_time >= 10].query(f"day < {TODAY + 20}"), False
    yield "sparse", bookings(200, 0.2), True
    yield "weekly", bookings(200, lambda day: 60 * (day % 7 == 0)).assign(lead_time=1), True
    yield "a fixed lead time", A.assign(lead_time=20), True
    yield "booked in batches", A.assign(lead_time=A.lead_time + booked_on % 14), True
    full = A.groupby("day").head(10)
    early = full.lead_time.where(full.day < TODAY, full.day - TODAY + 1)
    yield "sold out", full.assign(lead_time=early), True
    called_off = A.cancelled_on.mask(A.day >= TODAY, TODAY)
    yield "called off", A.assign(cancelled_on=called_off)[booked_on < TODAY], True


@pytest.mark.parametrize("future", [True, False])
@pytest.mark.parametrize(
    ("rows", "daily"), [pytest.param(*case, id=name) for name, *case in quiet_resources()]
)
def test_a_resource_with_a_reason_to_be_quiet_passes(rows, daily, future):
    for as_of in range(TODAY + 6, TODAY + 30, 7):
        now = frame(export(rows, as_of, future), as_of, daily, future)
        assert stale(now, FIRST_RUN, as_of) == []
