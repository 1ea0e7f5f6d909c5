"""`make bench`: each figure is a ratio to a baseline that runs beside it, on the same data."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from tests.perf import counts, in_memory, in_spark, measure, nights, report, training, whole_job

DEFAULT = (
    *(in_memory.lookup, in_memory.scenario, training.training, in_spark.observations),
    *(whole_job.demo, whole_job.floor, nights.night),
)
ON_REQUEST = (
    *(nights.scale, report.report, in_spark.study_cores, counts.counts),
    *(whole_job.controls, whole_job.network, whole_job.skew, whole_job.one_core),
)
BENCHES = {each.__name__: each for each in DEFAULT + ON_REQUEST}

if __name__ == "__main__":
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHES)}")
    parser.add_argument("--runs", type=int, default=3, help="runs behind each median")
    options = parser.parse_args()
    for bench in [BENCHES[name] for name in options.names] or DEFAULT:
        with tempfile.TemporaryDirectory() as folder:
            bench(Path(folder), options.runs)
    if measure.missed:
        sys.exit(f"Missed: {'; '.join(measure.missed)}")
