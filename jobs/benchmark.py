"""`ddbp simulate` for spark-submit: spark-submit jobs/benchmark.py CONF [--set KEY=VALUE]"""

import sys

from ddbp_spark.cli import main

if __name__ == "__main__":
    main(["simulate", *sys.argv[1:]])
