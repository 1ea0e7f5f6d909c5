"""The recipes of docs/cluster.md, on real servers that listen on loopback."""
