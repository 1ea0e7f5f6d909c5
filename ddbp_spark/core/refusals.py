"""The requests that bid prices refused, from a log of those prices.

A fare shows its demand only where it was open. So wherever a departure was closed to a fare, it
copies what a departure that was open to it sold at that fare and lead time. Each fare is thus
measured over just the time in which it could be seen, with no fare classes: the copies are a draw
from the product-limit estimate for truncated data (Lynden-Bell, 1971).
"""

from dataclasses import dataclass

import numpy as np

from ddbp_spark.core.acceptance import accepts
from ddbp_spark.core.arrays import Array, offsets_of, spans
from ddbp_spark.core.donors import Demand, Search, draw_donors, known_to, sold_in
from ddbp_spark.core.draws import uniform

_BEFORE_ANY_SALE = 2**31  # a lead time
# A low fare is open in the low season, which says nothing of who would ask for it at the peak.
_SAME_SEASON = Search(days=28, on_weekday=2)
# Of two like departures, one sells so many fares above all of the other's once in 128 pairs.
_DEARER_SALES = 8
_CELLS_AT_ONCE = 500_000
# Whether the prices were applied is judged on so many requests under them.
_JUDGED_REQUESTS = 100
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class PriceLog:
    """One resource's bid prices. Each holds from its lead time until the departure's next."""

    moment: Array  # rising, as `_moments` gives them
    bid_price: Array

    @classmethod
    def of(cls, day: Array, lead_time: Array, bid_price: Array) -> "PriceLog":
        moments = _moments(day, lead_time)
        order = np.argsort(moments)
        return cls(moments[order], bid_price[order])

    def __len__(self) -> int:
        return len(self.moment)

    def in_force(self, lead_times: Array, days: Array) -> Array:
        """`(lead time, day)` prices. Before a departure's first row it was open to every fare."""
        first_row = np.searchsorted(self.moment, _moments(days, _BEFORE_ANY_SALE))
        rows_by_then = np.searchsorted(self.moment, _moments(days[:, None], lead_times), "right").T
        return np.where(rows_by_then > first_row, np.append(0.0, self.bid_price)[rows_by_then], 0.0)


def _moments(day: Array, lead_time: Array | int) -> Array:
    """Numbers that sort by departure, and then in time."""
    return (day.astype(np.int64) << 32) - lead_time


