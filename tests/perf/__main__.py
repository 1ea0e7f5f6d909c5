"""`make bench`: each figure is a ratio to a baseline that runs beside it, on the same data."""

import argparse
import os
import tempfile
from pathlib import Path

from tests.perf import in_memory, in_spark, training, whole_job

BENCHES = {
    each.__name__: each
    for each in (
        *(in_memory.lookup, in_memory.scenario, training.training),
        *(in_spark.study_cores, in_spark.observations),
        *(whole_job.demo, whole_job.controls),
        *(whole_job.network, whole_job.skew, whole_job.one_core, whole_job.scale),
    )
}

if __name__ == "__main__":
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(BENCHES)}")
    parser.add_argument("--runs", type=int, default=3, help="runs behind each median")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.names or BENCHES:
            BENCHES[name](Path(folder), options.runs)
