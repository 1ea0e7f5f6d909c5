"""What a source's columns look like, judged from a sample. `ddbp init` and `ddbp check` share it.

Only `sampling` needs Spark. The rest works on the sample, in pandas.
"""
