"""The embedded store: a SQLite file in the output folder, with the runs' files beside it."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from ddbp_spark.errors import SetupError
from ddbp_spark.registry import relocation
from ddbp_spark.registry.schema import check_schema
from ddbp_spark.registry.stores import ARTIFACTS, sqlite_file

_FILE = "mlflow.db"
# With the last two, SQLite completes or undoes a write that was cut short.
_ENDINGS = ("", "-journal", "-wal")
_COPY_ATTEMPTS = 20


class EmbeddedStore:
    """The store of one output folder, whether or not it exists yet."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.file = self.folder / _FILE
        self.uri = f"sqlite:///{self.file}"
        self._opened = self.file

    def is_named_by(self, uri: str) -> bool:
        """Whether the URI leads to this store, by whatever path."""
        named = sqlite_file(uri)
        return named is not None and named.resolve() == self.file.resolve()

    def open(self) -> str:
        """Create the store if there is none, mend it if its folder has moved, and give its URI."""
        if "?" in str(self.folder) or "%" in str(self.folder):
            raise SetupError(
                f"SQLite cannot live in {self.folder}. Set mlflow.tracking_uri, or rename it."
            )
        if not self.file.exists():
            self._create()
        check_schema(self.file, self.file)
        relocation.follow_folder(self.file, self.file)
        return self.uri

    def open_snapshot(self) -> str:
        """The URI of a copy that lasts as long as this object. Its runs' files are the folder's.

        Opening the store itself could write to it: to follow a move, or to undo half a write.
        """
        scratch = Path(tempfile.mkdtemp(prefix="ddbp-store-"))
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        self._opened = scratch / _FILE
        self._copy_to(self._opened)
        check_schema(self._opened, self.file)
        relocation.follow_folder(self._opened, self.file)
        return f"sqlite:///{self._opened}"

    def outputs(self) -> set[str]:
        """Each `output` under which this folder has run, here or before it was moved."""
        return relocation.own_outputs(self._opened, self.folder)

    def _create(self) -> None:
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        # It is set up under another name, as a store that was killed midway cannot be opened.
        unfinished = self.folder / f".mlflow-{os.getpid()}.db"
        self.folder.mkdir(parents=True, exist_ok=True)
        artifacts = (self.folder.resolve() / ARTIFACTS).as_uri()
        SqlAlchemyStore(f"sqlite:///{unfinished}", artifacts).engine.dispose()
        unfinished.replace(self.file)

    def _copy_to(self, copy: Path) -> None:
        """Copy the store again until no run has written to it meanwhile."""
        file = self.file.resolve()
        for _ in range(_COPY_ATTEMPTS):
            before = file.stat().st_mtime_ns
            for ending in _ENDINGS:
                try:
                    shutil.copyfile(f"{file}{ending}", f"{copy}{ending}")
                except FileNotFoundError:
                    Path(f"{copy}{ending}").unlink(missing_ok=True)
                except OSError as error:
                    raise SetupError(
                        f"Cannot copy {file} to {copy.parent}: {error.strerror}. "
                        "Check its permissions, and that TMPDIR has room."
                    ) from None
            if file.stat().st_mtime_ns == before:
                return
        raise SetupError(f"Another run is writing to {self.folder}. Run again after it.")
