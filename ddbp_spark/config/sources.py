"""Where the bookings, the schedule and the logs of bid prices are, and how to read them."""

import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from ddbp_spark.config.date_format import spark_pattern
from ddbp_spark.config.section import Section, Text

PricePer = Literal["unit", "booking", "leg", "leg_unit"]
# The dotted keys of the config that hold a source.
SOURCE_KEYS = ("bookings", "schedule", "availability", "backtest.present_prices")


class KeyColumns(Section):
    resource: Text | None = None
    departure: Text | None = None


class DepartureColumns(KeyColumns):
    capacity: Text | None = None
    volume_capacity: Text | None = None


class BookingColumns(DepartureColumns):
    lead_time: Text | None = None
    booked_at: Text | None = None
    price: Text | None = None
    nights: Text | None = None
    check_out: Text | None = None
    booking_id: Text | None = None
    quantity: Text | None = None
    distance: Text | None = None
    local_fare: Text | None = None
    cancelled_at: Text | None = None
    cancellation_fee: Text | None = None
    weight: Text | None = None
    volume: Text | None = None
    currency: Text | None = None

    @model_validator(mode="after")
    def _one_of_each_pair(self) -> Self:
        if self.lead_time and self.booked_at:
            raise ValueError("map lead_time or booked_at, not both")
        if self.nights and self.check_out:
            raise ValueError("map nights or check_out, not both")
        return self


class AvailabilityColumns(KeyColumns):
    lead_time: Text | None = None
    at: Text | None = None
    bid_price: Text | None = None

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        if self.lead_time and self.at:
            raise ValueError("map lead_time or at, not both")
        return self


class Source(Section):
    source: Text
    format: Literal["csv", "xlsx", "parquet", "json", "delta", "table"] | None = None
    where: Text | None = None
    columns: KeyColumns = KeyColumns()
    date_format: Annotated[Text, AfterValidator(spark_pattern)] | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    encoding: Text | None = None
    escape: Literal["quote", "backslash"] | None = None
    sheet: Text | Annotated[list[Text], Field(min_length=1)] | None = None
    timezone: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _source_alone(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone and zone not in zoneinfo.available_timezones():
            raise ValueError("unknown time zone; use a name such as Europe/Lisbon")
        return zone

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError("unknown encoding; use a name such as cp1250") from None
        return encoding


class Schedule(Source):
    columns: DepartureColumns = DepartureColumns()


class Availability(Source):
    columns: AvailabilityColumns = AvailabilityColumns()


class Bookings(Source):
    columns: BookingColumns = BookingColumns()
    price_per: PricePer | None = None
    rolling: bool = False
    refunds: Literal["reject", "net"] = "reject"
    overlaps: Literal["warn", "later_file"] = "warn"
    max_reject_share: Annotated[float, Field(ge=0, le=1)] = 0.05
