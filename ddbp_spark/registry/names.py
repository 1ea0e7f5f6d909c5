"""What a job's registered model and its aliases are called."""

import re
import zlib

from ddbp_spark.config.locations import is_catalog_schema
from ddbp_spark.config.main_job import Job
from ddbp_spark.errors import ConfigError
from ddbp_spark.registry.choice import Choice
from ddbp_spark.registry.embedded import EmbeddedStore
from ddbp_spark.registry.stores import unless_missing
from ddbp_spark.registry.tracking import Tracker

CHALLENGER, CHAMPION = "challenger", "champion"
_PLAIN_NAME = "bid_prices"
_IN_A_VOLUME = re.compile(r"(?:dbfs:)?/Volumes/([^/]+)/([^/]+)/")  # its catalog and schema
_THREE_PART_NAME = re.compile(r"[^\s./]+(\.[^\s./]+){2}")


def model_name(job: Job, tracker: Tracker) -> tuple[str, list[str]]:
    """The name of the job's model, and notes for the user on how it was chosen."""
    name, store = new_name(job, tracker.choice), tracker.choice.embedded
    if (
        job.mlflow.model_name
        or tracker.choice.is_unity_catalog
        or not (store and tracker.has_store)
    ):
        return name, []
    name, *others = _names_in_use(job, tracker, store) or [name]
    return name, [
        f"This output has a champion in the model {name}, and another in {other}. "
        f"{name} was trained last, so it is used, and {other} is not updated. "
        "Set mlflow.model_name to choose."
        for other in others
    ]


def new_name(job: Job, choice: Choice) -> str:
    """The model's name, unless an embedded store already has it under another."""
    if job.mlflow.model_name:
        return job.mlflow.model_name
    if is_catalog_schema(job.output):
        return f"{job.output.replace('`', '')}.bid_price_model"
    if choice.is_unity_catalog and (volume := _IN_A_VOLUME.match(job.output)):
        return f"{volume[1]}.{volume[2]}.{_shared_name(job.output)}"
    if store := choice.embedded:
        has_only_a_registry = job.mlflow.registry_uri and not choice.is_named
        if store.is_named_by(choice.registry_uri) or has_only_a_registry:
            return _PLAIN_NAME
    return _shared_name(job.output)


def check_name(job: Job, choice: Choice) -> None:
    name = new_name(job, choice)
    if choice.is_unity_catalog and not _THREE_PART_NAME.fullmatch(name):
        raise ConfigError(
            f"Unity Catalog does not take the model name {name}. "
            "Set mlflow.model_name to catalog.schema.name."
        )


def _shared_name(output: str) -> str:
    """On a shared server, two outputs must not share a champion."""
    folder_name = output.rstrip("/").rpartition("/")[2]
    label = re.sub(r"\W", "_", folder_name, flags=re.ASCII)
    return f"{_PLAIN_NAME}_{label}_{zlib.crc32(output.encode()):08x}"


def _names_in_use(job: Job, tracker: Tracker, store: EmbeddedStore) -> list[str]:
    """The folder's models that have a champion, with the one that was trained last first.

    The first release took an embedded store for a shared one whenever it was chosen by name.
    A model that it named so keeps its name, or its champion would be lost to the gate.
    """
    client, trained = tracker.client, {}
    for name in {_PLAIN_NAME, *map(_shared_name, {job.output, *store.outputs()})}:
        model = unless_missing(client.get_registered_model, name)
        if model is None or CHAMPION not in model.aliases:
            continue
        champion = client.get_model_version(name, model.aliases[CHAMPION])
        # In a registry apart from the store, the name may be another output's.
        if store.is_named_by(tracker.registry_uri) or unless_missing(
            client.get_run, champion.run_id
        ):
            latest = client.get_model_version(name, model.aliases.get(CHALLENGER, champion.version))
            trained[name] = latest.creation_timestamp
    return sorted(trained, key=trained.__getitem__, reverse=True)
