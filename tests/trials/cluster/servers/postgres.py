"""PostgreSQL, with an empty database `mlflow` that the user `mlflow` owns."""

import os
import pwd
import tempfile

from tests.trials.cluster.installing import program, succeed
from tests.trials.cluster.processes import LOOPBACK


def start(machine):
    programs, port = program("initdb").parent, machine.ports["postgres"]
    # It refuses to run as root, and no other user may enter pytest's folders.
    data, owner = machine.enter_context(tempfile.TemporaryDirectory(prefix="postgres-")), {}
    if os.geteuid() == 0:
        nobody = pwd.getpwnam("nobody")
        os.chown(data, nobody.pw_uid, nobody.pw_gid)
        owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
    settings = ("--username=mlflow", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
    succeed(programs / "initdb", *settings, data, cwd=data, **owner)
    command = [programs / "postgres", "-D", data, "-h", LOOPBACK, "-p", port, "-k", ""]
    server = machine.start(command, machine.new_folder("postgres"), **owner)
    server.wait_until(lambda: "ready to accept connections" in server.printed)
    succeed(programs / "createdb", "-h", LOOPBACK, "-p", port, "-U", "mlflow", "mlflow")
