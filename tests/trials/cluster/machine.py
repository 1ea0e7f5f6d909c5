"""What all parts of the trial share: the addresses, the environment and the running processes."""

import os
import time
from contextlib import ExitStack

from tests.support import free_port
from tests.trials.cluster.installing import BIN, spark_home
from tests.trials.cluster.processes import LOOPBACK, Process
from tests.trials.cluster.recipes import Recipe

JOB_SECONDS = 1800
_SECONDS_BETWEEN_CHECKS = 10  # listing all sockets is slow, and an executor lives far longer
# With tiny data, optimising code costs more than it saves.
_QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseParallelGC"


class Machine(ExitStack):
    """On leaving its block, the processes stop in reverse order."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes = folder, []
        servers = ("master", "mlflow", "postgres", "s3", "namenode", "metastore")
        self.ports = {name: free_port() for name in servers}
        self.values = {  # of the recipes' $NAMEs
            "MASTER_HOST": LOOPBACK,
            "MASTER_PORT": self.ports["master"],
            "MLFLOW_HOST": LOOPBACK,
            "MLFLOW_PORT": self.ports["mlflow"],
            "POSTGRES": f"{LOOPBACK}:{self.ports['postgres']}",
            "NAMENODE": f"{LOOPBACK}:{self.ports['namenode']}",
            "METASTORE": f"{LOOPBACK}:{self.ports['metastore']}",
            "S3_ENDPOINT": f"http://{LOOPBACK}:{self.ports['s3']}",
            "S3_KEY": "made-up-key",
            "S3_SECRET": "made-up-secret",
            "PYTHON": BIN / "python",
        }
        self.s3_access = self.recipe("S3").variables("environment")
        self.environment = {
            **os.environ,
            **self.s3_access,
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "SPARK_HOME": str(spark_home()),
            "SPARK_LOCAL_IP": LOOPBACK,
            "SPARK_SCALA_VERSION": "2.13",  # a worker cannot tell it from a pip install
            "JAVA_TOOL_OPTIONS": f"{os.environ.get('JAVA_TOOL_OPTIONS', '')} {_QUICK_JVM}",
        }

    def recipe(self, heading):
        return Recipe(heading, self.values)

    def new_folder(self, name):
        folder = self.folder / f"{len(list(self.folder.glob('*/'))):02}-{name}"
        folder.mkdir()
        return folder

    def start(self, command, folder, variables=None, **options):
        process = Process(command, folder, self.environment | (variables or {}), **options)
        self.processes.append(process)
        self.callback(process.stop)
        return process

    def finish(self, *jobs):
        """Wait for the jobs to end. Meanwhile no process may listen beyond loopback."""
        deadline = time.monotonic() + JOB_SECONDS
        for job in jobs:
            while job.exit_code is None:
                assert time.monotonic() < deadline, f"It took over {JOB_SECONDS} s: {job}"
                for process in self.processes:
                    process.check_ports()
                job.wait(_SECONDS_BETWEEN_CHECKS)

    def run(self, name, command, variables=None):
        """Run a command to its successful end, in a new working folder."""
        job = self.start(command, self.new_folder(name), variables)
        self.finish(job)
        assert job.exit_code == 0, job
        return job
