"""The settings for public holidays. `docs/covariates.md` describes them."""

from ddbp_spark.config.section import Section, Text


class Holidays(Section):
    country: Text
