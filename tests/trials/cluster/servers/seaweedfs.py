"""SeaweedFS, as an S3 server that checks signatures."""

import json
from pathlib import Path

from pyarrow.fs import S3FileSystem

from tests.support import free_port
from tests.trials.cluster.installing import program
from tests.trials.cluster.processes import LOOPBACK

_OTHER_PORTS = ("master.port", "volume.port", "filer.port")
_GRPC_PORTS = tuple(f"{port}.grpc" for port in (*_OTHER_PORTS, "s3.port"))


def start(machine):
    """Returns a client."""
    folder, values = machine.new_folder("seaweedfs"), machine.values
    keys = {"accessKey": values["S3_KEY"], "secretKey": values["S3_SECRET"]}
    user = {"name": "trial", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "keys.json").write_text(json.dumps({"identities": [user]}))
    ports = {name: free_port() for name in (*_OTHER_PORTS, *_GRPC_PORTS)}
    command = [
        *(program("weed"), "server", f"-dir={folder}", f"-ip={LOOPBACK}", f"-ip.bind={LOOPBACK}"),
        *("-s3", "-s3.config=keys.json", f"-s3.port={machine.ports['s3']}", "-s3.port.iceberg=0"),
        *("-master.telemetry=false", "-master.peers=none", "-master.volumeSizeLimitMB=256"),
        *("-volume.max=50", "-volume.preStopSeconds=0"),
        *(f"-{name}={port}" for name, port in ports.items()),
    ]
    machine.callback(_remove_sockets, [machine.ports["s3"], *ports.values()])
    machine.start(command, folder).wait_for_port(machine.ports["s3"])
    return S3FileSystem(
        access_key=values["S3_KEY"],
        secret_key=values["S3_SECRET"],
        region=machine.s3_access["AWS_REGION"],
        endpoint_override=values["S3_ENDPOINT"],
        allow_bucket_creation=True,
    )


def _remove_sockets(ports):
    """It keeps a Unix socket for each port in a fixed folder, and leaves some behind."""
    for port in ports:
        for socket in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
            socket.unlink()
