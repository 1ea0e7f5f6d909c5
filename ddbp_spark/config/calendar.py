"""The settings for public holidays. `docs/covariates.md` describes them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from pydantic import field_validator, model_validator

from ddbp_spark.config.section import Section, Text

if TYPE_CHECKING:
    from holidays import HolidayBase


class Holidays(Section):
    country: Text
    subdivision: Text | None = None

    def listed(self, years: Iterable[int] = ()) -> "HolidayBase":
        """The place's holidays in those years, named alike whatever the machine's language."""
        import holidays  # a registered model reads this module, and does not need the package

        country = holidays.country_holidays(self.country)
        language = "en_US" if "en_US" in country.supported_languages else country.default_language
        return holidays.country_holidays(self.country, self.subdivision, years, language=language)

    @field_validator("country", mode="before")
    @classmethod
    def _known_country(cls, country: Any) -> Any:
        import holidays

        code = "NO" if country is False else str(country).upper()  # YAML reads Norway as false
        if code not in holidays.list_supported_countries():
            raise ValueError(
                f"the holidays package knows no country {country}. Give its ISO 3166 code, "
                "such as PT, GB or US"
            )
        return code

    @field_validator("subdivision", mode="before")
    @classmethod
    def _code_as_text(cls, code: Any) -> Any:
        return {True: "ON", False: "NO"}[code] if isinstance(code, bool) else code  # and Ontario

    @model_validator(mode="after")
    def _known_subdivision(self) -> Self:
        try:
            self.listed()
        except NotImplementedError:
            known = ", ".join(Holidays(country=self.country).listed().subdivisions)
            remedy = f"Give one of {known}" if known else "It has none, so remove the key"
            raise ValueError(
                f"{self.country} has no subdivision {self.subdivision}. {remedy}"
            ) from None
        return self
