"""The departures on sale, from one version of `bid_prices`.

The state comes from the rows that hold the prices. `controls` is committed a moment later, so it
could pair one night's prices with another's bookings.
"""

import datetime as dt
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby

from ddbp_spark.core.limits import MAX_BUCKETS
from ddbp_spark.errors import ConfigError, DataError, a_few
from ddbp_spark.prices.exports.departure import COLUMNS, Departure, departures_in
from ddbp_spark.prices.exports.targets import NO_MATCH
from ddbp_spark.prices.reader import Date, as_date, open_prices, selection

_PRICES_AT_ONCE = 2_000_000
_LEAST_WIDTH = 50  # a departure's other columns weigh about as much as this many prices
_NEEDS_A_RUN = "Use `ddbp run` with this release, and export again."


class Tonight:
    """The selected departures from `today` on. `warn` takes what the user should know of them."""

    def __init__(
        self,
        output: str,
        today: dt.date,
        resources: Sequence[str] | None,
        start: Date | None,
        end: Date | None,
        warn: Callable[[str], None],
    ) -> None:
        self.today, self.warn, self._prices = today, warn, open_prices(output)
        self.start = today if start is None else max(today, as_date(start))
        self.end = dt.date.max if end is None else as_date(end)
        if not self._prices.stored("held"):
            raise DataError(
                f"{self._prices.location} has no state: it was published without the bookings "
                f"on hand. {_NEEDS_A_RUN}"
            )
        night = f"coalesce({', '.join(self._prices.stored('held_on', 'as_of'))})"
        facts = {
            "departures": "count(DISTINCT departure)",
            "capacity": "max(capacity)",
            "is_cargo": "bool_or(dimension <> 'units')",
            "counts_hours": "bool_or(time_unit = 'hour')",
            "lacks_state": "bool_or(held IS NULL)",
            "night": f"min({night})",
            "as_of": "min(as_of)",
        }
        self._facts = self._prices.by_resource(facts, selection(resources, self.start, self.end))
        self.resources = sorted(self._facts)
        if absent := sorted(set(resources or []) - self._facts.keys()):
            raise DataError(
                f"No bid price matches {a_few(absent)} on those dates, from {today} on. "
                "Check the names and the dates."
            )
        if not self.resources:
            raise DataError(f"{NO_MATCH} Departures before as_of, {today}, are left out.")
        if stateless := self._having("lacks_state"):
            raise DataError(
                f"There is no state for {a_few(stateless)}: those prices were published without "
                f"the bookings on hand. {_NEEDS_A_RUN} Or choose others with --resource."
            )
        self._warn_of_other_nights()

    def require_units(self, format_name: str, *, by_day: bool = False) -> None:
        """Refuse cargo and, if the format goes `by_day`, prices that count hours."""
        if cargo := self._having("is_cargo"):
            raise ConfigError(
                f"--format {format_name} counts whole units, and the prices of {a_few(cargo)} are "
                "for cargo. Use --format vectors."
            )
        if by_day and (hourly := self._having("counts_hours")):
            raise ConfigError(
                f"--format {format_name} is for nights, and the prices of {a_few(hourly)} count "
                "hours. Use --format vectors or classes."
            )

    def departures(
        self, days_after: int = 0, group_of: Mapping[str, str] | None = None
    ) -> Iterator[Departure]:
        """By any group of resources, by resource and by date, up to `days_after` the `end`."""
        end = self.end + min(dt.timedelta(days_after), dt.date.max - self.end)
        group = (group_of or dict.fromkeys(self.resources, "")).__getitem__
        for _, together in groupby(sorted(self.resources, key=group), group):
            for names in self._few_at_a_time(list(together), days_after):
                batches = self._prices.stream(COLUMNS, selection(names, self.start, end))
                yield from departures_in(batches, self.today)

    def unknown(self, names: Collection[str]) -> list[str]:
        """Those of the names that are not in the table at all, selected or not."""
        others = set(names) - self._facts.keys()
        # `fare_levels` has every resource, but takes a scan of the whole table.
        return sorted(others - self.fare_levels.keys()) if others else []

    @cached_property
    def fare_levels(self) -> dict[str, float]:
        """Each resource's highest mean bid price: about what a unit earns on its best date."""
        means = {"before": "max(base_bid_price)", "after": "max(mean_bid_price)"}
        found = self._prices.by_resource(means, selection())
        return {name: max(mean or 0.0 for mean in each.values()) for name, each in found.items()}

    def _having(self, fact: str) -> list[str]:
        return [name for name in self.resources if self._facts[name][fact]]

    def _few_at_a_time(self, resources: list[str], days_after: int) -> Iterator[list[str]]:
        names: list[str] = []
        size = 0.0
        for name in resources:
            facts = self._facts[name]
            width = 2 * MAX_BUCKETS if facts["is_cargo"] else facts["capacity"]
            size += (facts["departures"] + days_after) * max(width, _LEAST_WIDTH)
            names.append(name)
            if size >= _PRICES_AT_ONCE or name == resources[-1]:
                yield names
                names, size = [], 0.0

    def _warn_of_other_nights(self) -> None:
        nights = {name: self._facts[name]["night"] for name in self.resources}
        if earlier := [f"{name} ({day})" for name, day in nights.items() if day < self.today]:
            self.warn(
                f"The state of {a_few(earlier)} is of a night before {self.today}, so the "
                "bookings since then are not counted. Check whether a guard held the run, or "
                "`ddbp run` was missed."
            )
        published = {name: self._facts[name]["as_of"] for name in self.resources}
        if later := [f"{name} ({day})" for name, day in published.items() if day > self.today]:
            self.warn(
                f"The state of {a_few(later)} is of a night after {self.today}, from which the "
                "lead times count. Check as_of in the config."
            )
