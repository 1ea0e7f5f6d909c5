"""Makes an embedded store follow its folder, when that was moved or copied.

MLflow records where files are as absolute URIs, and has no call that changes them. So this
module speaks SQL to the store.
"""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

from ddbp_spark.config.locations import local_path
from ddbp_spark.registry.stores import ARTIFACTS

_URI_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_FORMER_FOLDER_TAG = "ddbp.former_folder."
_LOCK_SECONDS = 30


def follow_folder(database: Path, store: Path) -> None:
    """Point the URIs in `database`, which is `store` or a copy of it, at the files beside `store`.

    It is one transaction, and writes nothing if the folder is where it was.
    """
    new_root = (store.parent.resolve() / ARTIFACTS).as_uri()
    with closing(sqlite3.connect(database, timeout=_LOCK_SECONDS)) as connection, connection:
        if "experiments" not in _tables(connection):  # an empty file, which MLflow will set up
            return
        for experiment, old_root, old_folder in _left_behind(connection, store):
            _replace_prefix(connection, old_root, new_root)
            key = f"{_FORMER_FOLDER_TAG}{zlib.crc32(old_root.encode()):08x}"
            connection.execute(
                "INSERT OR REPLACE INTO experiment_tags (key, value, experiment_id) "
                "VALUES (?, ?, ?)",
                (key, str(old_folder), experiment),
            )


def own_outputs(database: Path, folder: Path) -> set[str]:
    """The `output` of the runs that wrote to this folder, here or where it was before.

    Jobs with other outputs may have used the store too.
    """
    with closing(sqlite3.connect(database, timeout=_LOCK_SECONDS)) as connection:
        former = connection.execute(
            "SELECT value FROM experiment_tags WHERE key GLOB ?", (f"{_FORMER_FOLDER_TAG}*",)
        ).fetchall()
        outputs = connection.execute(
            "SELECT DISTINCT value FROM params WHERE key = 'output'"
        ).fetchall()
    places = {folder.resolve(), *(Path(place).resolve() for (place,) in former)}
    return {
        output for (output,) in outputs if (path := local_path(output)) and path.resolve() in places
    }


def _left_behind(connection: sqlite3.Connection, store: Path) -> list[tuple[int, str, Path]]:
    """Each experiment that names a former place of the store: its id, that URI, and the folder."""
    here = store.parent.resolve()
    found = []
    experiments = connection.execute("SELECT experiment_id, artifact_location FROM experiments")
    for experiment, location in experiments.fetchall():
        # MLflow gives its default experiment a folder of its own, below the others'.
        root = (location or "").removesuffix(f"/{experiment}")
        path = local_path(root)
        if path is None or path.name != ARTIFACTS or path.parent == here:
            continue
        runs = connection.execute(
            "SELECT run_uuid FROM runs WHERE experiment_id = ?", (experiment,)
        ).fetchall()
        files = here / ARTIFACTS / location.removeprefix(root).lstrip("/")
        files_came_along = any((files / run).is_dir() for (run,) in runs)
        original = path.with_name(store.name)
        is_copy = original.exists() and original.resolve() != store.resolve()
        # Otherwise someone chose to keep this experiment's files apart from the store.
        if files_came_along or is_copy or not runs:
            found.append((experiment, root, path.parent))
    return found


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}


def _replace_prefix(connection: sqlite3.Connection, old: str, new: str) -> None:
    tables = _tables(connection)
    for table, column in _URI_COLUMNS:
        if table in tables:
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                {"old": old, "new": new},
            )
