"""The released commits, and how to run a program on the code of one."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT

# Add each new release's commit. Never remove one.
RELEASES = ["36e68be"]

TODAY = ROOT.resolve()
LAUNCHER = Path(__file__).parent / "programs" / "launch.py"


def extract(commit, folder):
    """Write the commit's files into the folder."""
    archive = subprocess.run(["git", "archive", commit], cwd=TODAY, capture_output=True)
    if archive.returncode:
        pytest.exit(
            f"The released commit {commit} cannot be read: {archive.stderr.decode().strip()}\n"
            "This trial needs a git clone with its history. In a shallow one, run: "
            "git fetch --unshallow",
            returncode=pytest.ExitCode.TESTS_FAILED,
        )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def run_program(name, tree, **arguments):
    """The result of `main(**arguments)` in `programs/<name>.py`, on the code under `tree`."""
    # Spark's workers import from the working directory first, so it must not be the checkout.
    with tempfile.TemporaryDirectory() as scratch:
        answer = Path(scratch) / "answer.json"
        done = subprocess.run(
            [sys.executable, LAUNCHER, name, json.dumps(arguments, default=str), answer],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": str(tree), "PYSPARK_PYTHON": sys.executable},
            capture_output=True,
            text=True,
            timeout=900,
        )
        if done.returncode:
            output = done.stdout[-2000:] + done.stderr[-4000:]
            pytest.fail(f"{name}.py failed on the code in {tree}:\n{output}", pytrace=False)
        return json.loads(answer.read_text())
