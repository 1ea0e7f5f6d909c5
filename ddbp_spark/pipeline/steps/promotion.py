"""Moves the `champion` alias.

The alias leads and the table follows. A crash between the two leaves whole prices of the earlier
champion, and the next run publishes the new one.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ddbp_spark.errors import DataError, GateError
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.publications import live_model
from ddbp_spark.pipeline.steps.training import Challenger
from ddbp_spark.registry.version import Version


def pass_gate(job: Context, challenger: Challenger) -> None:
    """Put the gate's verdict in the result. Raises GateError if the challenger failed."""
    number, verdict = challenger.version.number, challenger.verdict
    if not verdict.passed:
        job.result.gate = f"not promoted: {verdict.reason}"
        raise GateError(
            f"Version {number} stays the challenger, and the live prices are unchanged: "
            f"{verdict.reason}.\nCheck the new data and settings. To use it anyway: "
            f"ddbp publish CONF --version {number}"
        )
    job.result.gate = f"now the champion: {verdict.reason}"


@contextmanager
def as_champion(job: Context, version: Version) -> Iterator[None]:
    """Promote the version, and put the alias back if the block fails. A first champion stays."""
    before = job.registry.champion_number()
    job.registry.promote(version.number)
    try:
        yield
    except Exception:
        if before is not None:
            job.registry.promote(before)
        raise
    job.note_version(version)


def version_to_publish(job: Context, number: str | None) -> Version:
    """The version with that number, or else the champion."""
    number = number or job.registry.champion_number()
    if number is None:
        raise DataError(f"The model {job.registry.name} has no champion. Run `ddbp train`.")
    return job.registry.version(number)


def unpublished_champion(job: Context) -> Version | None:
    """The champion, if a run was stopped before its prices reached the table."""
    number = job.registry.champion_number()
    if number is None or number == live_model(job.tables):
        return None
    return job.registry.version(number)
