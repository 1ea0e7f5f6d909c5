"""Lets a retry take up the version that its earlier attempt registered.

A command is a retry if it trains the very model of the latest version, and that version is
unfinished business: its run died or failed, or was an earlier attempt of this Spark application.
A run that keeps the champion is a retry if such an attempt kept it too, and published.
"""

from contextlib import suppress

from pyspark.errors import PySparkException

from ddbp_spark.errors import ConfigError
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.storage import digest
from ddbp_spark.pipeline.runtime.tables import BID_PRICES
from ddbp_spark.pipeline.steps.champion import FOLLOWS
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.holding import HELD, OUTCOME
from ddbp_spark.pipeline.steps.publications import standing_publications
from ddbp_spark.registry.version import Entry, Version

# A version's tags. Unity Catalog takes no dot in their names.
_WARM_FROM = "ddbp_warm_from"  # the version whose weights its training started from
_LAST_RUN = "ddbp_last_run"  # the latest run that registered it or took it up
_ATTEMPT = "ddbp_attempt"  # that run's Spark application and attempt, where attempts are numbered
# Of the latest run that kept it: the run, the version of bid_prices before it, and its attempt.
_KEPT_BY = "ddbp_kept_by"
_NONE = "none"


def version_to_start_from(job: Context, champion: Version | None) -> Version | None:
    """For a warm start: the champion, unless an unfinished attempt made it so.

    Then it is the version which that attempt started from, or a retry would train another model.
    """
    if champion is None or not job.config.model.warm_start:
        return None
    unfinished = _unfinished(job)
    if unfinished is None or unfinished.number != champion.number:
        return champion
    number = unfinished.tags.get(_WARM_FROM)
    return None if number is None else _load(job, number)


def register_once(job: Context, model: Estimator, warm_from: Version | None) -> Version:
    """Make the model the challenger: as a new version, or as the one of an earlier attempt."""
    live = job.live_model
    tags = {_LAST_RUN: job.run_id, _ATTEMPT: _attempt(job), FOLLOWS: live.run_id if live else _NONE}
    unfinished = _unfinished(job)
    earlier = None if unfinished is None else _load(job, unfinished.number)
    if earlier is None or digest(earlier.estimator) != digest(model):
        if warm_from:
            tags[_WARM_FROM] = warm_from.number
        return job.registry.register(job.run_id, model, tags)
    job.registry.nominate(earlier.number, tags)
    job.is_retry = True
    job.result.notes.append(
        f"An earlier attempt registered this very model as version {earlier.number}, so it is "
        "not registered again."
    )
    return earlier


def keep_once(job: Context, champion: Version) -> None:
    """Before a kept champion's prices are published: find a retry, and let the next be found."""
    before, entry = job.tables.version(BID_PRICES) or 0, job.registry.entry(champion.number)
    if entry and _KEPT_BY in entry.tags:
        run_id, found, attempt = entry.tags[_KEPT_BY].split(" ", 2)
        if _was_cut_short(job, run_id, attempt) and _stands_after(job, int(found)):
            job.is_retry, before = True, int(found)
    job.tables.require_sole_writer()
    job.registry.tag_version(champion.number, {_KEPT_BY: f"{job.run_id} {before} {_attempt(job)}"})


def is_unfinished(job: Context, version: Version) -> bool:
    """Whether a training might take that version up."""
    unfinished = _unfinished(job)
    return unfinished is not None and unfinished.number == version.number


def _stands_after(job: Context, table_version: int) -> bool:
    stacks = standing_publications(job.tables).values()
    return any(each.version > table_version for stack in stacks for each in stack)


def _unfinished(job: Context) -> Entry | None:
    latest = job.registry.latest()
    if latest is None:
        return None
    run_id, attempt = latest.tags.get(_LAST_RUN, latest.run_id), latest.tags.get(_ATTEMPT, _NONE)
    return latest if _was_cut_short(job, run_id, attempt) else None


def _was_cut_short(job: Context, run_id: str, attempt: str) -> bool:
    now = _attempt(job)
    if attempt != now and attempt.partition(" ")[0] == now.partition(" ")[0]:
        return True
    # A run that was killed stays RUNNING. A live one would have kept this command out.
    run = job.registry.find_run(run_id)
    return not (run is None or run.info.status == "FINISHED" or run.data.tags.get(OUTCOME) == HELD)


def _attempt(job: Context) -> str:
    """Such as "application_1_0007 2". YARN numbers them in cluster mode, and a notebook never."""
    with suppress(PySparkException):  # serverless compute hides most settings
        if number := job.spark.conf.get("spark.app.attempt.id", None):
            return f"{job.spark.conf.get('spark.app.id')} {number}"
    return _NONE


def _load(job: Context, number: str) -> Version | None:
    try:
        return job.registry.version(number)
    except ConfigError:  # it was deleted
        return None
