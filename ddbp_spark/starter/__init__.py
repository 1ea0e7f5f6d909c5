"""A first start: the config that `ddbp init` writes, and the data of `ddbp demo`."""
