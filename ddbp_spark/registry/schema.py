"""Refuses a SQLite store whose schema is not that of the installed MLflow.

MLflow would refuse some of them, and migrate others in place: with no backup, in many steps that
a kill can part, and for good.
"""

import shlex
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import mlflow

from ddbp_spark.errors import SetupError

_LOCK_SECONDS = 30


def check_schema(database: Path, store: Path) -> None:
    """`database` is `store` or a copy of it. One that MLflow has yet to set up passes."""
    if not database.is_file():
        return
    with closing(sqlite3.connect(database, timeout=_LOCK_SECONDS)) as connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if "alembic_version" not in tables:
            return
        (found,) = connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()
    latest, *earlier = _revisions()
    if found in earlier:
        raise SetupError(
            f"The MLflow store {store} was made by an earlier MLflow than {mlflow.__version__}. "
            "Keep a copy of that file, and then run: "
            f"mlflow db upgrade {shlex.quote(f'sqlite:///{store}')}"
        )
    if found not in (latest, None):
        raise SetupError(
            f"The MLflow store {store} was made by a later MLflow than {mlflow.__version__}. "
            "Upgrade MLflow here too."
        )


@cache
def _revisions() -> list[str]:
    """Those that the installed MLflow knows, the latest first."""
    from alembic.script import ScriptDirectory

    migrations = ScriptDirectory(str(Path(mlflow.__file__).parent / "store" / "db_migrations"))
    return [each.revision for each in migrations.walk_revisions()]
