"""Spark's own cluster manager: a master, and two workers of one core each."""

import requests

from tests.support import free_port
from tests.trials.cluster.processes import LOOPBACK

WORKERS = 2


class Standalone:
    def __init__(self, machine):
        self._machine, self._recipe = machine, machine.recipe("Standalone Spark")
        self._web_port, self._workers = free_port(), []
        command = [*self._recipe.command("master"), "--webui-port", self._web_port]
        variables = {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
        self._master = machine.start(command, machine.new_folder("master"), variables)
        self._master.wait_for_port(self._web_port)
        self.add_missing_workers()

    def add_missing_workers(self):
        while len(self._workers) < WORKERS:
            folder = self._machine.new_folder("worker")
            *program, master = self._recipe.command("each worker")
            options = ("--cores", 1, "--memory", "1g", "--webui-port", 0, "--work-dir", folder)
            variables = {"SPARK_LOCAL_DIRS": str(folder / "scratch")}
            self._workers.append(
                self._machine.start([*program, *options, master], folder, variables)
            )
        self._master.wait_until(lambda: len(self.workers("ALIVE")) == WORKERS)

    def kill_a_worker(self):
        """With its executor, as when a machine fails."""
        self._workers.pop().kill()
        self._master.wait_until(lambda: len(self.workers("ALIVE")) == len(self._workers))

    def workers(self, state):
        """What the master knows of those in that state."""
        answer = requests.get(f"http://{LOOPBACK}:{self._web_port}/json/", timeout=60)
        return [worker for worker in answer.json()["workers"] if worker["state"] == state]
