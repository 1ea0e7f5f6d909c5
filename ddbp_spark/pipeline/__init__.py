"""The jobs in Spark. This is the only package that imports pyspark.

    job.py      the order of the main job's steps
    commands/   the other commands, a module each
    steps/      each step runs some stages on what the change plan selects, and reports on them
    changes/    what changed since the last run: the only place with fingerprints and memos
    stages/     the method: one module a stage, DataFrame in, DataFrame out
    survey/     what a source's columns look like, from a sample: for `init` and `check`
    sources/    files and tables to typed rows
    runtime/    the session, the Delta tables, partitions

Imports point down this list.
"""
