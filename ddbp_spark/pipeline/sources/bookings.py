"""Reads the bookings into standard columns: a row for each row of the source."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ddbp_spark.config.main_job import Config
from ddbp_spark.errors import ConfigError, DataError
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.sources.columns import (
    CARGO_DIMENSIONS,
    cargo_dimensions,
    departure_fields,
    field,
)
from ddbp_spark.pipeline.sources.fields import (
    Field,
    Fields,
    Reading,
    fields_with_a_column,
    read_fields,
)
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.sources.opened import FILE, LINE, ROW
from ddbp_spark.pipeline.sources.overlaps import count_exports, keep_later_file, note_on_order
from ddbp_spark.pipeline.sources.refunds import net_refunds
from ddbp_spark.pipeline.sources.row_checks import checked_rows, notes_on_hours

# The column that each kind of proration weighs the legs by.
BASIS = {"distance": "distance", "sqrt_distance": "distance", "local_fare": "local_fare"}
_FIRST_NIGHT_NAMES = ("check_in", "checkin", "arrival")
_ONE_NIGHT = (
    "Each row is one night, though there is a column check_out, since the departure may not be the "
    "arrival. If each row is a whole stay, set bookings.columns.check_out: check_out. If not, set "
    "it to null."
)


@dataclass(frozen=True)
class Rows:
    # The fields; day and last_day, the dates that the row uses; KEPT, PROBLEM, ROW, FILE, LINE;
    # and SET_ASIDE, with a setting that can leave rows out. Only stays have `nights`.
    frame: DataFrame
    dimensions: list[str]  # units; or weight, volume or both
    version: str
    entries: dict[str, str]  # each field that was found, and its column or expression
    may_overlap: bool  # there are several exports, and each copy of a booking counts
    notes: list[str]
    reading: Reading | None

    @property
    def contents(self) -> DataFrame:
        """The frame without the row as read and its place, which only the rejects need.

        FILE stays if the exports may overlap.
        """
        return self.frame.drop(ROW, LINE, *([] if self.may_overlap else [FILE]))


def read_rows(
    spark: SparkSession, config: Config, cache: Cache, scheduled: Collection[str]
) -> Rows:
    """`scheduled` names the fields that the schedule gives, so the bookings need not."""
    settings, wanted = config.bookings, _wanted(config, scheduled)
    fields = read_fields(spark, settings, "bookings", wanted, cache, partial(_misleading, config))
    found = fields.found
    sizes = cargo_dimensions(found)
    _check_fields(fields, config, sizes)

    frame = checked_rows(fields.frame, config, found, sizes)
    if config.allows_for_cancellations:
        frame = _with_segment(frame, config)
    has_several = count_exports(fields.files) > 1
    notes = fields.notes + _notes_on_unmapped(config, found)
    notes += notes_on_hours(fields.frame, config, found)
    if "check_out" in fields.passed_over and "nights" not in found:
        notes.append(_ONE_NIGHT)
    if has_several and settings.overlaps == "later_file":
        frame = keep_later_file(frame)
        notes.append(note_on_order(fields.files))
    if settings.refunds == "net":
        frame = net_refunds(frame, config, sizes or ["quantity"])
    if not found & {"nights", "check_out"}:
        frame = frame.drop("nights")
    entries = {name: wanted[name].entry for name in sorted(found)}
    may_overlap = has_several and settings.overlaps == "warn"
    return Rows(
        frame, sizes or ["units"], fields.version, entries, may_overlap, notes, fields.reading
    )


def is_cargo(spark: SparkSession, config: Config, cache: Cache) -> bool:
    """Whether `read_rows` would give cargo. It opens the bookings if the config cannot tell."""
    wanted = _wanted(config, ())
    sizes = cargo_dimensions(wanted)
    if not sizes or config.cargo_mistake():
        return False
    if any(wanted[name].required for name in sizes):
        return True
    return not fields_with_a_column(spark, config.bookings, wanted, cache).isdisjoint(sizes)


def _wanted(config: Config, scheduled: Collection[str]) -> dict[str, Field]:
    columns = config.bookings.columns
    has_nights_entry = "nights" in columns.model_fields_set and not columns.check_out
    kinds = {
        "price": "number",
        "booking_id": "id",
        "currency": "id",
        "cancelled_at": "time",
        **({} if columns.lead_time else {"booked_at": "time"}),
        **({} if columns.booked_at else {"lead_time": "number"}),
        **({} if columns.check_out else {"nights": "number"}),
        **({} if has_nights_entry else {"check_out": "time"}),
        **dict.fromkeys(("quantity", *CARGO_DIMENSIONS), "number"),
    }
    if columns.cancellation_fee or config.allows_for_cancellations:
        kinds["cancellation_fee"] = "number"
    needed = {"price"}
    if basis := BASIS.get(config.proration):
        kinds[basis] = "number"
        needed.add(basis)
    own = {
        name: field(columns, "bookings", name, kind, name in needed) for name, kind in kinds.items()
    }
    shared = departure_fields(config, columns, "bookings", skip=scheduled)
    segments = {
        column: Field("name", name, f"cancellations.by.{place}", True)
        for place, (column, name) in enumerate(_segment_columns(config).items())
    }
    return {name: each for name, each in own.items() if each} | shared | segments


def _segment_columns(config: Config) -> dict[str, str]:
    """Each column of `cancellations.by` in our frames, and the user's name for it."""
    names = config.cancellations.by if config.cancellations else []
    return {f"segment_{place}": name for place, name in enumerate(names)}


