"""Any `ddbp` command for spark-submit: spark-submit jobs/ddbp.py COMMAND CONF [--set KEY=VALUE]"""

from ddbp_spark.cli import main

if __name__ == "__main__":
    main()
