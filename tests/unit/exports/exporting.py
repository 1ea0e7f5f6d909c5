"""Runs `ddbp export` on a small table of prices."""

import csv
import datetime as dt

import pyarrow as pa
import pytest

from ddbp_spark.cli import main
from tests.support import saved
from tests.unit.published import TODAY, Published


def day(number):
    return TODAY + dt.timedelta(number)


class Exports:
    """The test's working folder, with an `output` in it."""

    def __init__(self, folder, capsys):
        self.folder, self.capsys, self.table = folder, capsys, Published(folder / "out")
        settings = {"bookings": {"source": "x.csv"}, "output": "out", "as_of": str(TODAY)}
        self.config = saved(settings, folder)

    def publish(self, *tables):
        self.rows = pa.concat_tables(tables)
        self.table.write(self.rows)

    def file(self, name, *lines):
        (self.folder / name).write_text("\n".join(lines), "utf-8")
        return name

    def run(self, form, *flags, target="target"):
        main(["export", self.config, target, "--format", form, *map(str, flags)])
        self.warnings = self.capsys.readouterr().err

    def csv(self, form, *flags):
        self.run(form, *flags)
        with (self.folder / "target").open(encoding="utf-8-sig", newline="") as stream:
            return list(csv.DictReader(stream))

    def error(self, form, *flags, target="target"):
        """The message of an export that fails, and must leave every file as it was."""
        before = self._contents()
        with pytest.raises(SystemExit):
            self.run(form, *flags, target=target)
        assert self._contents() == before
        return self.capsys.readouterr().err

    def _contents(self):
        return {path: path.is_file() and path.read_bytes() for path in self.folder.rglob("*")}
