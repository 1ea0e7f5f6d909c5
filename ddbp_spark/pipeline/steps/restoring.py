"""Restores the demand that sell-outs and bid prices refused, and says how well that went."""

import datetime as dt
from collections.abc import Callable, Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark import progress
from ddbp_spark.config.main_job import Config
from ddbp_spark.core.completion import Restoring
from ddbp_spark.core.sellouts import FEW_OPEN
from ddbp_spark.errors import a_few
from ddbp_spark.model.examples import UNITS
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import CONTROLS_HISTORY, Tables
from ddbp_spark.pipeline.sources.availability import read_availability
from ddbp_spark.pipeline.sources.columns import KEYS, is_past
from ddbp_spark.pipeline.stages.complete import Added, complete_demand
from ddbp_spark.pipeline.stages.complete_cargo import complete_cargo
from ddbp_spark.pipeline.stages.inherit import with_inherited_log
from ddbp_spark.pipeline.stages.leave_out import is_observed
from ddbp_spark.pipeline.stages.packs import Packs
from ddbp_spark.pipeline.steps.history import History

# The first days of a log show too few refusals to be worth a pass over the whole history.
_LEAST_LOGGED = dt.timedelta(days=7)
_STAGE = "Restoring refused demand"


def logged_prices(tables: Tables, config: Config, cache: Cache) -> DataFrame | None:
    """The bid prices under which the history was sold, as `read_availability` gives them."""
    if config.availability:
        log = read_availability(tables.spark, config.availability, "availability", config, cache)
        return with_inherited_log(log, config)
    # Under `feedback` a bid price sets the fare, and refuses nobody.
    if config.availability is False or config.feedback or not tables.exists(CONTROLS_HISTORY):
        return None
    own = tables.snapshot(CONTROLS_HISTORY).where(
        is_past(config) & (F.col("dimension") == UNITS) & (F.col("time_unit") == config.time_unit)
    )
    if own.where(F.col("departure") <= F.lit(config.as_of - _LEAST_LOGGED)).isEmpty():
        return None
    return with_inherited_log(own.select(*KEYS, "lead_time", "bid_price"), config)


def restored_cargo(
    history: History, size: int, config: Config, cache: Cache, note: Callable[[str], None]
) -> DataFrame:
    """The shipments to add to the history's, which are about `size`."""
    bookings, departures = history.bookings, history.departures.where(is_observed(config))
    with progress.stage(_STAGE):
        return complete_cargo(
            bookings.all_legs(),
            departures,
            bookings.dimensions,
            size,
            config.model.seed,
            cache,
            note,
        )


def restores_sellouts(history: History, config: Config) -> bool:
    return config.sellout_correction and any(row.ever_full for row in history.resources)


def restored_packs(
    packs: Packs,
    history: History,
    log: DataFrame | None,
    config: Config,
    cache: Cache,
    note: Callable[[str], None],
) -> DataFrame | None:
    """The packs to add to the history's. None if no setting applies, and the job's own log shows
    no refusals."""
    sellouts = restores_sellouts(history, config)
    if not sellouts and log is None:
        return None
    # Publishing a price does not mean that anybody applied it.
    restoring = Restoring(config.model.seed, sellouts, needs_proof=not config.availability)
    departures = history.departures.where(is_observed(config))
    with progress.stage(_STAGE):
        added = complete_demand(packs, departures, log, restoring, cache)
    if sellouts:
        for text in _notes_on_sellouts(added):
            note(text)
    if log is not None:
        for text in _notes_on_refusals(added, config):
            note(text)
    return added.packs if sellouts or config.availability or added.total("legs") else None


def _notes_on_sellouts(added: Added) -> Iterator[str]:
    among = ", those for refused fares among them" if added.total("refused") else ""
    yield (
        f"The sell-out correction added {added.total('legs'):,} booking legs{among}, marked as "
        "`completed`."
    )
    if thin := added.total("thin"):
        yield (
            f"For {thin / added.total('closed'):.0%} of the time that itineraries were closed, too "
            f"few departures were open to tell (under {FEW_OPEN}). Demand there is carried forward "
            "from earlier lead times, so late high fares may still be missing."
        )


def _notes_on_refusals(added: Added, config: Config) -> Iterator[str]:
    log = "availability" if config.availability else CONTROLS_HISTORY
    if config.availability and (missing := [row.name for row in added.resources if not row.logged]):
        yield (
            f"availability has no row for any past departure of {a_few(missing)}, so they count as "
            "open to every fare. If they were not, check the log's names and dates."
        )
    if refused := added.total("refused"):
        yield (
            f"{refused:,} bookings that the bid prices in {log} refused were restored, and marked "
            "as `completed`."
        )
    if ignored := [row.name for row in added.resources if row.ignored]:
        yield (
            f"Some departures of {a_few(ignored)} sold fares under the bid prices in {log}, and do "
            "not show that those were applied. No refused fares were restored for them."
        )
    unseen = sorted((row for row in added.resources if row.unseen), key=lambda row: -row.unseen[0])
    if places := [_place(row.name, *row.unseen[1:]) for row in unseen]:
        yield (
            f"Some fares were never open on any departure, so nothing can be known of their "
            f"demand: {a_few(places, 3)}. The bid prices there may be too low. To measure that "
            "demand, open a few departures to such fares."
        )


def _place(resource: str, under: float, first: int, last: int) -> str:
    return f"{resource} (under about {under:,.2f}, at lead times from {first} to {last})"
