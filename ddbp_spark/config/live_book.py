"""The settings for cancellations and overbooking. `docs/cancellations.md` describes them."""

from typing import Annotated

from pydantic import Field, field_validator

from ddbp_spark.config.section import Positive, Section, Text


class Cancellations(Section):
    by: list[Text] = []

    @field_validator("by", mode="before")
    @classmethod
    def _one_alone(cls, by: object) -> object:
        return [by] if isinstance(by, str) else by

    @field_validator("by")
    @classmethod
    def _each_once(cls, by: list[str]) -> list[str]:
        if len(set(by)) < len(by):
            raise ValueError("name each column once")
        return by


class Overbooking(Section):
    denied_cost: Positive | Annotated[dict[str, Positive], Field(min_length=1)]
    max_share: Annotated[float, Field(ge=0, le=3)] = 0.5
