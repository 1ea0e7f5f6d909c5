import numpy as np
import pytest

from ddbp_spark.core.displacement import displace
from ddbp_spark.core.donors import Demand
from ddbp_spark.core.itinerary import Legs
from ddbp_spark.core.sellouts import closed_cells, closed_stretches, complete
from ddbp_spark.simulation.learning import SalesRecord


def stretches(bookings, capacity):
    lead, cancel = np.array(bookings).T
    found = closed_stretches(lead * 0, lead, cancel, lead * 0 + 1, np.array([capacity]))
    return list(zip(*found[1:], strict=True))


def test_a_departure_is_closed_after_the_booking_that_filled_it():
    assert stretches([(9, -1), (6, -1)], 2) == [(5, 0)]
    assert stretches([(9, -1), (6, -1)], 3) == []


def test_a_cancelled_booking_holds_its_seat_until_it_is_cancelled():
    assert stretches([(20, 10), (15, -1), (4, -1)], 2) == [(14, 11), (3, 0)]


def test_a_no_show_opens_nothing_unless_its_seat_was_sold_again():
    assert stretches([(9, 0), (6, -1)], 2) == [(5, 0)]
    assert stretches([(9, 0), (6, -1), (0, -1)], 2) == [(5, 1)]


def test_a_departure_that_kept_taking_bookings_was_open():
    assert stretches([(9, -1), (8, -1), (2, -1)], 2) == [(1, 0)]


def first_come_history(capacity, days=1500, seed=0):
    """Each of 30 periods brings a request with chance 0.4: at 50 early, at 200 in the last ten."""
    asked = np.random.default_rng(seed).random((days, 30)) < 0.4
    day, period = np.nonzero(asked & (asked.cumsum(axis=1) <= capacity))
    zeros, price = np.zeros(len(day), int), np.where(period < 20, 50.0, 200.0)
    legs = Legs(zeros, np.arange(len(day)), zeros, day, 29 - period, price, zeros + 1)
    return SalesRecord(legs, np.array([capacity]), days)


def test_completion_recovers_the_late_demand_that_sellouts_hid():
    history = first_come_history(capacity=11)
    assert (history.legs.price == 200).sum() / history.days < 2.7
    assert (history.completed(0).legs.price == 200).sum() / history.days == pytest.approx(
        4, rel=0.06
    )


def test_completion_is_seeded_and_does_nothing_without_sellouts():
    history = first_come_history(capacity=11, days=100)
    assert history.completed(1).legs.day.tolist() == history.completed(1).legs.day.tolist()
    assert history.completed(1).legs.day.tolist() != history.completed(2).legs.day.tolist()
    roomy = first_come_history(capacity=31, days=100)
    assert len(roomy.completed(0).legs.day) == len(roomy.legs.day)


def test_stretches_in_which_every_departure_was_full_are_counted_as_thin():
    days = np.arange(40)
    closed = closed_cells(days, days * 0 + 4, days * 0, 40)
    made = complete(days, closed, Demand(days, days, days * 0 + 5), [0])
    assert made.thin == made.closed == 40 * 5


def test_a_leg_is_worth_the_fare_less_the_other_legs_bid_price():
    # Departure 0 has two seats, and local fares of 300, 100 and 100: its bid price is 100.
    # Booking 3 pays 90 for departures 0 and 1. Booking 4 pays 180 for them too.
    booking, departure = np.array([0, 1, 2, 3, 3, 4, 4, 5]), np.array([0, 0, 0, 0, 1, 0, 1, 0])
    price = np.array([300.0, 100, 100, 45, 45, 90, 90, 100])
    found = displace(booking, departure, price, booking * 0 + 1, np.arange(2), np.array([3, 9]))
    assert found.unsettled == 0
    assert found.bid_price == pytest.approx([100, 0], abs=1)
    assert found.value == pytest.approx([300, 100, 100, 90, 0, 180, 80, 100], abs=1)


def test_the_nights_of_a_stay_do_not_each_claim_all_of_it():
    nights = np.arange(3)
    found = displace(
        nights * 0, nights, np.full(3, 100.0), nights * 0 + 1, nights * 0, nights * 0 + 9
    )
    assert found.value.tolist() == [100, 100, 100]
