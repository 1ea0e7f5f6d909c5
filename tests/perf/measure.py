"""Takes times, and judges their ratios."""

import statistics
import time

DCPS = [180, 120, 90, 60, 45, 30, 21, 14, 7, 0]
missed = []


def timed(function, runs):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def show(what, above, below, target, unit="s"):
    """`target` is such as "<= 1.5"."""
    sign, bound = target.split()
    ratio = above / below
    met = ratio <= float(bound) if sign == "<=" else ratio >= float(bound)
    if not met:
        missed.append(what.strip())
    verdict = "met" if met else "MISSED"
    print(
        f"{what}: {ratio:.2f} ({above:.3g} {unit} / {below:.3g} {unit}); {target} {verdict}",
        flush=True,
    )
