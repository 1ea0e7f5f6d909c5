"""Lets a retry take up the version that its earlier attempt registered.

A command is a retry if it trains the very model of the latest version, and that version is
unfinished business: its run died or failed, or was an earlier attempt of this Spark application.
"""

from contextlib import suppress

from pyspark.errors import PySparkException

from ddbp_spark.errors import ConfigError
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.storage import digest
from ddbp_spark.pipeline.steps.champion import FOLLOWS
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.holding import HELD, OUTCOME
from ddbp_spark.registry.version import Entry, Version

# A version's tags. Unity Catalog takes no dot in their names.
_WARM_FROM = "ddbp_warm_from"  # the version whose weights its training started from
_LAST_RUN = "ddbp_last_run"  # the latest run that registered it or took it up
_ATTEMPT = "ddbp_attempt"  # that run's Spark application and attempt, where attempts are numbered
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


def _unfinished(job: Context) -> Entry | None:
    latest = job.registry.latest()
    if latest is None:
        return None
    then, now = latest.tags.get(_ATTEMPT, _NONE), _attempt(job)
    if then != now and then.partition(" ")[0] == now.partition(" ")[0]:
        return latest
    # A run that was killed stays RUNNING. A live one would have kept this command out.
    run = job.registry.find_run(latest.tags.get(_LAST_RUN, latest.run_id))
    if run is None or run.info.status == "FINISHED" or run.data.tags.get(OUTCOME) == HELD:
        return None
    return latest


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