NO_LOG = PriceLog(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Openness:
    """What one itinerary's departures accepted. The matrices are `(lead time, departure)`."""

    days: Array
    lead_times: Array  # rising: those at which it ever sold
    lowest_fare: Array  # the sum of its legs' bid prices
    is_full: Array

    def was_open(self, fare: Array, lead_time: Array, departure: Array) -> Array:
        """Whether each of those requests would have been accepted."""
        row = np.searchsorted(self.lead_times, lead_time)
        is_open: Array = accepts(fare, self.lowest_fare[row, departure])
        return is_open & ~self.is_full[row, departure]


class _FareLevels:
    """Tells whether two departures sold in one market, by their highest fares.

    A weekend or a fair may have dearer fares on offer. It lacks the cheap ones of other days,
    though no bid price refused them. A bid price takes away low fares, and leaves the highest.
    """

    def __init__(self, sold: Demand, fare: Array, openness: Openness) -> None:
        sold = sold.take(np.lexsort((-fare[sold.like], sold.departure)))
        self._fare, self._lead_time, self._openness = fare[sold.like], sold.lead_time, openness
        self._sales = np.bincount(sold.departure, minlength=len(openness.days))
        self._first = offsets_of(self._sales)[:-1]
        self._highest, self._last_dear = self._nth_highest(1), self._nth_highest(_DEARER_SALES)

    def are_alike(self, one: Array, other: Array) -> Array:
        """For each pair of departures."""
        return ~(self._is_dearer(one, other) | self._is_dearer(other, one))

    def _nth_highest(self, nth: int) -> Array:
        """By departure. Minus infinity where it sold fewer."""
        place = np.where(self._sales >= nth, self._first + nth - 1, -1)
        return np.append(self._fare, -np.inf)[place]

    def _is_dearer(self, one: Array, other: Array) -> Array:
        """Whether `one` sold many fares above all of `other`'s, while that was open to them."""
        is_dearer: Array = self._last_dear[one] > self._highest[other]
        count = len(self._sales)
        pairs, own = np.unique((one * count + other)[is_dearer], return_inverse=True)
        one, other = np.divmod(pairs, count)
        sale = spans(self._first[one], self._sales[one])
        pair = np.arange(len(pairs)).repeat(self._sales[one])
        fare, other = self._fare[sale], other[pair]
        counts = fare > self._highest[other]
        counts &= self._openness.was_open(fare, self._lead_time[sale], other)
        is_dearer[is_dearer] = (np.bincount(pair, counts, len(pairs)) >= _DEARER_SALES)[own]
        return is_dearer


@dataclass(frozen=True)
class Refusals:
    requests: Demand
    ignored: int  # departures whose sales show that the logged prices were not applied


def refused(
    sold: Demand, fare: Array, openness: Openness, needs_proof: bool, keys: list[int]
) -> Refusals:
    """What the bid prices turned away. `fare` is by real booking, and `keys` seed the draws.

    With `needs_proof`, the prices count only once the sales show that they were applied.
    """
    levels = _FareLevels(sold, fare, openness)
    sold = sold.take(np.lexsort((fare[sold.like], sold.lead_time)))
    row = np.searchsorted(openness.lead_times, sold.lead_time)
    was_ever_closed = ~accepts(fare[sold.like], openness.lowest_fare.max(axis=1)[row])
    sold, count = sold.take(was_ever_closed), len(openness.days)
    parts, under_price = [], np.zeros(count)
    step = _CELLS_AT_ONCE // count + 1
    for start in range(0, len(sold), step):
        some = sold.take(np.arange(start, min(start + step, len(sold))))
        copies, let_through = _copies(some, fare[some.like], openness, levels, keys)
        parts.append(copies)
        under_price += np.bincount(let_through, minlength=count)
    copies = Demand.concatenate(parts)

    # A full departure refuses everybody, and so says nothing of its prices.
    row = np.searchsorted(openness.lead_times, copies.lead_time)
    had_room = ~openness.is_full[row, copies.departure]
    expected = np.bincount(copies.departure[had_room], minlength=count)
    share = _share_refused(expected, under_price, known_to(openness.days), needs_proof)
    place = (
        openness.days[copies.departure],
        copies.lead_time,
        fare[copies.like].view(np.int64),
    )
    is_kept = uniform(*keys, *place) < share[copies.departure]
    return Refusals(copies.take(is_kept), int(((share == 0) & (under_price > 0)).sum()))


def never_open(openness: Openness, sold: Demand, fare: Array) -> Array:
    """By lead time, the fare under which no departure was ever open, or 0 if that hardly matters.

    It matters from half of the lowest fare that the itinerary ever sold.
    """
    floor = openness.lowest_fare.min(axis=1)
    row = np.searchsorted(openness.lead_times, sold.lead_time)
    floor[row[~accepts(fare[sold.like], floor[row])]] = 0  # something under it was sold after all
    paid = fare[sold.like]
    return np.where(2 * floor >= paid[paid > 0].min(initial=np.inf), floor, 0.0)


def _copies(
    sold: Demand, fare: Array, openness: Openness, levels: _FareLevels, keys: list[int]
) -> tuple[Demand, Array]:
    """The copies of some sales, which are in order of lead time and fare. Also the departure of
    each of those sales that was itself under the logged price, but open elsewhere."""
    days, row = openness.days, np.searchsorted(openness.lead_times, sold.lead_time)
    covers = accepts(fare[:, None], openness.lowest_fare[row])
    # The fares of one lead time that were open on the same departures are a band.
    is_new = (np.diff(row, prepend=-1) != 0) | (np.diff(covers.sum(axis=1), prepend=-1) != 0)
    band_of_sale, covers, row = np.cumsum(is_new) - 1, covers[is_new], row[is_new]
    band, target = np.nonzero(~covers)
    lead_time = openness.lead_times[row[band]]
    # One draw serves all fares of a cell, so that they come from one donor where they can.
    draw = uniform(*keys, days[target], lead_time)
    is_open = covers & ~openness.is_full[row]
    donor, choice = draw_donors(days, is_open, band, target, draw, _SAME_SEASON)
    has_donor = (choice > 0) & levels.are_alike(target, donor)
    band, target, lead_time, donor = (a[has_donor] for a in (band, target, lead_time, donor))

    cell_of_sale = band_of_sale * len(days) + sold.departure
    cell, sale = sold_in(band * len(days) + donor, cell_of_sale)
    _, let_through = sold_in(band * len(days) + target, cell_of_sale)
    return Demand(sold.like[sale], target[cell], lead_time[cell]), sold.departure[let_through]


def _share_refused(expected: Array, let_through: Array, known: Array, needs_proof: bool) -> Array:
    """By departure, the share of the requests under its bid prices that were really refused.

    It is under 1 where some channel or contract is exempt, and 0 where the prices were only
    worked out, and never applied. The arrays count such requests by departure.
    """
    asked, sold = offsets_of(expected), offsets_of(let_through.astype(np.int64))
    # Each departure is judged with the known ones around it that hold enough such requests.
    both, own = asked + sold, np.arange(len(expected))
    end = np.searchsorted(both, both[own] + _JUDGED_REQUESTS // 2).clip(own + 1, known)
    start = (np.searchsorted(both, both[end] - _JUDGED_REQUESTS, side="right") - 1).clip(0, own)
    asked, sold = asked[end] - asked[start], sold[end] - sold[start]
    is_proven = asked - sold > _STANDARD_ERRORS * np.sqrt(asked + sold)
    is_applied = is_proven if needs_proof else is_proven | (2 * sold <= asked)
    return np.where(is_applied, 1 - sold / np.maximum(asked, 1), 0.0)
