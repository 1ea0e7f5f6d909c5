"""What the owner of a usable history should know about it."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator

from pyspark.sql import Row

from ddbp_spark.config.main_job import Config
from ddbp_spark.core.coverage import Coverage
from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.stages.leave_out import REASONS

_OUTLIER = 20  # times the resource's typical price
_LONG_SILENCE_DAYS = 30
_MANY_SOLD_OUT = 0.05


def history_notes(
    resources: list[Row], config: Config, coverage: Coverage, dimensions: list[str]
) -> list[str]:
    """Notes on the rows of `summarise_resources`."""
    return [
        *_on_dates(resources, config),
        *_on_names(resources, config),
        *_on_outliers(resources),
        *(_on_last_booking(resources) if coverage.last_booked is None else ()),
        *_on_capacity(resources, config, dimensions),
    ]


def _total(resources: list[Row], figure: str) -> int:
    return sum(row[figure] for row in resources)


def _on_dates(resources: list[Row], config: Config) -> Iterator[str]:
    for reason in REASONS:
        if count := _total(resources, reason):
            yield f"{count:,} past departures are left out of the history: {reason}."
    gaps = sum((row.last - row.first).days + 1 - row.listed for row in resources)
    if gaps and not config.schedule and not config.runs_daily:
        yield (
            f"{gaps:,} dates inside the resources' histories have no bookings, and are taken not "
            "to have run. If they ran, set runs_daily: true or give a schedule; otherwise the bid "
            "prices are too high."
        )
    if empty := _total(resources, "empty"):
        yield (
            f"{empty:,} departures had no bookings, and count as observations of zero. List any "
            "that were not on sale, as in a strike, under `exclude`."
        )
    if unknown := _total(resources, "covariate_gaps"):
        yield f"{unknown:,} past departures lack a covariate, and get its average."


def _on_names(resources: list[Row], config: Config) -> Iterator[str]:
    spellings = defaultdict(list)
    for row in resources:
        plain = unicodedata.normalize("NFKC", row.resource).casefold().replace("’", "'")
        spellings[plain].append(ascii(row.resource))
    if twins := [" and ".join(each) for each in spellings.values() if len(each) > 1]:
        yield (
            f"These look alike, but are priced as separate resources: {a_few(twins, 3)}. "
            "If they are one, unify them in bookings.columns.resource."
        )
    excluded = {each.resource for each in config.exclude if each.resource}
    unknown = sorted(excluded - {row.resource for row in resources})
    if unknown and not config.resources:
        yield f"`exclude` names {a_few(unknown)}, which has no history. Check the spelling."
    known = {row.resource for row in resources} | set(config.predecessors)
    unknown = sorted(set(config.predecessors.values()) - known)
    if unknown and not (config.resources or config.bookings.rolling):
        yield f"`predecessors` names {a_few(unknown)}, which has no history. Check the spelling."


def _on_outliers(resources: list[Row]) -> Iterator[str]:
    outliers = [
        f"{row.highest_price:,.2f} for {row.resource} on {row.highest_on} "
        f"(typically {row.typical_price:,.2f})"
        for row in resources
        if row.highest_price and row.highest_price > _OUTLIER * row.typical_price
    ]
    if outliers:
        yield (
            f"Outlier prices were used as they are: {a_few(outliers, 3)}. "
            "If they are mistakes, leave them out with bookings.where."
        )


def _on_last_booking(resources: list[Row]) -> Iterator[str]:
    """For a history too thin to prove that its export is stale."""
    last_booked = max(row.last_booked for row in resources if row.last_booked)
    if (max(row.last for row in resources) - last_booked).days > _LONG_SILENCE_DAYS:
        yield (
            f"The last booking was made on {last_booked}, long before the last departure in the "
            "history. If the data was exported then, set as_of to that date."
        )


def _on_capacity(resources: list[Row], config: Config, dimensions: list[str]) -> Iterator[str]:
    fullest = [
        f"{row.fullest.sold:,g} of {row.fullest.capacity:,g} for {row.resource} on "
        f"{row.fullest.departure}"
        for row in resources
        if row.oversold
    ]
    if fullest:
        yield (
            f"{_total(resources, 'oversold'):,} departures hold more than their capacity, such as "
            f"{a_few(fullest, 3)}. Unless they were overbooked, look for duplicate rows or a "
            "wrong capacity."
        )
    share = _total(resources, "ran_short") / _total(resources, "observed")
    what = "sold out" if dimensions == ["units"] else "had no room left for an average shipment"
    # A capacity that was taken from the peak, as `init` guesses it, is always reached once.
    again = sum(max(row.ran_short - 1, 0) for row in resources) / _total(resources, "observed")
    if again > _MANY_SOLD_OUT and not config.sellout_correction:
        yield (
            f"{share:.0%} of the departures {what}, which hides late demand and "
            "makes the bid prices too low. If the capacity is the real one, and no guess from the "
            "peak, set sellout_correction: true."
        )
