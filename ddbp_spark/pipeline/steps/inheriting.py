"""Checks the config's `predecessors` against the history, and says what each heir got."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ddbp_spark.config.predecessors import may_hold
from ddbp_spark.errors import DataError, a_few
from ddbp_spark.pipeline.stages.inherit import first_departures, inherited
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.registry.parameters import as_parameters
from ddbp_spark.registry.version import Version


def inherit_observations(
    job: Context, observations: DataFrame, champion: Version | None
) -> DataFrame:
    """The observations to train on. Raises DataError for an old name that never had any."""
    config = job.config
    if not config.predecessors:
        return observations
    firsts = first_departures(observations, config)
    copies = inherited(observations, config, firsts)
    counted = copies.groupBy("resource").agg(F.count_distinct("departure").alias("dates"))
    counts = {row.resource: row.dates for row in counted.collect()}
    heirs = {new: old for new, old in config.predecessors.items() if job.scope.covers(new)}
    # A name in the middle of a chain need never have run.
    known = {*firsts, *config.predecessors, *job.holds.resources}
    _check_names(job, {new: old for new, old in heirs.items() if old not in known}, champion)

    if got := [f"{new} ({counts[new]:,}, from {heirs[new]})" for new in heirs if new in counts]:
        job.result.notes.append(f"Past departures are inherited by {a_few(got)}.")
    if nothing := [f"{new} from {old}" for new, old in heirs.items() if new not in counts]:
        job.result.notes.append(
            f"Nothing is inherited by {a_few(nothing)}: the old name has no departure to learn "
            "from before the new one's first. Check `exclude`, and that the entry in "
            "`predecessors` reads new name: old name. If it has served its time, remove it."
        )
    return observations.unionByName(copies)


def inherits_alike(job: Context, champion: Version) -> bool:
    """Whether the champion was trained with tonight's `predecessors`."""
    return _setting_of(job, champion) == as_parameters(job.config)["predecessors"]


def _check_names(job: Context, absent: dict[str, str], champion: Version | None) -> None:
    """A name that has only left the source is no mistake, and must not stop a nightly job."""
    if absent and champion:
        learnt = champion.estimator.resources
        setting = _setting_of(job, champion)
        absent = {
            new: old
            for new, old in absent.items()
            if old not in learnt and not may_hold(setting, new, old)
        }
    if absent:
        remedy = "list it under `resources` too" if job.config.resources else "remove the entry"
        raise DataError(
            f"`predecessors` has {a_few(sorted(set(absent.values())))} as an old name, which has "
            f"no history. Check the spelling and the order (new name: old name), or {remedy}."
        )


def _setting_of(job: Context, version: Version) -> str:
    return job.registry.parameters_of(version.number).get("predecessors", "{}")
