"""Checks the `date_format` of a source."""


def spark_pattern(written: str) -> str:
    """The pattern as Spark reads it."""
    return written
