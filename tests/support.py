"""Small inputs, and ways to read results that do not go through the product."""

import datetime as dt
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from deltalake import DeltaTable
from pyarrow.fs import LocalFileSystem, SubTreeFileSystem

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
FORMAT_1 = ROOT / "tests" / "stored" / "format_1"
AS_OF = dt.date(2026, 3, 2)
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the public data is not in ../shared/data"
)
# Each missed aim has a floor beside it, at the figure in docs/results.md. Reaching the aim fails
# too, so that the aim becomes the floor.
missed_aim = pytest.mark.xfail(strict=True, raises=AssertionError, reason="the aim is missed")


def bookings(resources=("A", "B"), days=40, per_day=6, seed=0):
    """Poisson demand. The n-th resource's fares are n times the first's."""
    rng = np.random.default_rng(seed)
    rows = [
        (
            resource,
            AS_OF - dt.timedelta(day),
            int(rng.integers(0, 21)),
            level * int(rng.integers(50, 150)),
        )
        for level, resource in enumerate(resources, 1)
        for day in range(1, days + 1)
        for _ in range(1 + rng.poisson(per_day - 1))
    ]
    frame = pd.DataFrame(rows, columns=["resource", "departure", "lead_time", "price"])
    return frame.astype({"price": float})


def config_for(folder, frame=None, **settings):
    """A config as a mapping, on the frame saved as Parquet."""
    source = Path(folder) / "bookings.parquet"
    (bookings() if frame is None else frame).to_parquet(source)
    return {
        "capacity": 8,
        "as_of": AS_OF,
        "dcps": [20, 7, 0],
        "model": {"kind": "mean"},
        "publish": {"days_ahead": 25},
        "output": str(Path(folder) / "out"),
        **settings,
        "bookings": {"source": str(source), **settings.get("bookings", {})},
    }


def saved(config, folder):
    path = Path(folder) / "config.yaml"
    path.write_text(yaml.safe_dump(config))
    return str(path)


def stored(config, name):
    """A table through delta-rs, in a fixed order."""
    # With Arrow's own file system: delta-rs's can abort the process as it exits.
    folder = (Path(config["output"]) / name).absolute()
    files = SubTreeFileSystem(str(folder), LocalFileSystem())
    table = DeltaTable(folder.as_uri()).to_pyarrow_dataset(filesystem=files).to_table()
    table = table.to_pandas()
    keys = [
        key for key in ("resource", "dimension", "departure", "lead_time", "row") if key in table
    ]
    return table.sort_values(keys, ignore_index=True)


def ddbp(*arguments, **options):
    command = [sys.executable, "-m", "ddbp_spark", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def kill_tree(pid):
    """End a process that the tests started, with all that it started."""
    try:
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    except psutil.NoSuchProcess:
        return
    for process in family:
        try:
            process.kill()
        except psutil.NoSuchProcess:
            continue
    psutil.wait_procs(family[1:], timeout=3)


@contextmanager
def serving(command, port, **options):
    """Run a server until the block ends, which starts once its loopback port is open."""
    server = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    try:
        for _ in range(600):
            assert server.poll() is None, "the server stopped"
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.3)
        yield
    finally:
        kill_tree(server.pid)
        server.wait()
