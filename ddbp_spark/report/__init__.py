"""Self-contained HTML reports.

`run` is the morning's, from the `series` and `sheets` that the executors work out. Those of a
`backtest` and a `study` have still `figures`.
"""
