"""The Spark stages, in the order of the data:

    reading/ -> demand/ -> observe, incremental -> pool -> train -> publish -> reports

`job` strings them together, and `publications` tells it what went live before. `backtest`, `check`,
`quotes` and `simulate` are the other commands, and `runtime/` is what they all stand on. This is
the only package that imports pyspark.
"""
