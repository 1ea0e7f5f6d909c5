"""Packs lose nothing, and their bytes depend only on the bookings."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ddbp_spark.core.itinerary import Legs
from ddbp_spark.pipeline.stages.packs import as_packs, unpack

ROUTES = ([(7, 0)], [(7, 0), (-3, 1)], [(-3, 0), (-3, 1), (-3, 2)])  # of resources, and days later
BOOKINGS = st.lists(
    st.tuples(st.integers(0, 2), st.integers(-9, 40), st.integers(0, 5), st.booleans()), max_size=30
)


def packed(bookings, numbers, seed):
    rows = [
        (route, number, resource, day + later, lead + later, 10.0 + place, 1, cancels - 1)
        for place, (number, (route, day, lead, cancels)) in enumerate(
            zip(numbers, bookings, strict=True)
        )
        for resource, later in ROUTES[route]
    ]
    table = np.random.default_rng(seed).permutation(np.reshape(rows, (-1, 8)))
    *columns, cancel_lead = (a if n == 5 else a.astype(int) for n, a in enumerate(table.T))
    legs = Legs(*columns)
    return legs, cancel_lead, as_packs(legs, cancel_lead, 8, completed=False)


def by_booking(legs, cancel_lead):
    found = {}
    for itinerary, booking, *leg in zip(*legs.columns().values(), cancel_lead, strict=True):
        found.setdefault(booking, []).append((itinerary, *leg))
    return sorted(map(sorted, found.values()))


@given(BOOKINGS)
def test_unpacking_gives_every_booking_back_whole(bookings):
    legs, cancel_lead, packs = packed(bookings, range(len(bookings)), 0)
    backwards = packs.take(np.arange(len(packs))[::-1])
    assert by_booking(*unpack(backwards, with_cancelled=True)[:2]) == by_booking(legs, cancel_lead)
    stands = cancel_lead < 0
    assert by_booking(*unpack(packs)[:2]) == by_booking(legs.take(stands), cancel_lead[stands])
    for row in packs.to_pylist():
        route = ROUTES[row["itinerary"]]
        assert set(row["resources"]) == {resource for resource, _ in route}
        assert row["day"] % 8 == 0 <= row["last_day"] - route[-1][1] - row["day"] < 8


@given(BOOKINGS)
def test_neither_the_order_nor_the_numbers_of_the_bookings_show(bookings):
    count = len(bookings)
    assert packed(bookings, range(count), 0)[2] == packed(bookings, range(count, 0, -1), 1)[2]
