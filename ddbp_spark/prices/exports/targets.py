"""Writes a file, or a folder's files, whole or not at all."""

import csv
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ddbp_spark.errors import DataError, SetupError

NO_MATCH = "No bid price matches those resources and dates. Check them."


def as_text(value: str) -> str:
    """The value with an apostrophe in front, if a spreadsheet would run it as a formula."""
    return f"'{value}" if value.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value


def as_number(value: float) -> float | int:
    """Without its decimal point if it is whole, so that a host can read a count as one."""
    return int(value) if value.is_integer() else value


def write_csv(file: Path, header: list[str], groups: Iterable[Sequence[Sequence[object]]]) -> int:
    """Write groups of rows, and return the count of rows. Text must have been through `as_text`."""
    partial, count = file.parent / _hidden_name(), 0
    with _explained(file, "file"), ExitStack() as cleanup:
        # With a byte-order mark, or Excel would take the file for cp1252.
        with partial.open("w", newline="", encoding="utf-8-sig") as stream:
            cleanup.callback(partial.unlink, missing_ok=True)
            writer = csv.writer(stream)
            writer.writerow(header)
            for rows in groups:
                writer.writerows(rows)
                count += len(rows)
        if not count:
            raise DataError(NO_MATCH)
        partial.replace(file)
    return count


def write_folder(
    folder: Path, files: Iterable[tuple[str, str]], ours: re.Pattern[str]
) -> list[str]:
    """Put these names and texts in place of the folder's files whose names are `ours`.

    The folder itself stays, since it may be a mount or hold other files. Nothing in it changes
    until all is written, and old and new files never stand side by side. Returns the old names.
    """
    stage = folder / _hidden_name()
    with _explained(folder, "folder"), ExitStack() as undo:
        if not folder.is_dir():
            folder.mkdir(parents=True)
            undo.callback(_remove_if_empty, folder)
        stage.mkdir()
        undo.callback(_remove_if_empty, stage)
        arrivals: list[tuple[Path, Path]] = []
        for name, text in files:
            staged = stage / f"{len(arrivals)}.new"
            undo.callback(staged.unlink, missing_ok=True)
            staged.write_text(text, "utf-8")
            arrivals.append((staged, folder / name))
        old = [path for path in folder.iterdir() if ours.fullmatch(path.name) and path.is_file()]
        removals = [(path, stage / f"{number}.old") for number, path in enumerate(old)]
        for source, destination in removals + arrivals:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
    shutil.rmtree(stage, ignore_errors=True)
    return [path.name for path in old]


def _hidden_name() -> str:
    """Of its own for each export, so that two at once cannot write into each other's files."""
    return f".ddbp-{uuid.uuid4().hex}.partial"


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _explained(target: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror
        raise SetupError(f"Cannot write {target}: {cause}. Choose another {kind}.") from None
