"""Makes sure that the registry is the one that the live prices came from.

Any other has no champion, which would let every model through the gate, or a stranger's.
"""

from ddbp_spark.errors import ConfigError, redact
from ddbp_spark.guards.findings import Finding
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.registry.version import Label, Version

# A version's tag: the run behind the prices that were live when it was registered. So a champion
# vouches for them, though their version was deleted, or the user has accepted a new registry.
FOLLOWS = "ddbp_follows"
_CHECK = "registry"
_AFRESH = "Or accept the run, to start afresh with no champion to compare with."


def guard_registry(job: Context) -> bool:
    """Hold the run unless the registry knows the live prices' model. Returns whether it does."""
    registry, live = job.registry, job.live_model
    if live is None or not (lack := _lack(job, live)):
        return True
    detail = (
        f"the live prices are of version {live.number}, from the MLflow run {live.run_id}, but "
        f"the model {registry.name} at {redact(registry.registry_uri)} {lack}"
    )
    remedy = (
        "Set mlflow.tracking_uri, mlflow.registry_uri and mlflow.model_name to those of the "
        f"earlier runs. {_AFRESH}"
    )
    job.holds.add([Finding(_CHECK, None, detail, remedy)])
    return False


def champion_to_beat(job: Context) -> Version | None:
    """None on a first run. Also None, with a finding that holds the run, if it is lost."""
    if not job.dry_run:
        job.start_run()
    if not guard_registry(job):
        return None
    try:
        return job.registry.champion()
    except ConfigError:
        detail = (
            f"the files of the champion, version {job.registry.champion_number()} of "
            f"{job.registry.name}, are gone from MLflow's artifacts"
        )
        job.holds.add([Finding(_CHECK, None, detail, f"Put them back. {_AFRESH}")])
        return None


def _lack(job: Context, live: Label) -> str | None:
    """Why the registry cannot be that of the `live` model. The champion may be a later version."""
    number = job.registry.champion_number()
    champion = None if number is None else job.registry.entry(number)
    if champion is None:
        return "has no champion"
    if live.run_id in (champion.run_id, champion.tags.get(FOLLOWS)):
        return None
    if own := job.registry.entry(live.number):
        return None if own.run_id == live.run_id else "has another model under that number"
    # The first release set no tag. Where it has numbered on, the version was only deleted.
    if FOLLOWS not in champion.tags and int(champion.number) > int(live.number):
        return None
    return "has no such version"
