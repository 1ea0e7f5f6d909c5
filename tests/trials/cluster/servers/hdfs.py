"""HDFS: a name node and a data node."""

import requests

from tests.support import free_port
from tests.trials.cluster.installing import hdfs_jar, java
from tests.trials.cluster.processes import LOOPBACK

_SERVERS = "org.apache.hadoop.hdfs.server"


def start(machine):
    """Returns the folder for HADOOP_CONF_DIR."""
    conf, data = machine.new_folder("hadoop-conf"), machine.new_folder("hdfs-data")
    (conf / "core-site.xml").write_text(machine.recipe("HDFS").blocks["core-site.xml"])
    web = f"{LOOPBACK}:{free_port()}"
    settings = {
        "hadoop.tmp.dir": data,
        "dfs.namenode.http-address": web,
        "dfs.datanode.hostname": LOOPBACK,
        "dfs.datanode.address": f"{LOOPBACK}:0",
        "dfs.datanode.ipc.address": f"{LOOPBACK}:0",
        "dfs.datanode.http.address": f"{LOOPBACK}:0",
    }
    options = [f"-D{key}={value}" for key, value in settings.items()]
    name_node = [*java(f"{_SERVERS}.namenode.NameNode", conf, hdfs_jar()), *options]
    data_node = [*java(f"{_SERVERS}.datanode.DataNode", conf, hdfs_jar()), *options]

    def has_data_node():
        query = {"qry": "Hadoop:service=NameNode,name=FSNamesystemState"}
        state = requests.get(f"http://{web}/jmx", query, timeout=60).json()["beans"]
        return any(each["NumLiveDataNodes"] and each["CapacityTotal"] for each in state)

    machine.run("hdfs-format", [*name_node, "-format"])
    server = machine.start(name_node, machine.new_folder("namenode"))
    server.wait_for_port(machine.ports["namenode"])
    machine.start(data_node, machine.new_folder("datanode")).wait_until(has_data_node)
    return conf


def shell(machine, conf, *arguments):
    """`hdfs dfs`."""
    machine.run("hdfs-dfs", [*java("org.apache.hadoop.fs.FsShell", conf), *arguments])
