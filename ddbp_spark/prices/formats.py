"""The format version of the stored tables. `docs/tables.md` says what each version holds."""

from collections.abc import Mapping

from ddbp_spark.errors import DataError

FORMAT_PROPERTY = "ddbp.format_version"
TABLE_FORMAT = 1
# A `booking_curve` in `departures` has the amount held at the start of each of these days before.
CURVE_DAYS = (365, 240, 180, 120, 90, 60, 45, 30, 21, 14, 10, 7, 5, 3, 2, 1, 0)


def check_table_format(location: str, properties: Mapping[str, str]) -> None:
    found = properties.get(FORMAT_PROPERTY, "")
    if not found.isdigit():
        raise DataError(f"{location} is not a table of ddbp-spark's. Choose another `output`.")
    if int(found) > TABLE_FORMAT:
        raise DataError(
            f"{location} has format version {found}, and this release reads up to "
            f"{TABLE_FORMAT}. Upgrade ddbp-spark."
        )
