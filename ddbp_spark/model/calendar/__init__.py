"""The calendar that resources share: each day's factors on fares and on volume.

    cells -> panel -> curves -> recurrences, by stretches -> loadings -> factors

`learning` takes those steps. A stored model needs only `factors`, which is NumPy alone.
"""
