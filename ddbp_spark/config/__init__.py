"""The settings of both jobs, and how YAML becomes them.

`main_job` and `study` hold the keys, `loading` reads and validates them, and `locations` tells
paths, URIs and catalog names apart.
"""
