"""A Hive metastore service, on a Derby database in its working folder."""

from tests.trials.cluster.installing import java, own_classes
from tests.trials.cluster.processes import LOOPBACK


def start(machine, hadoop_conf):
    folder, port = machine.new_folder("metastore"), machine.ports["metastore"]
    (folder / "hive-site.xml").write_text(machine.recipe("Hive metastore").blocks["hive-site.xml"])
    program, *rest = java("LoopbackMetastore", own_classes(), folder, hadoop_conf)
    # Spark's JARs lack the scripts with which Hive creates its own tables.
    schema = (
        "-Ddatanucleus.schema.autoCreateAll=true",
        "-Dhive.metastore.schema.verification=false",
    )
    machine.start([program, *schema, *rest, LOOPBACK, port], folder).wait_for_port(port)
