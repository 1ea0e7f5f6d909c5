"""Which models' prices were published, as the bid_prices table's own history tells it."""

import json
from math import inf

from pyspark.sql import Row

from ddbp_spark.pipeline.runtime.tables import BID_PRICES, Tables


def publications(tables: Tables) -> list[Row]:
    """The commits behind the live prices, newest first, without those rolled back."""
    commits = tables.commits(BID_PRICES, 1000) if tables.exists(BID_PRICES) else []
    found, latest = [], inf
    for commit in commits:
        if commit.version > latest:
            continue
        if commit.operation == "RESTORE":
            latest = int(commit.operationParameters.get("version") or commit.version)
        elif commit.operation.startswith("CREATE") or _has_note(commit):
            found.append(commit)
    return found


def live_model(tables: Tables) -> str | None:
    live = publications(tables)[:1]
    return model_of(tables, live[0]) if live else None


def model_of(tables: Tables, commit: Row) -> str:
    if _has_note(commit):
        return json.loads(commit.userMetadata)["model_version"]
    # Delta drops the note of the commit that creates a table. Its rows are all of one model.
    return tables.read(BID_PRICES, commit.version).select("model_version").take(1)[0][0]


def _has_note(commit: Row) -> bool:
    return '"run_id"' in (commit.userMetadata or "")
