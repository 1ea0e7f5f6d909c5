"""The part of a model that turns plain bid prices into prices by the units held."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd

from ddbp_spark.config.live_book import Overbooking
from ddbp_spark.core.arrays import Array
from ddbp_spark.core.lead_times import at_last_hour, units_per_day
from ddbp_spark.core.limits import MAX_LEAD_TIME
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.model.cancellations import learning, shows
from ddbp_spark.model.cancellations.bands import Bands
from ddbp_spark.model.cancellations.book import Book
from ddbp_spark.model.cancellations.survival import Newcomers, Survival


class OverbookingSettings(TypedDict):
    """The config's `overbooking` section, in a form that JSON gives back unchanged."""

    denied_cost: float | dict[str, float]
    max_share: float


def overbooking_settings(section: Overbooking | None) -> OverbookingSettings | None:
    if section is None:
        return None
    return OverbookingSettings(denied_cost=section.denied_cost, max_share=section.max_share)


def units_beyond(capacity: Array | float, share: Array | float) -> Array:
    """A share of capacity in whole units, rounded down."""
    return np.floor(np.asarray(capacity) * share + 1e-9).astype(np.int64)


@dataclass(frozen=True)
class Allowance:
    survival: Survival
    newcomers: Newcomers
    fee_shares: Array  # as `learning.fee_shares` gives them
    calibration: Array  # as `learning.calibration` gives it
    overbooking: OverbookingSettings | None
    book: Book
    per_day: int  # time units
    spread: Array  # as `spread.fit_spread` gives it

    @classmethod
    def learn(
        cls, tallies: pd.DataFrame, time_unit: str, overbooking: Overbooking | None, today: int
    ) -> "Allowance":
        """From the tallies of `bands.tally`, with nothing on hand yet, and no extra spread."""
        bands = Bands.for_unit(time_unit)
        survival = learning.fit_survival(tallies, bands)
        return cls(
            survival=survival,
            newcomers=learning.fit_newcomers(tallies, survival),
            fee_shares=learning.fee_shares(tallies, survival),
            calibration=learning.calibration(tallies, bands),
            overbooking=overbooking_settings(overbooking),
            book=Book.empty(today),
            per_day=units_per_day(time_unit),
            spread=np.ones((len(survival.resources) + 1, len(bands))),
        )

    def beyond(self, capacity: Array | float) -> Array:
        """How many units may be held beyond a capacity."""
        return units_beyond(capacity, self.overbooking["max_share"] if self.overbooking else 0)

    def prices(self, departures: pd.DataFrame, plain: Array, lead_times: Array) -> Array:
        """From `(departure, lead time, unit)` plain prices to those that allow for cancellations.

        The departures share a capacity. `lead_times` descend, and are one list for all or a row
        for each. The result has `beyond(capacity)` more units, which come first: its first is the
        last that may be sold.
        """
        capacity = plain.shape[2]
        most = capacity + int(self.beyond(capacity))
        resource = self.survival.resource_codes(departures["resource"])
        mean, variance = self._shows(departures, resource, lead_times, most)
        # Fees raise what every fare earns alike, which only makes a denial cheaper beside it.
        denied_cost = self.denied_costs(departures["resource"]) / (1 + self.fee_shares[resource])
        at_departure = np.zeros((len(departures), 1), int)
        last_chance = self.newcomers.chance(resource, at_departure + MAX_LEAD_TIME, at_departure)
        each_row = np.ones(plain.shape[:2])
        denied_cost, room = denied_cost[:, None] * each_row, most * last_chance * each_row
        if most > capacity:
            no_shows = capacity * (1 - last_chance).clip(0) * self.spread[resource, :1]
            plain = shows.with_margin(plain, denied_cost, np.sqrt(no_shows) * each_row)
        cost = shows.cost_by_shows(plain, denied_cost, room, most)
        return shows.expected_cost(cost, capacity, mean, variance)[..., ::-1]

    def denied_costs(self, resources: pd.Series) -> Array:
        """Infinite without overbooking. Raises DataError for a resource that has none."""
        given = self.overbooking["denied_cost"] if self.overbooking else np.inf
        if not isinstance(given, dict):
            return np.full(len(resources), given)
        if absent := sorted(set(resources) - given.keys()):
            raise DataError(
                f"overbooking.denied_cost has no cost for {a_few(absent)}. Add it, or give one "
                "number for all, and train again."
            )
        return resources.map(given).to_numpy(float)

    def _shows(
        self, departures: pd.DataFrame, resource: Array, lead_times: Array, most: int
    ) -> tuple[Array, Array]:
        """`(departure, lead time, held)`: the mean and the variance of the units that will show.

        The units held are first those of tonight's book that are expected to last until then.
        Any more were sold since, and show as newcomers do.
        """
        tonight = (departures["day"].to_numpy()[:, None] - self.book.today) * self.per_day
        lead_time = np.broadcast_to(lead_times, (len(departures), lead_times.shape[-1]))
        # A row that no look-up from tonight on can reach knows nothing of tonight's book.
        next_row = np.column_stack((lead_time[:, 1:], np.full(len(lead_time), -1)))
        has_passed = next_row >= at_last_hour(tonight, self.per_day)
        sold_since = np.where(has_passed, MAX_LEAD_TIME, np.maximum(tonight, lead_time))
        new_chance = self.newcomers.chance(resource, sold_since, lead_time)[..., None]

        held, expected, variance = self.book.figures_of(departures).T[..., None]
        chance_tonight = (expected / np.maximum(held, 1)).clip(1e-9, 1)
        book_chance = chance_tonight ** self._risk_left(resource, tonight, lead_time)
        lasting = np.where(has_passed, 0, expected / book_chance)
        # What is left of the variance shrinks with the risk.
        unit_variance = (
            variance * (1 - book_chance) / np.maximum((1 - chance_tonight) * lasting, 1e-12)
        )

        of_book = np.minimum(np.arange(most), lasting[..., None])
        new = np.arange(most) - of_book
        mean = of_book * book_chance[..., None] + new * new_chance
        if_independent = of_book * unit_variance[..., None] + new * new_chance * (1 - new_chance)
        spread = self.spread[resource[:, None], self.survival.bands.of(lead_time)]
        return mean, if_independent * spread[..., None]

    def _risk_left(self, resource: Array, tonight: Array, lead_time: Array) -> Array:
        """`(departure, lead time)`: the share of the risk of tonight's book that is still ahead.

        It is taken to run out at the pace of a usual book, whose chance to show is `usual`:

            risk left = log usual(lead time) / log usual(tonight)

        So a unit of the book that lasts until then shows with `chance tonight ** risk left`.
        """
        at_any_time = np.full(lead_time.shape, MAX_LEAD_TIME)
        risk = -np.log(self.newcomers.chance(resource, at_any_time, lead_time))
        risk_tonight = -np.log(self.newcomers.chance(resource, at_any_time[:, :1], tonight.clip(0)))
        left = np.divide(risk, risk_tonight, out=np.ones(lead_time.shape), where=risk_tonight > 0)
        left[lead_time >= tonight] = 1
        left[:, 0] = 1  # it is also tonight's row for a departure past the first DCP
        return left.clip(0, 1)