def _with_segment(rows: DataFrame, config: Config) -> DataFrame:
    """Replace the columns of `cancellations.by` by `segment`: one JSON object of them."""
    columns = _segment_columns(config)
    named = [F.col(column).alias(name) for column, name in sorted(columns.items())]
    segment = F.to_json(F.struct(*named), {"ignoreNullFields": "true"}) if named else F.lit("{}")
    return rows.withColumn("segment", segment).drop(*columns)


def _misleading(config: Config, unused: Collection[str], found: Collection[str]) -> set[str]:
    """The fields that are not taken for their name alone, given the source's other columns.

    Unless the `departure` is plainly the arrival, a row may be one night of a longer stay.
    """
    entry = config.bookings.columns.departure
    is_arrival = entry is None or column_key(entry).startswith(_FIRST_NIGHT_NAMES)
    is_one_night = not is_arrival or any(key.startswith(_FIRST_NIGHT_NAMES) for key in unused)
    return {"check_out"} if is_one_night or "nights" in found else set()


def _check_fields(fields: Fields, config: Config, sizes: list[str]) -> None:
    settings = config.bookings
    if not fields.found & {"lead_time", "booked_at"}:
        raise DataError(
            f"{settings.source} has no column lead_time or booked_at. "
            "Set bookings.columns.lead_time or bookings.columns.booked_at."
        )
    # The config is checked for cargo if it maps a size. A column of that name needs no entry.
    if sizes and (mistake := config.cargo_mistake()):
        raise ConfigError(
            f"The column {sizes[0]} makes these bookings cargo, and {mistake}. If they are "
            f"not cargo, set bookings.columns.{sizes[0]} to null."
        )
    can_cancel = "cancelled_at" in fields.found or settings.refunds == "net"
    if config.allows_for_cancellations and not can_cancel:
        raise ConfigError(
            "`cancellations` and `overbooking` learn from cancelled bookings, and "
            f"{settings.source} has no column cancelled_at. Set bookings.columns.cancelled_at."
        )
    if settings.overlaps == "later_file" and "booking_id" not in fields.found:
        raise ConfigError(
            "bookings.overlaps: later_file knows a booking by its id. "
            "Set bookings.columns.booking_id."
        )
    if settings.overlaps == "later_file" and not fields.files:
        raise ConfigError(
            f"bookings.overlaps: later_file needs files, and {settings.source} is a table. "
            "Remove the key, and MERGE each export into the table by its booking_id."
        )


def _notes_on_unmapped(config: Config, found: frozenset[str]) -> list[str]:
    """Tell of the columns that change every figure, and were taken for their name alone."""
    columns = config.bookings.columns
    effects = {"check_out": "makes each row a stay that lasts until then"}
    if not (columns.weight or columns.volume):
        effects |= {size: f"makes these bookings cargo, by {size}" for size in CARGO_DIMENSIONS}
    return [
        f"The column {name} {effect}. If that is meant, set bookings.columns.{name}: {name}. "
        "If not, set it to null."
        for name, effect in effects.items()
        if name in found and not getattr(columns, name)
    ]
