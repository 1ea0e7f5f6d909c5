"""Gets what the trial needs, into a folder that git ignores: the wheel, programs and JARs."""

import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.support import ROOT

HOME = ROOT / ".cluster"
IVY = HOME / "ivy"
BIN = HOME / "python" / "bin"
_HERE = Path(__file__).parent
_RESOLVERS = _HERE / "ivy.xml"
IVY_SETTINGS = {"spark.jars.ivy": str(IVY), "spark.jars.ivySettings": str(_RESOLVERS)}
_UV = Path(sys.executable).with_name("uv")
# Each program's package on conda-forge, and another way to get it.
_PROGRAMS = {
    "weed": ("seaweedfs", "download a release of SeaweedFS"),
    "initdb": ("postgresql", "install PostgreSQL's server"),
    "javac": ("openjdk=17", "install a JDK, 17 or later"),
}


def succeed(*command, **options):
    """What the command prints. If it fails, so does the test."""
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, f"{words}\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def install_wheel():
    """Build the checkout, and install it beside what the servers need."""
    if not (BIN / "python").exists():
        succeed(_UV, "venv", "--clear", "--python", sys.executable, BIN.parent)
    with tempfile.TemporaryDirectory() as folder:
        succeed(_UV, "build", "--python", sys.executable, "--out-dir", folder, ROOT)
        (wheel,) = Path(folder).glob("*.whl")
        succeed(
            *(_UV, "pip", "install", "--python", BIN.parent, "--reinstall-package", "ddbp-spark"),
            *("-c", ROOT / "constraints.txt", "-r", _HERE / "requirements.txt", f"{wheel}[spark]"),
        )


def program(name):
    """Its path: from the PATH, or else from conda-forge."""
    package, otherwise = _PROGRAMS[name]
    prefix = HOME / "programs" / name
    # Some systems keep PostgreSQL's server off the PATH.
    postgres = succeed("pg_config", "--bindir").strip() if shutil.which("pg_config") else None
    for folders in (None, postgres, prefix / "bin"):
        if found := shutil.which(name, path=folders):
            return Path(found).resolve()
    if not shutil.which("micromamba"):
        pytest.exit(
            f"`make cluster` needs the program {name}. Either {otherwise} and put it on the PATH, "
            f"or install micromamba, with which the trial gets {package} from conda-forge.",
            returncode=1,
        )
    succeed("micromamba", "create", "-y", "-p", prefix, "-c", "conda-forge", package)
    return prefix / "bin" / name


def spark_home():
    (home,) = BIN.parent.glob("lib/*/site-packages/pyspark")
    return home


def java(main_class, *class_path):
    """The command that runs a class, with Spark's JARs behind the given ones."""
    entries = ":".join(map(str, [*class_path, spark_home() / "jars" / "*"]))
    return ["java", "-Xmx512m", "-cp", entries, main_class]


def hdfs_jar():
    """HDFS's servers, for the Hadoop client that Spark has."""
    (client,) = spark_home().glob("jars/hadoop-client-api-*.jar")
    name, version = "hadoop-client-minicluster", client.stem.rpartition("-")[2]
    jar = HOME / "jars" / f"{name}-{version}.jar"
    if not jar.exists():
        succeed(
            *java("org.apache.ivy.Main"),
            *("-dependency", "org.apache.hadoop", name, version, "-notransitive"),
            *("-settings", _RESOLVERS, "-confs", "default", "-cache", IVY / "cache"),
            *("-retrieve", jar.with_name("[artifact]-[revision].[ext]")),
        )
    return jar


@cache
def own_classes():
    """The folder of the classes in java/, compiled."""
    folder, jars = HOME / "classes", spark_home() / "jars" / "*"
    options = ("--release", "17", "-proc:none", "-cp", jars, "-d", folder)
    succeed(program("javac"), *options, *_HERE.glob("java/*.java"))
    return folder
