"""`ddbp run` for spark-submit: spark-submit jobs/bid_prices.py CONF [--set KEY=VALUE]"""

import sys

from ddbp_spark.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
